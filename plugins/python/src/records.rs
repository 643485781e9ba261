//! Records on their way out of a store.

use std::process;

use kithdb::{Metadata, Packing, Record, Records, Schema};
use numpy::PyArray1;
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::detach::briefly;
use crate::error::ForkedError;
use crate::key;

/// The records that are read for one release of the GIL.
const CHUNK: usize = 256;

/// The record's key, vector and JSON text. Bytes keep their type, and bits are packed.
pub fn to_python(py: Python<'_>, schema: Schema, record: Record) -> PyResult<Bound<'_, PyTuple>> {
    let json = record.metadata.as_ref().map(Metadata::as_json);
    let vector = match schema.dtype.packing() {
        None => PyArray1::from_vec(py, record.vector).into_any(),
        Some(Packing::I8) => {
            PyArray1::from_iter(py, record.vector.iter().map(|&x| x as i8)).into_any()
        }
        Some(Packing::U8 | Packing::Bit) => {
            PyArray1::from_vec(py, schema.pack(&record.vector)).into_any()
        }
    };
    (key::to_python(py, &record.key)?, vector, json).into_pyobject(py)
}

/// A walk through one snapshot in key order. At its end it gives empty lists.
#[pyclass(frozen, module = "kithdb._kithdb")]
pub struct Cursor {
    schema: Schema,
    records: Mutex<Records>,
    process: u32,
}

impl Cursor {
    pub fn new(schema: Schema, records: Records) -> Self {
        Self { schema, records: Mutex::new(records), process: process::id() }
    }

    fn next_chunk(&self, py: Python<'_>) -> PyResult<Vec<Record>> {
        // `list(store)` runs no bytecode, so nothing else would notice Ctrl-C.
        py.check_signals()?;
        if self.process != process::id() && self.records.is_locked() {
            return Err(ForkedError::new_err(
                "another thread was using this iterator at the fork; start a new one",
            ));
        }
        briefly(py, || self.records.lock().by_ref().take(CHUNK).collect())
    }
}

#[pymethods]
impl Cursor {
    fn next_records<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyTuple>>> {
        self.next_chunk(py)?.into_iter().map(|record| to_python(py, self.schema, record)).collect()
    }

    fn next_keys(&self, py: Python<'_>) -> PyResult<Vec<Py<PyAny>>> {
        self.next_chunk(py)?.iter().map(|record| key::to_python(py, &record.key)).collect()
    }
}
