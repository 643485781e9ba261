//! The fields of the metadata, and the values of one.

use kithdb::{Filter, Snapshot};
use pyo3::prelude::*;

use crate::argument::{self, Argument};
use crate::detach::{Watcher, briefly, watched};
use crate::{advice, filter};

/// A name, the records that have it, and how many have each type.
pub type FieldInfo = (String, usize, Vec<(&'static str, usize)>);

/// Each value as JSON, with its count.
pub fn facets(
    snapshot: &Snapshot,
    field: Argument<'_, '_>,
    filter: Option<Argument<'_, '_>>,
) -> PyResult<Vec<(String, usize)>> {
    let (py, field) = (field.py(), argument::text("field", field)?);
    let filter: Option<Filter> = filter.map(filter::condition).transpose()?;
    let facets = briefly(py, || snapshot.facets(field, filter.as_ref()))?;
    if let Some(filter) = &filter {
        advice::on_count(py, snapshot, filter, facets.len())?;
    }
    Ok(facets.into_iter().map(|facet| (facet.value, facet.count)).collect())
}

pub fn fields(
    py: Python<'_>,
    snapshot: &Snapshot,
    watcher: Watcher<'_, '_>,
) -> PyResult<Vec<FieldInfo>> {
    let fields =
        watched(py, watcher, |progress| snapshot.fields(progress))?.into_iter().map(|field| {
            let types = field.types.iter().map(|&(kind, records)| (kind.name(), records)).collect();
            (field.name, field.records, types)
        });
    Ok(fields.collect())
}
