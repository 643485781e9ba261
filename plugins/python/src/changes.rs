//! The native side of `kithdb.Batch`.

use std::mem;

use kithdb::{Batch, Key, Metadata};
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::argument::{self, Argument};
use crate::reader::Reader;
use crate::rows::{self, Columns};
use crate::{detach, filter, key};

/// Changes that wait to be committed. A call that raises adds nothing.
#[pyclass(frozen, module = "kithdb._kithdb")]
#[derive(Default)]
pub struct Changes(Mutex<Batch>);

impl Changes {
    pub fn take(&self) -> Batch {
        mem::take(&mut self.0.lock())
    }

    fn add_for_each(
        &self,
        keys: &Bound<'_, PyList>,
        json: Vec<Option<String>>,
        add: fn(&mut Batch, Key, Option<Metadata>) -> &mut Batch,
    ) -> PyResult<()> {
        let (py, keys) = (keys.py(), key::many(keys)?);
        let changes = detach::briefly(py, || {
            let mut changes = Batch::new();
            for (row, (key, json)) in keys.into_iter().zip(json).enumerate() {
                let metadata = rows::metadata(row, &key, json.as_deref())?;
                add(&mut changes, key, metadata);
            }
            Ok(changes)
        })?;
        self.0.lock().append(changes);
        Ok(())
    }
}

#[pymethods]
impl Changes {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn put(&self, py: Python<'_>, store: &Reader, columns: Columns<'_>) -> PyResult<()> {
        let rows = columns.rows(store.schema)?;
        let puts = detach::briefly(py, || rows.into_batch())?;
        self.0.lock().append(puts);
        Ok(())
    }

    fn delete(&self, keys: &Bound<'_, PyList>) -> PyResult<()> {
        let keys = key::many(keys)?;
        let mut batch = self.0.lock();
        for key in keys {
            batch.delete(key);
        }
        Ok(())
    }

    fn delete_where(&self, filter: Argument<'_, '_>) -> PyResult<()> {
        let filter = filter::condition(filter)?;
        self.0.lock().delete_where(filter);
        Ok(())
    }

    fn set_metadata(&self, keys: &Bound<'_, PyList>, json: Vec<Option<String>>) -> PyResult<()> {
        self.add_for_each(keys, json, |changes, key, metadata| changes.set_metadata(key, metadata))
    }

    /// A key without a patch is left out.
    fn update_metadata(&self, keys: &Bound<'_, PyList>, json: Vec<Option<String>>) -> PyResult<()> {
        self.add_for_each(keys, json, |changes, key, patch| match patch {
            Some(patch) => changes.update_metadata(key, patch),
            None => changes,
        })
    }

    fn update_where(&self, filter: Argument<'_, '_>, patch: Argument<'_, '_>) -> PyResult<()> {
        let (filter, patch) =
            (filter::condition(filter)?, argument::choice::<Metadata>("patch", patch)?);
        self.0.lock().update_where(filter, patch);
        Ok(())
    }

    fn __len__(&self) -> usize {
        self.0.lock().len()
    }
}
