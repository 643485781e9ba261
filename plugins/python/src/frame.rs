//! Tables that cross over by Arrow's C stream interface.
#![allow(unsafe_code)]

use arrow_array::ffi_stream::RecordBatchStreamReader;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::argument::Argument;
use crate::detach::briefly;
use crate::error::{ArgumentError, wrong_type};

/// The record batches of any object that has `__arrow_c_stream__`.
pub fn batches(frame: Argument<'_, '_>) -> PyResult<RecordBatchStreamReader> {
    const METHOD: &str = "__arrow_c_stream__";
    if !frame.hasattr(METHOD)? {
        return Err(wrong_type("frame", "a table of pyarrow, pandas, Polars or the like", frame));
    }
    let capsule = frame.call_method0(METHOD)?.cast_into::<PyCapsule>()?;
    let stream = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
    // SAFETY: by Arrow's protocol a capsule of that name points to an `ArrowArrayStream`, which lives as
    // long as the capsule. This moves it out, and marks the original as released.
    let batches = unsafe { RecordBatchStreamReader::from_raw(stream.cast().as_ptr()) };
    batches.map_err(|cause| ArgumentError::new_err(format!("the table cannot be read: {cause}")))
}

/// Each row of a table as a JSON object, with its values as an import converts them.
#[pyfunction]
pub fn json_rows(frame: Argument<'_, '_>) -> PyResult<Vec<String>> {
    let batches = batches(frame)?;
    let read = || {
        let mut rows = Vec::new();
        for batch in batches {
            let batch = batch.map_err(|cause| cause.to_string())?;
            rows.extend(
                kithdb_files::internal::objects(&batch).map_err(|cause| format!("{cause:#}"))?,
            );
        }
        Ok(rows)
    };
    briefly(frame.py(), || Ok(read()))?.map_err(|cause: String| {
        ArgumentError::new_err(format!("the table cannot be read: {cause}"))
    })
}
