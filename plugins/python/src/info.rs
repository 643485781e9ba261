//! The engine's description of a store, as the fields of `kithdb.Info`.

use kithdb::{Info, SegmentInfo};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict};

pub fn fields<'py>(py: Python<'py>, info: &Info) -> PyResult<Bound<'py, PyDict>> {
    let indexes = info.indexes.iter().map(|index| (&index.name, index.spec.to_string()));
    let segments = info.segments.iter().map(|segment| segment_fields(py, segment));

    let fields = PyDict::new(py);
    fields.set_item("dim", info.schema.dim)?;
    fields.set_item("metric", info.schema.metric.name())?;
    fields.set_item("keys", info.schema.keys.name())?;
    fields.set_item("dtype", info.schema.dtype.name())?;
    fields.set_item("records", info.records)?;
    fields.set_item("tail_records", info.tail_records)?;
    fields.set_item("disk_bytes", info.disk_bytes)?;
    fields.set_item("torn_bytes", info.torn_bytes)?;
    fields.set_item("format_version", info.format_version)?;
    fields.set_item("simd", info.simd)?;
    fields.set_item("indexes", indexes.into_py_dict(py)?)?;
    fields.set_item("segments", segments.collect::<PyResult<Vec<_>>>()?)?;
    Ok(fields)
}

fn segment_fields<'py>(py: Python<'py>, segment: &SegmentInfo) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("records", segment.records)?;
    fields.set_item("deleted", segment.deleted)?;
    fields.set_item("disk_bytes", segment.disk_bytes)?;
    fields.set_item("indexes", &segment.indexes)?;
    Ok(fields)
}
