//! Reading and searching one state of a store.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use crate::audit::Auditor;
use crate::search::text;
use crate::state::State;
use crate::{
    Explanation, Facet, FieldInfo, Filter, Hit, Key, Metadata, Progress, Record, Records, Result,
    Schema, ScoredHit, Search, TextExplanation, TextQuery, TextStatistics, Verification, census,
    search,
};

/// A store as it was at one moment. Later commits, merges and even `close` leave it as it is.
///
/// It is cheap to take and to clone. While it lives, the files that it reads keep their disk space.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) state: Arc<State>,
    pub(crate) threads: usize,
    pub(crate) memory: usize,
    pub(crate) auditor: Option<Arc<Auditor>>,
}

impl Snapshot {
    /// The shape of the records.
    pub fn schema(&self) -> Schema {
        self.state.schema
    }

    /// See [`Store::properties`](crate::Store::properties).
    pub fn properties(&self) -> Metadata {
        self.state
            .properties
            .as_deref()
            .cloned()
            .unwrap_or_else(|| Metadata::already_checked("{}".into()))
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
        let expr = self.state.expr(filter)?;
        self.state.parts().map(|part| part.count(&expr)).sum()
    }

    /// The values of `field` among the records that match `filter`, most frequent first and then in
    /// their order. An array counts once for each distinct element; nulls and objects do not count.
    ///
    /// The field is named as in a filter, such as `author.name`. If no record has that, but some
    /// have a name with the dot in it, that is meant.
    pub fn facets(&self, field: &str, filter: Option<&Filter>) -> Result<Vec<Facet>> {
        census::facets(&self.state, field, filter)
    }

    /// Every field of the metadata by name, with its types. This reads all of the metadata.
    pub fn fields(&self, progress: &Progress) -> Result<Vec<FieldInfo>> {
        census::fields(&self.state, progress)
    }

    /// A sentence for each comparison of `filter` that no record can pass, for want of such a field or
    /// such a type, with what to write instead.
    pub fn advice(&self, filter: &Filter) -> Result<Vec<String>> {
        census::advice(&self.state, filter)
    }

    /// The same for the filter of `search`, and for the field that it groups by.
    pub fn advice_on(&self, search: &Search) -> Result<Vec<String>> {
        search::advice(&self.state, search)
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

    /// Searches for what is like some records and unlike others, and returns none of those.
    ///
    /// The query is the mean of `like`. With `unlike`, it moves as far again as it is from their mean.
    pub fn search_like<K: Into<Key>>(
        &self,
        like: impl IntoIterator<Item = K>,
        unlike: impl IntoIterator<Item = K>,
        search: &Search,
    ) -> Result<Vec<Hit>> {
        let (query, search) = self.query_like(like, unlike, search)?;
        self.search(&query, &search)
    }

    /// The query and the search that [`search_like`](Self::search_like) comes to, to explain or verify it.
    pub fn query_like<K: Into<Key>>(
        &self,
        like: impl IntoIterator<Item = K>,
        unlike: impl IntoIterator<Item = K>,
        search: &Search,
    ) -> Result<(Vec<f32>, Search)> {
        let (like, unlike) = (like.into_iter().map(Into::into), unlike.into_iter().map(Into::into));
        search::by_example(&self.state, like.collect(), unlike.collect(), search)
    }

    /// See [`Store::search_text`](crate::Store::search_text).
    pub fn search_text(
        &self,
        query: impl Into<TextQuery>,
        search: &Search,
    ) -> Result<Vec<ScoredHit>> {
        text::hits(&self.state, &query.into(), search, None)
    }

    /// See [`Store::search_hybrid`](crate::Store::search_hybrid).
    pub fn search_hybrid(
        &self,
        vector: &[f32],
        query: impl Into<TextQuery>,
        search: &Search,
    ) -> Result<Vec<ScoredHit>> {
        text::hits(&self.state, &query.into(), search, Some(&|search| self.search(vector, search)))
    }

    /// Searches by words, and tells how the query was read and how many rows were scored.
    pub fn explain_text(
        &self,
        query: impl Into<TextQuery>,
        search: &Search,
    ) -> Result<TextExplanation> {
        text::explain(&self.state, None, &query.into(), search)
    }

    /// The same for a hybrid search.
    pub fn explain_hybrid(
        &self,
        vector: &[f32],
        query: impl Into<TextQuery>,
        search: &Search,
    ) -> Result<TextExplanation> {
        let by_vector = text::ByVector {
            nearest: &|search| self.search(vector, search),
            explain: &|search| self.explain(vector, search),
        };
        text::explain(&self.state, Some(by_vector), &query.into(), search)
    }

    /// [`advice_on`](Self::advice_on) for a search with words, whose field may be one that no record has.
    pub fn advice_on_text(&self, query: &TextQuery, search: &Search) -> Result<Vec<String>> {
        text::advice(&self.state, query, search)
    }

    /// What the scores of `query` rest on. To search several stores as one, add theirs up and pass the
    /// sum to [`TextQuery::statistics`].
    pub fn text_statistics(&self, query: impl Into<TextQuery>) -> Result<TextStatistics> {
        text::statistics(&self.state, &query.into())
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
            search,
        ))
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
