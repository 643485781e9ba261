//! A search, from its arguments to its hits. With one query this is the hot path.

use kithdb::{Filter, Search, Snapshot};
use pyo3::prelude::*;

use crate::argument::{self, Argument, count, flag, number, text};
use crate::detach::{briefly, interruptibly};
use crate::error::ArgumentError;
use crate::filter;
use crate::hits::{Found, Hits};
use crate::vectors::Vectors;

const DEFAULT_K: usize = 10;
/// From this many queries on, the thread that lets Ctrl-C through costs next to nothing.
const INTERRUPTIBLE_QUERIES: usize = 256;
/// Fewer get it too, if a scan for each would read this many elements in all.
const INTERRUPTIBLE_ELEMENTS: usize = 1 << 34;

/// The arguments of `Store.search` and its relatives, apart from the queries.
#[pyclass(frozen, module = "kithdb._kithdb")]
pub struct Request {
    pub search: Search,
    k: usize,
    filter: Option<Filter>,
    with_metadata: bool,
}

#[pymethods]
impl Request {
    #[new]
    #[pyo3(signature = (k=None, filter=None, index=None, threads=None, recall=None, effort=None,
        exact=None, metadata=None, guarantee=None, rescore=None))]
    #[expect(clippy::too_many_arguments, reason = "they are keyword arguments in Python")]
    pub fn new(
        k: Option<Argument<'_, '_>>,
        filter: Option<Argument<'_, '_>>,
        index: Option<Argument<'_, '_>>,
        threads: Option<Argument<'_, '_>>,
        recall: Option<Argument<'_, '_>>,
        effort: Option<Argument<'_, '_>>,
        exact: Option<Argument<'_, '_>>,
        metadata: Option<Argument<'_, '_>>,
        guarantee: Option<Argument<'_, '_>>,
        rescore: Option<Argument<'_, '_>>,
    ) -> PyResult<Self> {
        let k = k.map_or(Ok(DEFAULT_K), |k| count("k", k))?;
        let filter = filter.map(filter::condition).transpose()?;
        let with_metadata = metadata.map_or(Ok(false), |value| flag("metadata", value))?;
        let exact = exact.map_or(Ok(false), |value| flag("exact", value))?;
        let mut search = match (recall, effort, guarantee, exact) {
            (None, None, None, false) => Search::top(k),
            (Some(recall), None, None, false) => Search::top(k).recall(number("recall", recall)?),
            (None, Some(effort), None, false) => Search::top(k).effort(count("effort", effort)?),
            (None, None, Some(guarantee), false) => {
                let [ratio, probability] = argument::guarantee(guarantee)?;
                Search::top(k).guarantee(ratio, probability)
            }
            (None, None, None, true) => Search::top(k).exact(),
            _ => {
                let problem = "give only one of recall, effort, guarantee and exact";
                return Err(ArgumentError::new_err(problem));
            }
        };
        if let Some(filter) = &filter {
            search = search.filter(filter.clone());
        }
        if let Some(index) = index {
            search = search.index(text("index", index)?);
        }
        if let Some(threads) = threads {
            search = search.threads(count("threads", threads)?);
        }
        if let Some(rescore) = rescore {
            search = search.rescore(flag("rescore", rescore)?);
        }
        if with_metadata {
            search = search.with_metadata();
        }
        Ok(Self { search, k, filter, with_metadata })
    }
}

impl Request {
    pub fn answer(&self, snapshot: &Snapshot, queries: Argument<'_, '_>) -> PyResult<Hits> {
        let (py, queries) = (queries.py(), Vectors::new("queries", queries)?);
        if let Some(query) = queries.single()? {
            let hits = briefly(py, || snapshot.search(query, &self.search))?;
            return Ok(self.hits(snapshot, Found::One(hits)));
        }
        let queries = queries.rows()?;
        let hits = if is_surely_short(snapshot, queries.len()) {
            briefly(py, || snapshot.search_many(&queries, &self.search))?
        } else {
            interruptibly(py, |progress| {
                snapshot.search_many(&queries, &self.search.clone().progress(progress))
            })?
        };
        let width = match (hits.first(), &self.filter) {
            (Some(first), _) => first.len(),
            (None, Some(filter)) => self.k.min(briefly(py, || snapshot.count(filter))?),
            (None, None) => self.k.min(snapshot.len()),
        };
        Ok(self.hits(snapshot, Found::Many(hits, width)))
    }

    pub fn answer_within(
        &self,
        snapshot: &Snapshot,
        query: Argument<'_, '_>,
        radius: Argument<'_, '_>,
    ) -> PyResult<Hits> {
        let search = self.search.clone().radius(number("radius", radius)?);
        Ok(self
            .hits(snapshot, Found::One(ask_one(query, |query| snapshot.search(query, &search))?)))
    }

    pub fn for_shards(&self, count: usize) -> Self {
        Self { search: self.search.clone().shards(count), filter: self.filter.clone(), ..*self }
    }

    pub fn hits(&self, snapshot: &Snapshot, found: Found) -> Hits {
        Hits::new(found, snapshot.schema().keys, self.with_metadata)
    }
}

/// The engine stops between queries, so a single one gains nothing from being interruptible.
fn is_surely_short(snapshot: &Snapshot, queries: usize) -> bool {
    let elements = snapshot.len().saturating_mul(snapshot.schema().dim).saturating_mul(queries);
    queries <= 1 || (queries < INTERRUPTIBLE_QUERIES && elements < INTERRUPTIBLE_ELEMENTS)
}

/// Runs a call that takes one query, and no matrix of them.
pub fn ask_one<T: Send>(
    query: Argument<'_, '_>,
    ask: impl FnOnce(&[f32]) -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    match Vectors::new("query", query)?.single()? {
        Some(vector) => briefly(query.py(), || ask(vector)),
        None => Err(ArgumentError::new_err("query must be one vector, not a matrix")),
    }
}
