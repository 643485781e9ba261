//! A search, from its arguments to its hits. With one query this is the hot path.

use kithdb::{Filter, Search, Snapshot};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use crate::argument::{self, Argument, count, flag, number, text};
use crate::detach::{briefly, interruptibly};
use crate::error::{ArgumentError, wrong_type};
use crate::hits::{Found, Hits};
use crate::vectors::Vectors;
use crate::{advice, filter, key};

const DEFAULT_K: usize = 10;
/// From this many queries on, the thread that lets Ctrl-C through costs next to nothing.
const INTERRUPTIBLE_QUERIES: usize = 256;
/// Fewer get it too, if a scan for each would read this many elements in all.
const INTERRUPTIBLE_ELEMENTS: usize = 1 << 34;

/// The arguments of `Store.search` and its relatives, apart from the queries.
#[pyclass(frozen, module = "kithdb._kithdb")]
#[derive(Clone)]
pub struct Request {
    pub search: Search,
    pub k: usize,
    filter: Option<Filter>,
    pub with_metadata: bool,
    pub with_groups: bool,
    is_next_page: bool,
    /// Whether the queries of a batch may differ in their numbers of hits.
    is_ragged: bool,
}

#[pymethods]
impl Request {
    #[new]
    #[pyo3(signature = (k=None, filter=None, index=None, threads=None, recall=None, effort=None,
        exact=None, metadata=None, guarantee=None, rescore=None, after=None, group_by=None,
        per_group=None, diversity=None, candidates=None))]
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
        after: Option<Argument<'_, '_>>,
        group_by: Option<Argument<'_, '_>>,
        per_group: Option<Argument<'_, '_>>,
        diversity: Option<Argument<'_, '_>>,
        candidates: Option<Argument<'_, '_>>,
    ) -> PyResult<Self> {
        let k = k.map_or(Ok(DEFAULT_K), |k| count("k", k))?;
        let filter = filter.map(filter::condition).transpose()?;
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
        let with_metadata = metadata.is_some_and(|value| value.extract::<bool>().unwrap_or(true));
        if let Some(metadata) = metadata.filter(|_| with_metadata) {
            search = showing(search, metadata)?;
        }
        if let Some(after) = after {
            search = search.after(argument::choice("after", after)?);
        }
        if let Some(field) = group_by {
            search = search.group_by(text("group_by", field)?);
        }
        let per_group = per_group.map(|hits| count("per_group", hits)).transpose()?;
        if let Some(hits) = per_group {
            search = search.per_group(hits);
        }
        if let Some(weight) = diversity {
            search = search.diversity(number("diversity", weight)?);
        }
        if let Some(candidates) = candidates {
            search = search.candidates(count("candidates", candidates)?);
        }
        let (with_groups, is_next_page, is_ragged) =
            (group_by.is_some(), after.is_some(), per_group > Some(1));
        Ok(Self { search, k, filter, with_metadata, with_groups, is_next_page, is_ragged })
    }
}

impl Request {
    pub fn answer(&self, snapshot: &Snapshot, queries: Argument<'_, '_>) -> PyResult<Hits> {
        let (py, queries) =
            (queries.py(), Vectors::queries("queries", queries, snapshot.schema())?);
        if let Some(query) = queries.single()? {
            let hits = briefly(py, || snapshot.search(query, &self.search))?;
            advice::on_hits(py, snapshot, &self.search, &hits)?;
            return Ok(self.hits(snapshot, Found::One(hits)));
        }
        let queries = queries.rows()?;
        if self.is_next_page && queries.len() > 1 {
            return Err(ArgumentError::new_err(
                "a cursor belongs to one query; ask for each next page alone",
            ));
        }
        let hits = if is_surely_short(snapshot, queries.len()) {
            briefly(py, || snapshot.search_many(&queries, &self.search))?
        } else {
            interruptibly(py, |progress| {
                snapshot.search_many(&queries, &self.search.clone().progress(progress))
            })?
        };
        hits.first().map_or(Ok(()), |first| advice::on_hits(py, snapshot, &self.search, first))?;
        let width = match (hits.first(), &self.filter) {
            _ if self.is_ragged => return Ok(self.hits(snapshot, Found::Ragged(hits))),
            (Some(first), _) => first.len(),
            (None, Some(filter)) => self.k.min(briefly(py, || snapshot.count(filter))?),
            (None, None) => self.k.min(snapshot.len()),
        };
        Ok(self.hits(snapshot, Found::Many(hits, width)))
    }

    pub fn answer_like(
        &self,
        snapshot: &Snapshot,
        like: &Bound<'_, PyList>,
        unlike: &Bound<'_, PyList>,
    ) -> PyResult<Hits> {
        let (py, like, unlike) = (like.py(), key::many(like)?, key::many(unlike)?);
        let hits = briefly(py, || snapshot.search_like(like, unlike, &self.search))?;
        advice::on_hits(py, snapshot, &self.search, &hits)?;
        Ok(self.hits(snapshot, Found::One(hits)))
    }

    pub fn within(&self, radius: f64) -> Self {
        Self { search: self.search.clone().radius(radius), is_ragged: true, ..self.clone() }
    }

    pub fn for_shards(&self, count: usize) -> Self {
        Self { search: self.search.clone().shards(count), ..self.clone() }
    }

    pub fn hits(&self, snapshot: &Snapshot, found: Found) -> Hits {
        Hits::new(
            found,
            snapshot.schema().keys,
            Some(self.search.clone()),
            self.with_metadata,
            self.with_groups,
        )
    }
}

/// `metadata` is True, or the names of fields.
fn showing(search: Search, metadata: Argument<'_, '_>) -> PyResult<Search> {
    if metadata.extract::<bool>().is_ok() {
        return Ok(search.with_metadata());
    }
    let names = metadata.try_iter().ok().filter(|_| !metadata.is_instance_of::<PyString>());
    let names = names
        .ok_or_else(|| wrong_type("metadata", "True or False, or a list of fields", metadata))?;
    let names = names.map(|name| Ok(text("a field's name", &name?)?.to_owned()));
    Ok(search.with_fields(names.collect::<PyResult<Vec<_>>>()?))
}

/// The engine stops between queries, so a single one gains nothing from being interruptible.
fn is_surely_short(snapshot: &Snapshot, queries: usize) -> bool {
    let elements = snapshot.len().saturating_mul(snapshot.schema().dim).saturating_mul(queries);
    queries <= 1 || (queries < INTERRUPTIBLE_QUERIES && elements < INTERRUPTIBLE_ELEMENTS)
}

/// Runs a call that takes one query, and no matrix of them.
pub fn ask_one<T: Send>(
    snapshot: &Snapshot,
    query: Argument<'_, '_>,
    ask: impl FnOnce(&[f32]) -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    match Vectors::queries("query", query, snapshot.schema())?.single()? {
        Some(vector) => briefly(query.py(), || ask(vector)),
        None => Err(ArgumentError::new_err("query must be one vector, not a matrix")),
    }
}
