//! Choosing a file format by the end of a file's name.

use std::path::Path;

use anyhow::{Context, Result};

/// The entry of `formats` for the extension of `path`, in any letter case.
pub fn choose<T: Copy>(path: &Path, formats: &[(&str, T)]) -> Result<T> {
    let extension = path.extension().unwrap_or_default();
    let format = formats.iter().find(|(name, _)| extension.eq_ignore_ascii_case(name));
    format.map(|&(_, format)| format).with_context(|| {
        let known: Vec<_> = formats.iter().map(|(name, _)| format!(".{name}")).collect();
        format!("the name must tell the format; it can end in {}", known.join(", "))
    })
}
