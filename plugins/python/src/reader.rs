//! The reads that a store and a snapshot have in common.

use std::sync::Arc;

use kithdb::{Schema, Snapshot};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

use crate::argument::Argument;
use crate::detach::{Watcher, briefly};
use crate::fields::Fields;
use crate::hits::Hits;
use crate::records::{self, Cursor};
use crate::scrutiny::{self, Truth};
use crate::search::Request;
use crate::slot::Slot;
use crate::{filter, key};

/// `kithdb.Store` and `kithdb.Snapshot` inherit its public methods, so no Python runs in a search.
#[pyclass(frozen, subclass, module = "kithdb._kithdb")]
pub struct Reader {
    source: Source,
    schema: Schema,
}

enum Source {
    Live(Arc<Slot>),
    Fixed(Snapshot),
}

impl Reader {
    pub fn live(slot: Arc<Slot>, schema: Schema) -> Self {
        Self { source: Source::Live(slot), schema }
    }

    fn snapshot(&self) -> PyResult<Snapshot> {
        match &self.source {
            Source::Live(slot) => slot.snapshot(),
            Source::Fixed(snapshot) => Ok(snapshot.clone()),
        }
    }
}

#[pymethods]
impl Reader {
    /// Keeps to what `other` holds now.
    #[new]
    fn new(other: &Self) -> PyResult<Self> {
        Ok(Self { source: Source::Fixed(other.snapshot()?), schema: other.schema })
    }

    /// The number of elements in each vector.
    #[getter]
    fn dim(&self) -> usize {
        self.schema.dim
    }

    /// How distance is measured: "l2", "cosine" or "dot".
    #[getter]
    fn metric(&self) -> &'static str {
        self.schema.metric.name()
    }

    /// The type of the keys: "int" or "str".
    #[getter]
    fn key_type(&self) -> &'static str {
        self.schema.keys.name()
    }

    /// How the elements are stored: "f32" or "f16".
    #[getter]
    fn dtype(&self) -> &'static str {
        self.schema.dtype.name()
    }

    /// The largest key, or None if there is no record.
    fn last_key(&self, py: Python<'_>) -> PyResult<Option<Py<PyAny>>> {
        let snapshot = self.snapshot()?;
        briefly(py, || snapshot.last_key())?.map(|key| key::to_python(py, &key)).transpose()
    }

    /// Find the `k` records nearest to one query, or to each row of a matrix.
    ///
    /// `filter` is text or a `Filter`, and only the records that match it are considered.
    /// Give at most one of `recall` (the share of the true neighbours to find; 0.95 unless told),
    /// `effort` (the index's own knob, from `k` up), `guarantee` (a ratio and a probability, which
    /// an `srs` index can promise) and `exact`. `index` names an index other than the first,
    /// `threads` limits those that share a matrix, and `metadata` fills `hits.metadata`. With
    /// `rescore=False` no vector is read, and the distances are estimates.
    #[pyo3(
        signature = (queries, k=None, filter=None, index=None, threads=None, *, recall=None,
            effort=None, guarantee=None, exact=None, metadata=None, rescore=None),
        text_signature = "($self, queries, k=10, filter=None, index=None, threads=None, *, \
            recall=None, effort=None, guarantee=None, exact=False, metadata=False, rescore=True)"
    )]
    #[expect(clippy::too_many_arguments, reason = "they are keyword arguments in Python")]
    fn search<'a, 'py>(
        &self,
        queries: Argument<'a, 'py>,
        k: Option<Argument<'a, 'py>>,
        filter: Option<Argument<'a, 'py>>,
        index: Option<Argument<'a, 'py>>,
        threads: Option<Argument<'a, 'py>>,
        recall: Option<Argument<'a, 'py>>,
        effort: Option<Argument<'a, 'py>>,
        guarantee: Option<Argument<'a, 'py>>,
        exact: Option<Argument<'a, 'py>>,
        metadata: Option<Argument<'a, 'py>>,
        rescore: Option<Argument<'a, 'py>>,
    ) -> PyResult<Hits> {
        let request = Request::new(
            k, filter, index, threads, recall, effort, exact, metadata, guarantee, rescore,
        )?;
        request.answer(&self.snapshot()?, queries)
    }

    /// The number of records that match `filter`, or of all records.
    #[pyo3(signature = (filter=None))]
    fn count(&self, py: Python<'_>, filter: Option<Argument<'_, '_>>) -> PyResult<usize> {
        let snapshot = self.snapshot()?;
        match filter.map(filter::condition).transpose()? {
            Some(filter) => briefly(py, || snapshot.count(&filter)),
            None => Ok(snapshot.len()),
        }
    }

    fn __len__(&self) -> PyResult<usize> {
        Ok(self.snapshot()?.len())
    }

    fn __contains__(&self, key: Argument<'_, '_>) -> PyResult<bool> {
        let (py, snapshot, key) = (key.py(), self.snapshot()?, key::one(key)?);
        briefly(py, || snapshot.contains(key))
    }

    fn _get<'py>(&self, key: Argument<'_, 'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        let (py, snapshot, key) = (key.py(), self.snapshot()?, key::one(key)?);
        briefly(py, || snapshot.get(key))?.map(|record| records::to_python(py, record)).transpose()
    }

    fn _get_many<'py>(
        &self,
        keys: &Bound<'py, PyList>,
    ) -> PyResult<Vec<Option<Bound<'py, PyTuple>>>> {
        let (py, snapshot, keys) = (keys.py(), self.snapshot()?, key::many(keys)?);
        let found = briefly(py, || snapshot.get_many(keys))?.into_iter();
        found.map(|found| found.map(|record| records::to_python(py, record)).transpose()).collect()
    }

    fn _cursor(&self, filter: Option<Argument<'_, '_>>) -> PyResult<Cursor> {
        let snapshot = self.snapshot()?;
        Ok(Cursor::new(match filter {
            Some(filter) => snapshot.records_where(filter::condition(filter)?),
            None => snapshot.records(),
        }))
    }

    fn _search_within(
        &self,
        query: Argument<'_, '_>,
        radius: Argument<'_, '_>,
        request: &Request,
    ) -> PyResult<Hits> {
        request.answer_within(&self.snapshot()?, query, radius)
    }

    fn _search_shard(
        &self,
        queries: Argument<'_, '_>,
        shards: usize,
        request: &Request,
    ) -> PyResult<Hits> {
        request.for_shards(shards).answer(&self.snapshot()?, queries)
    }

    fn _explain<'py>(&self, query: Argument<'_, 'py>, request: &Request) -> Fields<'py> {
        scrutiny::explain(&self.snapshot()?, query, request)
    }

    fn _verify<'py>(&self, query: Argument<'_, 'py>, request: &Request) -> Fields<'py> {
        scrutiny::verify(&self.snapshot()?, query, request)
    }

    fn _truth(
        &self,
        queries: Option<Argument<'_, '_>>,
        probes: Argument<'_, '_>,
        request: &Request,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<Truth> {
        Truth::find(&self.snapshot()?, queries, probes, request, watcher)
    }
}
