//! Warning of a filter that can match nothing. Only a call that has found nothing pays for it.

use kithdb::{Filter, Hit, Search, Snapshot};
use pyo3::prelude::*;

use crate::detach::briefly;

/// Passes on the number of records that `filter` has `matched`.
pub fn on_count(
    py: Python<'_>,
    snapshot: &Snapshot,
    filter: &Filter,
    matched: usize,
) -> PyResult<usize> {
    if matched == 0 {
        warn(py, briefly(py, || snapshot.advice(filter))?)?;
    }
    Ok(matched)
}

/// For a search that has found nothing, or only the group of the records without a value.
pub fn on_hits(py: Python<'_>, snapshot: &Snapshot, search: &Search, hits: &[Hit]) -> PyResult<()> {
    if hits.iter().all(|hit| hit.group.as_deref() == Some("null")) {
        warn(py, briefly(py, || snapshot.advice_on(search))?)?;
    }
    Ok(())
}

pub fn warn(py: Python<'_>, sentences: Vec<String>) -> PyResult<()> {
    for sentence in sentences {
        py.import("kithdb._warnings")?.call_method1("warn_of_filter", (sentence,))?;
    }
    Ok(())
}
