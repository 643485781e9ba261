//! Joining stores, and the outcome as the fields of `kithdb.Merged`.

use kithdb::Keep;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::argument::{self, Argument};
use crate::detach::{Watcher, watched};
use crate::error::ArgumentError;
use crate::fields::{Fields, fields};
use crate::settings;

#[pyfunction]
pub fn merge<'py>(
    dest: Argument<'_, 'py>,
    stores: Vec<Bound<'py, PyAny>>,
    keep: Argument<'_, 'py>,
    options: &Bound<'py, PyDict>,
    watcher: Watcher<'_, '_>,
) -> Fields<'py> {
    let (py, dest, options) =
        (dest.py(), argument::path("dest", dest)?, settings::options(options)?);
    let stores = stores.iter().map(|store| argument::path("each store", store));
    let stores = stores.collect::<PyResult<Vec<_>>>()?;
    let keep = match keep.extract() {
        Ok(None) => None,
        Ok(Some("first")) => Some(Keep::First),
        Ok(Some("last")) => Some(Keep::Last),
        _ => return Err(ArgumentError::new_err(r#"keep must be "first", "last" or None"#)),
    };
    let merged = watched(py, watcher, |progress| options.merge(dest, &stores, keep, progress))?;
    fields!(py, { records: merged.records, clashes: merged.clashes, segments: merged.segments, })
}
