//! Opening one file: unpacking it, telling its format and starting its reader.

use std::path::{Path, PathBuf};
use std::vec;

use anyhow::{Result, anyhow, ensure};

use super::format::{self, Format};
use super::source::is_standard_input;
use super::{Hints, NoRows, Place, Reader, Reading, Source, parts};
use crate::spreadsheet;

pub fn name(path: &Path) -> String {
    if is_standard_input(path) { "standard input".to_owned() } else { path.display().to_string() }
}

pub fn is_pipe(path: &Path) -> bool {
    is_standard_input(path) || path.exists() && !path.is_file()
}

pub(super) fn open_next(
    waiting: &mut vec::IntoIter<PathBuf>,
    hints: &Hints,
) -> Result<Option<(Reading, Reader)>> {
    waiting.find_map(|path| open(&path, hints).transpose()).transpose()
}

/// Whether the file is what exporting no records gives: nothing, or only a header.
pub(super) fn is_empty_export(path: &Path) -> bool {
    let is_short = path.metadata().is_ok_and(|it| it.is_file() && it.len() < 64);
    let text = is_short.then(|| std::fs::read_to_string(path).ok()).flatten();
    text.is_some_and(|text| {
        text.is_empty() || text.trim().replace('"', "") == spreadsheet::HEADER.join(",")
    })
}

/// Whether it is JSON Lines of no bytes. Beside files with rows, that is more likely a failed write.
pub(super) fn has_no_lines(path: &Path) -> bool {
    ["jsonl", "ndjson"].contains(&format::extension(path).as_str())
        && path.metadata().is_ok_and(|it| it.is_file() && it.len() == 0)
}

/// Gives `None` for a sound file without rows.
pub(super) fn open(path: &Path, hints: &Hints) -> Result<Option<(Reading, Reader)>> {
    match open_reader(path, hints) {
        Ok((format, reader)) => {
            let mut chosen = reader.chosen();
            if parts::is_in_a_partition(path) && !hints.vectors_only {
                chosen.notes.push("left out the name=value of the folders".to_owned());
            }
            Ok(Some((
                Reading { file: name(path), format, rows: 0, chosen, warnings: Vec::new() },
                reader,
            )))
        }
        Err(error) if error.is::<NoRows>() => Ok(None),
        Err(error) if error.is::<Place>() => Err(anyhow!("{}, {error:#}", name(path))),
        Err(error) => Err(error.context(name(path))),
    }
}

fn open_reader(path: &Path, hints: &Hints) -> Result<(Format, Reader)> {
    let mut source = Source::open(path)?;
    let named = Format::of_name(path);
    if !named.is_some_and(Format::starts_with_a_count) || format::is_named_as_compressed(path) {
        source = source.unpacked()?;
    }
    let format = match hints.format.or(named) {
        Some(format) => format,
        None => Format::of_content(path, &mut source, hints)?,
    };
    let reader = format.open(source, hints)?;
    let chosen = reader.chosen();
    ensure!(
        hints.named_key().is_none() || chosen.key_column.is_some() || hints.vectors_only,
        "it has no column for --key-column to name; leave the flag out"
    );
    ensure!(
        hints.vector_column.is_none() || chosen.vector_column.is_some(),
        "it has no column for --vector-column to name; leave the flag out"
    );
    ensure!(
        hints.column_type.is_empty() || chosen.vector_column.is_some() || hints.vectors_only,
        "it has no column for --column-type to name; leave the flag out"
    );
    Ok((format, reader))
}
