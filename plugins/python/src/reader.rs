//! The reads that a store and a snapshot have in common.

use std::sync::Arc;

use kithdb::{Schema, Snapshot};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

use crate::argument::{Argument, number};
use crate::detach::{Watcher, briefly};
use crate::fields::Fields;
use crate::hits::Hits;
use crate::neighbours::{self, Neighbours};
use crate::records::{self, Cursor};
use crate::scrutiny::{self, Truth};
use crate::search::Request;
use crate::slot::Slot;
use crate::text::{Question, Words};
use crate::{advice, census, files, filter, key};

/// `kithdb.Store` and `kithdb.Snapshot` inherit its public methods, so no Python runs in a search.
#[pyclass(frozen, subclass, module = "kithdb._kithdb")]
pub struct Reader {
    source: Source,
    pub schema: Schema,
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

    /// How distance is measured: "l2", "cosine", "dot" or "hamming".
    #[getter]
    fn metric(&self) -> &'static str {
        self.schema.metric.name()
    }

    /// The type of the keys: "int" or "str".
    #[getter]
    fn key_type(&self) -> &'static str {
        self.schema.keys.name()
    }

    /// How the elements are stored: "f32", "f16", "u8", "i8" or "bit".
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
    /// `threads` limits those that share a matrix, and `metadata` fills `hits.metadata`, with all
    /// fields or a list of them. With `rescore=False` no vector is read, and the distances are
    /// estimates.
    ///
    /// `after=hits.cursor` gives the next page. With `group_by`, `k` counts the groups that share a
    /// value of that field, and each has up to `per_group` hits. A `diversity` from 0 to 1 chooses
    /// hits that are far from each other, among the nearest `candidates`.
    #[pyo3(
        signature = (queries, k=None, filter=None, index=None, threads=None, *, recall=None,
            effort=None, guarantee=None, exact=None, metadata=None, rescore=None, after=None,
            group_by=None, per_group=None, diversity=None, candidates=None),
        text_signature = "($self, queries, k=10, filter=None, index=None, threads=None, *, \
            recall=None, effort=None, guarantee=None, exact=False, metadata=False, rescore=True, \
            after=None, group_by=None, per_group=None, diversity=None, candidates=None)"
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
        after: Option<Argument<'a, 'py>>,
        group_by: Option<Argument<'a, 'py>>,
        per_group: Option<Argument<'a, 'py>>,
        diversity: Option<Argument<'a, 'py>>,
        candidates: Option<Argument<'a, 'py>>,
    ) -> PyResult<Hits> {
        let request = Request::new(
            k, filter, index, threads, recall, effort, exact, metadata, guarantee, rescore, after,
            group_by, per_group, diversity, candidates,
        )?;
        request.answer(&self.snapshot()?, queries)
    }

    /// The number of records that match `filter`, or of all records.
    #[pyo3(signature = (filter=None))]
    fn count(&self, py: Python<'_>, filter: Option<Argument<'_, '_>>) -> PyResult<usize> {
        let snapshot = self.snapshot()?;
        match filter.map(filter::condition).transpose()? {
            Some(filter) => {
                advice::on_count(py, &snapshot, &filter, briefly(py, || snapshot.count(&filter))?)
            }
            None => Ok(snapshot.len()),
        }
    }

    /// Why comparisons of `filter` can match no record, each with what to write instead.
    fn advice(&self, filter: Argument<'_, '_>) -> PyResult<Vec<String>> {
        let (py, snapshot, filter) = (filter.py(), self.snapshot()?, filter::condition(filter)?);
        briefly(py, || snapshot.advice(&filter))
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
        let found = briefly(py, || snapshot.get(key))?;
        found.map(|record| records::to_python(py, self.schema, record)).transpose()
    }

    fn _get_many<'py>(
        &self,
        keys: &Bound<'py, PyList>,
    ) -> PyResult<Vec<Option<Bound<'py, PyTuple>>>> {
        let (py, snapshot, keys) = (keys.py(), self.snapshot()?, key::many(keys)?);
        let found = briefly(py, || snapshot.get_many(keys))?.into_iter();
        found
            .map(|found| {
                found.map(|record| records::to_python(py, self.schema, record)).transpose()
            })
            .collect()
    }

    fn _cursor(&self, filter: Option<Argument<'_, '_>>) -> PyResult<Cursor> {
        let snapshot = self.snapshot()?;
        let Some(filter) = filter else { return Ok(Cursor::new(self.schema, snapshot.records())) };
        let (py, filter) = (filter.py(), filter::condition(filter)?);
        advice::on_count(py, &snapshot, &filter, briefly(py, || snapshot.count(&filter))?)?;
        Ok(Cursor::new(self.schema, snapshot.records_where(filter)))
    }

    fn _search_within(
        &self,
        query: Argument<'_, '_>,
        radius: Argument<'_, '_>,
        request: &Request,
    ) -> PyResult<Hits> {
        request.within(number("radius", radius)?).answer(&self.snapshot()?, query)
    }

    fn _search_like(
        &self,
        like: &Bound<'_, PyList>,
        unlike: &Bound<'_, PyList>,
        request: &Request,
    ) -> PyResult<Hits> {
        request.answer_like(&self.snapshot()?, like, unlike)
    }

    fn _properties(&self) -> PyResult<String> {
        Ok(self.snapshot()?.properties().as_json().to_owned())
    }

    fn _facets(
        &self,
        field: Argument<'_, '_>,
        filter: Option<Argument<'_, '_>>,
    ) -> PyResult<Vec<(String, usize)>> {
        census::facets(&self.snapshot()?, field, filter)
    }

    fn _fields(
        &self,
        py: Python<'_>,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<Vec<census::FieldInfo>> {
        census::fields(py, &self.snapshot()?, watcher)
    }

    fn _neighbours(
        &self,
        py: Python<'_>,
        request: &Request,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<Neighbours> {
        Neighbours::new(py, self.snapshot()?, request, watcher)
    }

    fn _duplicates(
        &self,
        radius: Argument<'_, '_>,
        request: &Request,
        watcher: Watcher<'_, '_>,
    ) -> PyResult<Vec<Vec<Py<PyAny>>>> {
        neighbours::duplicates(&self.snapshot()?, radius, request, watcher)
    }

    fn _export<'py>(
        &self,
        path: Argument<'_, 'py>,
        filter: Option<Argument<'_, '_>>,
        format: Option<Argument<'_, '_>>,
        watcher: Watcher<'_, '_>,
    ) -> Fields<'py> {
        files::export(&self.snapshot()?, path, filter, format, watcher)
    }

    fn _export_neighbours<'py>(
        &self,
        path: Argument<'_, 'py>,
        request: &Request,
        watcher: Watcher<'_, '_>,
    ) -> Fields<'py> {
        files::export_neighbours(&self.snapshot()?, path, request, watcher)
    }

    fn _search_shard(
        &self,
        queries: Argument<'_, '_>,
        shards: usize,
        request: &Request,
    ) -> PyResult<Hits> {
        request.for_shards(shards).answer(&self.snapshot()?, queries)
    }

    fn _search_text<'py>(&self, py: Python<'py>, words: &Words, request: &Request) -> Fields<'py> {
        Question { py, snapshot: self.snapshot()?, vector: None, words, request }.answer()
    }

    fn _search_hybrid<'py>(
        &self,
        vector: Argument<'_, 'py>,
        words: &Words,
        request: &Request,
    ) -> Fields<'py> {
        let (py, vector) = (vector.py(), Some(vector));
        Question { py, snapshot: self.snapshot()?, vector, words, request }.answer()
    }

    fn _explain_text<'py>(&self, py: Python<'py>, words: &Words, request: &Request) -> Fields<'py> {
        Question { py, snapshot: self.snapshot()?, vector: None, words, request }.explain()
    }

    fn _explain_hybrid<'py>(
        &self,
        vector: Argument<'_, 'py>,
        words: &Words,
        request: &Request,
    ) -> Fields<'py> {
        let (py, vector) = (vector.py(), Some(vector));
        Question { py, snapshot: self.snapshot()?, vector, words, request }.explain()
    }

    fn _text_statistics(&self, py: Python<'_>, words: &Words) -> PyResult<Vec<u64>> {
        words.statistics(py, &self.snapshot()?)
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
