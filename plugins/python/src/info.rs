//! The engine's description of a store, of its limits and of the kinds of index.

use kithdb::{IndexKind, IndexSpec, Info, Job, Parameter, SegmentInfo, Upkeep, limits};
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;

use crate::fields::{Fields, fields};

pub fn info_fields<'py>(py: Python<'py>, info: &Info) -> Fields<'py> {
    let indexes = info.indexes.iter().map(|index| (&index.name, index.spec.to_string()));
    let segments = info.segments.iter().map(|segment| segment_fields(py, segment));
    fields!(py, {
        dim: info.schema.dim,
        metric: info.schema.metric.name(),
        keys: info.schema.keys.name(),
        dtype: info.schema.dtype.name(),
        records: info.records,
        tail_records: info.tail_records,
        disk_bytes: info.disk_bytes,
        torn_bytes: info.torn_bytes,
        calibration_queries: info.calibration_queries,
        format_version: info.format_version,
        simd: info.simd,
        collection: &info.collection,
        indexes: indexes.into_py_dict(py)?,
        segments: segments.collect::<PyResult<Vec<_>>>()?,
        upkeep: upkeep_fields(py, &info.upkeep)?,
    })
}

fn upkeep_fields<'py>(py: Python<'py>, upkeep: &Upkeep) -> Fields<'py> {
    let job = |Job { kind, rows, status, .. }: &Job| {
        (*kind, *rows, status.stage, status.done, status.total)
    };
    fields!(py, {
        jobs: upkeep.jobs.iter().map(job).collect::<Vec<_>>(),
        problem: &upkeep.problem,
        missing_bytes: upkeep.missing_bytes,
        failures: upkeep.failures,
        retry_in: upkeep.retry_in.map(|pause| pause.as_secs_f64()),
        sealed_rows: upkeep.sealed_rows,
        merged_rows: upkeep.merged_rows,
    })
}

pub fn limit_fields(py: Python<'_>) -> Fields<'_> {
    fields!(py, {
        dimensions: limits::DIMENSIONS,
        key_bytes: limits::KEY_BYTES,
        metadata_bytes: limits::METADATA_BYTES,
        nesting: limits::NESTING,
        query_terms: limits::QUERY_TERMS,
    })
}

/// A name, two lines about what it names, and the details.
type Described<T> = (&'static str, &'static str, &'static str, T);

#[pyfunction]
pub fn index_kinds() -> Vec<Described<Vec<Described<String>>>> {
    let parameter = |it: &Parameter| (it.name, it.about, it.default, it.values.to_string());
    let kind = |it: &IndexKind| {
        (it.name, it.family, it.about, it.parameters.iter().map(parameter).collect())
    };
    IndexSpec::kinds().map(kind).collect()
}

fn segment_fields<'py>(py: Python<'py>, segment: &SegmentInfo) -> Fields<'py> {
    fields!(py, {
        records: segment.records,
        deleted: segment.deleted,
        disk_bytes: segment.disk_bytes,
        indexes: &segment.indexes,
        lacks_stopping_rules: segment.lacks_stopping_rules,
    })
}
