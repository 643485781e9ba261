//! The native side of `kithdb.Batch`.

use std::mem;

use kithdb::Batch;
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::rows::Columns;
use crate::{detach, key};

/// Puts and deletes that wait to be committed. A call that raises adds nothing.
#[pyclass(frozen, module = "kithdb._kithdb")]
#[derive(Default)]
pub struct Changes(Mutex<Batch>);

impl Changes {
    pub fn take(&self) -> Batch {
        mem::take(&mut self.0.lock())
    }
}

#[pymethods]
impl Changes {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn put(&self, py: Python<'_>, columns: Columns<'_>) -> PyResult<()> {
        let rows = columns.rows()?;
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

    fn __len__(&self) -> usize {
        self.0.lock().len()
    }
}
