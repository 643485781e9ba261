//! Creating, opening and destroying a store.

use kithdb::{Options, Store};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::argument::{self, Argument};
use crate::detach::{briefly, interruptibly};
use crate::settings;

/// Opens a store. With a `schema` it creates one: always, or with `reuse` only if there is none.
pub fn store(
    path: Argument<'_, '_>,
    options: &Bound<'_, PyDict>,
    schema: Option<&Bound<'_, PyDict>>,
    reuse: bool,
) -> PyResult<Store> {
    let (path, schema) = (argument::path("path", path)?, schema.map(settings::schema).transpose()?);
    taking_lock(options, |options| match schema {
        Some(schema) if reuse => options.open_or_create(path, schema),
        Some(schema) => options.create(path, schema),
        None => options.open(path),
    })
}

#[pyfunction]
pub fn destroy(path: Argument<'_, '_>, options: &Bound<'_, PyDict>) -> PyResult<()> {
    let path = argument::path("path", path)?;
    taking_lock(options, |options| options.destroy(path))
}

/// Runs `work` with the `given` options. Ctrl-C ends its wait for the lock.
fn taking_lock<T: Send>(
    given: &Bound<'_, PyDict>,
    work: impl FnOnce(Options) -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    let options = settings::options(given)?;
    match settings::timeout(given)? {
        Some(timeout) => {
            interruptibly(given.py(), |progress| work(options.timeout_with(timeout, progress)))
        }
        None => briefly(given.py(), || work(options)),
    }
}
