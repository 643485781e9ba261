//! Import and export, by the command's readers and writers.

use std::io::ErrorKind;

use kithdb::{Snapshot, Store};
use kithdb_files::{Error as Cause, Export, Exported, Hints, Loaded, Reading};
use pyo3::prelude::*;

use crate::argument::{self, Argument};
use crate::detach::{Watcher, watched};
use crate::error::{self, ArgumentError, NotFoundError, OutOfSpaceError, StorageError};
use crate::fields::{Fields, fields};
use crate::search::Request;
use crate::{advice, filter, frame};

pub fn import_files<'py>(
    store: &Store,
    paths: Argument<'_, 'py>,
    flags: Vec<String>,
    watcher: Watcher<'_, '_>,
) -> Fields<'py> {
    let (py, hints) = (paths.py(), Hints::from_flags(flags).map_err(exception)?);
    let paths = paths
        .try_iter()?
        .map(|path| argument::path("a path", &path?))
        .collect::<PyResult<Vec<_>>>()?;
    loaded_fields(
        py,
        watched(py, watcher, |progress| Ok(kithdb_files::import(store, paths, &hints, progress)))?,
    )
}

pub fn import_frame<'py>(
    store: &Store,
    frame: Argument<'_, 'py>,
    flags: Vec<String>,
    watcher: Watcher<'_, '_>,
) -> Fields<'py> {
    let (py, hints) = (frame.py(), Hints::from_flags(flags).map_err(exception)?);
    let batches = frame::batches(frame)?;
    loaded_fields(
        py,
        watched(py, watcher, |progress| {
            Ok(kithdb_files::import_batches(store, batches, &hints, progress))
        })?,
    )
}

pub fn export<'py>(
    snapshot: &Snapshot,
    path: Argument<'_, 'py>,
    filter: Option<Argument<'_, '_>>,
    format: Option<Argument<'_, '_>>,
    watcher: Watcher<'_, '_>,
) -> Fields<'py> {
    let (py, path) = (path.py(), argument::path("path", path)?);
    let (mut export, filter) = (Export::new(), filter.map(filter::condition).transpose()?);
    if let Some(filter) = &filter {
        export = export.filter(filter.clone());
    }
    if let Some(format) = format {
        export = export.format(argument::text("format", format)?);
    }
    let exported =
        watched(py, watcher, |progress| Ok(export.progress(progress).to_file(snapshot, path)))?;
    if let (Some(filter), Ok(exported)) = (&filter, &exported) {
        advice::on_count(py, snapshot, filter, exported.records)?;
    }
    exported_fields(py, exported)
}

pub fn export_neighbours<'py>(
    snapshot: &Snapshot,
    path: Argument<'_, 'py>,
    request: &Request,
    watcher: Watcher<'_, '_>,
) -> Fields<'py> {
    let (py, path) = (path.py(), argument::path("path", path)?);
    let exported = watched(py, watcher, |progress| {
        Ok(kithdb_files::export_neighbours(
            snapshot,
            &request.search.clone().progress(progress),
            path,
        ))
    })?;
    exported_fields(py, exported)
}

fn loaded_fields(py: Python<'_>, loaded: kithdb_files::Result<Loaded>) -> Fields<'_> {
    let loaded = loaded.map_err(exception)?;
    let passed_over = loaded.passed_over.iter().map(|file| format!("Passed over {file}."));
    fields!(py, {
        records: loaded.imported.records,
        replaced: loaded.imported.replaced,
        repeated: loaded.imported.repeated,
        numbered: loaded.numbered,
        notes: Vec::from_iter(Reading::sentences(&loaded.files).into_iter().chain(passed_over).chain(loaded.advice())),
        warnings: loaded.warnings(),
    })
}

fn exported_fields(py: Python<'_>, exported: kithdb_files::Result<Exported>) -> Fields<'_> {
    let exported = exported.map_err(exception)?;
    fields!(py, {
        records: exported.records,
        bytes: exported.bytes,
        left_out: exported.left_out,
    })
}

fn exception(cause: Cause) -> PyErr {
    let class: fn(String) -> PyErr = match cause {
        Cause::Store(cause) => return error::exception(cause),
        Cause::Io { kind: ErrorKind::NotFound, .. } => NotFoundError::new_err,
        Cause::Io { kind: ErrorKind::StorageFull | ErrorKind::QuotaExceeded, .. } => {
            OutOfSpaceError::new_err
        }
        Cause::Io { .. } => StorageError::new_err,
        _ => ArgumentError::new_err,
    };
    class(cause.to_string())
}
