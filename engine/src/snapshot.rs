use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use crate::audit::Auditor;
use crate::state::State;
use crate::{
    Explanation, Filter, Hit, Key, Record, Records, Result, Schema, Search, Truth, Verification,
    search,
};

/// A store as it was at one moment. Later commits, merges and even `close` leave it as it is.
///
/// It is cheap to take and to clone. While it lives, the files that it reads keep their disk space.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) state: Arc<State>,
    pub(crate) threads: usize,
    pub(crate) auditor: Option<Arc<Auditor>>,
}

impl Snapshot {
    /// The shape of the records.
    pub fn schema(&self) -> Schema {
        self.state.schema
    }

    /// The number of records.
    pub fn len(&self) -> usize {
        self.state.len()
    }

    /// Whether there is no record.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The record with this key.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Record>> {
        let found = self.state.look_up(&key.into())?;
        found.map(|(part, row)| Record::read(self.state.part(part), row)).transpose()
    }

    /// The record of each key, in the order asked.
    pub fn get_many<K: Into<Key>>(
        &self,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<Vec<Option<Record>>> {
        keys.into_iter().map(|key| self.get(key)).collect()
    }

    /// Whether a record has this key.
    pub fn contains(&self, key: impl Into<Key>) -> Result<bool> {
        Ok(self.state.look_up(&key.into())?.is_some())
    }

    /// The largest key, if there is a record.
    pub fn last_key(&self) -> Result<Option<Key>> {
        let last = self
            .state
            .parts()
            .try_fold(None, |last, part| part.last_key().map(|key| key.max(last)));
        Ok(last?.map(Key::from))
    }

    /// Every record, in key order.
    pub fn records(&self) -> Records {
        Records::new(Arc::clone(&self.state), None)
    }

    /// The records that match `filter`, in key order.
    pub fn records_where(&self, filter: Filter) -> Records {
        Records::new(Arc::clone(&self.state), Some(filter))
    }

    /// The number of records that match `filter`.
    pub fn count(&self, filter: &Filter) -> Result<usize> {
        let expr = filter.expr(&self.state.schema)?;
        self.state.parts().map(|part| Ok(part.select(expr)?.len())).sum()
    }

    /// The records nearest to `query`, nearest first and ties by key: always `k` of them, or all
    /// if there are fewer.
    pub fn search(&self, query: &[f32], search: &Search) -> Result<Vec<Hit>> {
        let answer = |search: &Search| search::one(&self.state, query, search);
        match &self.auditor {
            Some(auditor) => auditor.observe(&self.state, &[query], search, answer),
            None => answer(search),
        }
    }

    /// The hits for each of `queries`. This is faster than one call for each, and uses threads.
    pub fn search_many<Q>(&self, queries: &[Q], search: &Search) -> Result<Vec<Vec<Hit>>>
    where
        Q: AsRef<[f32]> + Sync,
    {
        let answer = |search: &Search| search::many(&self.state, queries, search, self.threads);
        match &self.auditor {
            Some(auditor) => auditor.observe(&self.state, queries, search, answer),
            None => answer(search),
        }
    }

    /// Searches, and tells how each segment was searched and how many rows that took.
    pub fn explain(&self, query: &[f32], search: &Search) -> Result<Explanation> {
        search::explain(&self.state, query, &self.corrected(search))
    }

    /// Searches, and tells which hits are true neighbours and which of those were missed.
    pub fn verify(&self, query: &[f32], search: &Search) -> Result<Verification> {
        Ok(Verification::new(
            search::one(&self.state, query, &self.corrected(search).for_check())?,
            self.search(query, &search.for_truth())?,
        ))
    }

    /// Finds the true neighbours of `queries`, to measure searches like `search` against.
    pub fn truth<Q: AsRef<[f32]>>(&self, queries: &[Q], search: &Search) -> Result<Truth> {
        Truth::of_queries(
            self,
            queries.iter().map(|query| query.as_ref().to_vec()).collect(),
            search,
        )
    }

    /// The same, with up to `count` random records standing in for queries. Each is searched for as
    /// if it were not stored, which makes it as hard as a new vector of the same kind.
    pub fn truth_of_probes(&self, count: usize, search: &Search) -> Result<Truth> {
        Truth::of_probes(self, count, search)
    }

    fn corrected<'a>(&self, search: &'a Search) -> Cow<'a, Search> {
        self.auditor.as_ref().map_or(Cow::Borrowed(search), |auditor| auditor.corrected(search))
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("schema", &self.schema())
            .field("len", &self.len())
            .finish()
    }
}
