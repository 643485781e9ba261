//! A search, from its arguments to its hits. With one query this is the hot path.

use kithdb::{Search, Snapshot};
use pyo3::prelude::*;

use crate::argument::{Argument, count, flag, number, text};
use crate::detach;
use crate::error::ArgumentError;
use crate::hits::Hits;
use crate::vectors::Vectors;

const DEFAULT_K: usize = 10;

/// The arguments of `Store.search`.
pub struct Request<'a, 'py> {
    pub queries: Argument<'a, 'py>,
    pub k: Option<Argument<'a, 'py>>,
    pub index: Option<Argument<'a, 'py>>,
    pub threads: Option<Argument<'a, 'py>>,
    pub recall: Option<Argument<'a, 'py>>,
    pub effort: Option<Argument<'a, 'py>>,
    pub exact: Option<Argument<'a, 'py>>,
    pub metadata: Option<Argument<'a, 'py>>,
}

impl Request<'_, '_> {
    pub fn answer(&self, snapshot: &Snapshot) -> PyResult<Hits> {
        let py = self.queries.py();
        let k = self.k.map_or(Ok(DEFAULT_K), |k| count("k", k))?;
        let with_metadata = self.metadata.map_or(Ok(false), |value| flag("metadata", value))?;
        let search = self.search(k, with_metadata)?;
        let (queries, keys) = (Vectors::new("queries", self.queries)?, snapshot.schema().keys);

        if let Some(query) = queries.single()? {
            let hits = detach::briefly(py, || snapshot.search(query, &search))?;
            return Hits::of_one(py, &hits, keys, with_metadata);
        }
        let queries = queries.rows()?;
        let hits = detach::briefly(py, || snapshot.search_many(&queries, &search))?;
        Hits::of_many(py, &hits, k.min(snapshot.len()), keys, with_metadata)
    }

    fn search(&self, k: usize, with_metadata: bool) -> PyResult<Search> {
        let exact = self.exact.map_or(Ok(false), |value| flag("exact", value))?;
        let mut search = match (self.recall, self.effort, exact) {
            (None, None, false) => Search::top(k),
            (Some(recall), None, false) => Search::top(k).recall(number("recall", recall)?),
            (None, Some(effort), false) => Search::top(k).effort(count("effort", effort)?),
            (None, None, true) => Search::top(k).exact(),
            _ => return Err(ArgumentError::new_err("give only one of recall, effort and exact")),
        };
        if let Some(index) = self.index {
            search = search.index(text("index", index)?);
        }
        if let Some(threads) = self.threads {
            search = search.threads(count("threads", threads)?);
        }
        Ok(if with_metadata { search.with_metadata() } else { search })
    }
}
