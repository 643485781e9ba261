use std::fmt;
use std::sync::Arc;

use crate::state::State;
use crate::{Hit, Key, Record, Records, Result, Schema, Search, search};

/// A store as it was at one moment. Later commits, merges and even `close` leave it as it is.
///
/// It is cheap to take and to clone. While it lives, the files that it reads keep their disk space.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) state: Arc<State>,
    pub(crate) threads: usize,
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
        Records::new(Arc::clone(&self.state))
    }

    /// The records nearest to `query`, nearest first and ties by key: always `k` of them, or all
    /// if there are fewer.
    pub fn search(&self, query: &[f32], search: &Search) -> Result<Vec<Hit>> {
        search::one(&self.state, query, search)
    }

    /// The hits for each of `queries`. This is faster than one call for each, and uses threads.
    pub fn search_many<Q>(&self, queries: &[Q], search: &Search) -> Result<Vec<Vec<Hit>>>
    where
        Q: AsRef<[f32]> + Sync,
    {
        search::many(&self.state, queries, search, self.threads)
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
