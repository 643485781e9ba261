//! What a search asks for, and what it gets.

use std::sync::Arc;

use kithdb_indexes::Guarantee;

use super::Cursor;
use crate::filter::path::Path;
use crate::state::State;
use crate::{Error, Filter, Key, Metadata, Progress, Result};

/// How many neighbours to find, and how surely.
///
/// ```
/// # use kithdb::Search;
/// let usual = Search::top(10); // recall 0.95
/// let careful = Search::top(10).recall(0.99).with_metadata();
/// let truth = Search::top(10).exact();
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Search {
    pub(crate) k: usize,
    pub(super) accuracy: Accuracy,
    pub(crate) filter: Option<Filter>,
    pub(crate) radius: f64,
    pub(crate) progress: Option<Progress>,
    pub(super) index: Option<String>,
    pub(crate) metadata: bool,
    /// The fields to bring, unless all are wanted.
    pub(super) fields: Option<Arc<[Shown]>>,
    pub(super) arrangement: Arrangement,
    pub(crate) threads: Option<usize>,
    pub(super) shards: usize,
    pub(super) boost: f32,
    pub(super) falls_back: bool,
    pub(super) distances: Distances,
}

/// A name as the user wrote it, and the fields that it can mean.
type Shown = (String, Vec<Path>);

/// What makes the answer something else than the k nearest.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Arrangement {
    pub after: Option<Cursor>,
    pub group_by: Option<String>,
    pub per_group: Option<usize>,
    pub diversity: Option<f64>,
    pub candidates: Option<usize>,
}

/// Where the hits' distances come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Distances {
    Measured,
    Estimated,
    /// The hits are those of `Estimated`, and are then measured, to be set against the truth.
    Checked,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Accuracy {
    Recall(f64),
    Effort(usize),
    Guarantee(Guarantee),
    Exact,
}

impl Search {
    /// The `k` nearest records, at a recall of 0.95.
    pub fn top(k: usize) -> Self {
        Self {
            k,
            accuracy: Accuracy::Recall(0.95),
            filter: None,
            radius: f64::INFINITY,
            progress: None,
            index: None,
            metadata: false,
            fields: None,
            arrangement: Arrangement::default(),
            threads: None,
            shards: 1,
            boost: 1.0,
            falls_back: true,
            distances: Distances::Measured,
        }
    }

    /// Every record at a distance of at most `radius`. This is an exact search.
    pub fn within(radius: f64) -> Self {
        Self::top(usize::MAX).radius(radius).exact()
    }

    /// Considers only the records that match. This replaces an earlier filter.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// Leaves out the hits that are farther than `radius`, so that there may be fewer than `k`.
    /// With a recall, this keeps a search from using the index of a segment whose vectors have hubs.
    pub fn radius(self, radius: f64) -> Self {
        Self { radius, ..self }
    }

    /// Asks for this share of the true neighbours, on average over many queries: above 0 and at
    /// most 1. Each query gets the effort that it needs in each segment, which may be a scan. This
    /// replaces an earlier `effort` or `exact`.
    pub fn recall(self, recall: f64) -> Self {
        Self { accuracy: Accuracy::Recall(recall), ..self }
    }

    /// Sets the index's own knob instead of naming a recall: roughly the candidates to keep, from
    /// `k` up. This replaces an earlier `recall` or `exact`.
    pub fn effort(self, effort: usize) -> Self {
        Self { accuracy: Accuracy::Effort(effort), ..self }
    }

    /// Asks for exactly what a scan of every stored vector in `f64` would return. This replaces an
    /// earlier `recall` or `effort`.
    pub fn exact(self) -> Self {
        Self { accuracy: Accuracy::Exact, ..self }
    }

    /// Asks that with this `probability` no hit be more than `ratio` times as far as the true
    /// neighbour of its rank, whatever the data. Only an `srs` index can promise that. This replaces
    /// an earlier `recall`, `effort` or `exact`.
    pub fn guarantee(self, ratio: f64, probability: f64) -> Self {
        Self { accuracy: Accuracy::Guarantee(Guarantee { ratio, probability }), ..self }
    }

    /// With `false`, no vector of a segment is read. Hits are then chosen and ordered by distances
    /// that their one-byte codes give, and report those. Rows whose distances differ by less than the
    /// codes' error can change places, which lowers the recall a little. It does not go with `exact`
    /// or `guarantee`.
    pub fn rescore(self, rescore: bool) -> Self {
        Self { distances: if rescore { Distances::Measured } else { Distances::Estimated }, ..self }
    }

    /// Makes a requested recall hold for the `k` nearest of the hits of `count` stores, if each is
    /// searched like this. That costs more only where the vectors have hubs.
    pub fn shards(self, count: usize) -> Self {
        Self { shards: count, ..self }
    }

    /// Makes a search for a recall go on to `factor` times the effort at which it would have
    /// stopped. A factor that is large enough makes it scan, and one below 1 counts as 1.
    #[doc(hidden)]
    pub fn boost(self, factor: f32) -> Self {
        Self { boost: factor.max(1.0), ..self }
    }

    /// For studying an index: returns what it finds, though that be fewer than `k` hits.
    #[doc(hidden)]
    pub fn without_fallback(self) -> Self {
        Self { falls_back: false, ..self }
    }

    /// Uses the index of this name instead of the store's first.
    pub fn index(self, name: impl Into<String>) -> Self {
        Self { index: Some(name.into()), ..self }
    }

    /// Makes each hit bring its metadata.
    pub fn with_metadata(self) -> Self {
        Self { metadata: true, fields: None, ..self }
    }

    /// Makes each hit bring only these fields of its metadata, under the names given here. A name
    /// may be a path as a filter writes it, such as `author.name`.
    pub fn with_fields<S: Into<String>>(self, names: impl IntoIterator<Item = S>) -> Self {
        let names = indexmap::IndexSet::<String>::from_iter(names.into_iter().map(Into::into));
        let fields = names.into_iter().map(|name| (name.clone(), Path::readings(&name)));
        Self { metadata: true, fields: Some(fields.collect()), ..self }
    }

    /// Asks for the page after the one that gave this [`cursor`](Self::cursor), for the same query.
    /// No hit comes twice, and none is nearer than one of an earlier page.
    pub fn after(mut self, cursor: Cursor) -> Self {
        self.arrangement.after = Some(cursor);
        self
    }

    /// Where the page after these `hits` of this search begins. An empty page has no next, and nor has
    /// a search with diversity or without rescoring.
    pub fn cursor(&self, hits: &[Hit]) -> Option<Cursor> {
        let has_pages =
            self.arrangement.diversity.is_none() && self.distances == Distances::Measured;
        Cursor::behind(hits, self.arrangement.after.as_ref()).filter(|_| has_pages)
    }

    /// Makes `k` count groups of records that have the same value in `field`. The answer has the
    /// groups whose nearest records are nearest, each with its hits together: always `k` groups, or
    /// all if there are fewer. The records without a value are one group.
    ///
    /// The field is named as for [`Snapshot::facets`](crate::Snapshot::facets), and may hold no array
    /// or object.
    pub fn group_by(mut self, field: impl Into<String>) -> Self {
        self.arrangement.group_by = Some(field.into());
        self
    }

    /// The most hits from each [group](Self::group_by), instead of 1.
    pub fn per_group(mut self, hits: usize) -> Self {
        self.arrangement.per_group = Some(hits);
        self
    }

    /// Chooses hits that are far from each other, by maximal marginal relevance among the nearest
    /// [`candidates`](Self::candidates). With 0 only the distance from the query counts, and with 1 only
    /// that from the hits before. They come in the order of choosing, so the first is the nearest.
    pub fn diversity(mut self, weight: f64) -> Self {
        self.arrangement.diversity = Some(weight);
        self
    }

    /// How many of the nearest records [`diversity`](Self::diversity) chooses from, instead of four
    /// times `k` and at least 20.
    pub fn candidates(mut self, count: usize) -> Self {
        self.arrangement.candidates = Some(count);
        self
    }

    /// The most threads for [`search_many`](crate::Store::search_many), instead of the store's.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Lets a search of many queries be watched and cancelled through `progress`.
    pub fn progress(self, progress: &Progress) -> Self {
        Self { progress: Some(progress.clone()), ..self }
    }

    /// The recall that is asked for, unless the accuracy is set in another way or is exact.
    pub(crate) fn asked_recall(&self) -> Option<f64> {
        match self.accuracy {
            Accuracy::Recall(recall) if recall < 1.0 => Some(recall),
            _ => None,
        }
    }

    /// The search that finds the true neighbours of this one.
    pub(crate) fn for_truth(&self) -> Self {
        self.clone().exact().rescore(true)
    }

    /// The same hits, with true distances.
    pub(crate) fn for_check(&self) -> Self {
        let is_measured = self.distances == Distances::Measured;
        Self {
            distances: if is_measured { self.distances } else { Distances::Checked },
            ..self.clone()
        }
    }

    /// The same hits, without what belongs to one call.
    pub(crate) fn for_audit(&self) -> Self {
        Self { progress: None, threads: None, metadata: false, ..self.clone() }
    }

    /// Whether two searches for a recall can be made as one batch.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.has_same_truth(other)
            && (self.asked_recall(), &self.index, self.shards, self.distances)
                == (other.asked_recall(), &other.index, other.shards, other.distances)
    }

    pub(crate) fn index_in(&self, state: &State) -> Result<usize> {
        self.index.as_ref().map_or(Ok(0), |name| {
            let at = state.index_named(name)?;
            let problem = format!(
                "the index {name:?} is of words, and not of vectors; search it with search_text"
            );
            state.indexes[at]
                .spec
                .as_text()
                .map_or(Ok(at), |_| Err(Error::InvalidArgument(problem)))
        })
    }

    pub(crate) fn has_same_truth(&self, other: &Self) -> bool {
        (self.k, self.radius, &self.filter, &self.arrangement)
            == (other.k, other.radius, &other.filter, &other.arrangement)
    }

    /// Whether the answer is simply the k nearest.
    pub(crate) fn is_plain(&self) -> bool {
        self.arrangement == Arrangement::default()
    }

    pub(crate) fn is_in_order_of_distance(&self) -> bool {
        self.arrangement.group_by.is_none() && self.arrangement.diversity.is_none()
    }

    /// A plain search for `k` hits, with `misses` times the share of misses that this one allows.
    pub(crate) fn resized(&self, k: usize, misses: f64) -> Self {
        let accuracy = match self.accuracy {
            Accuracy::Recall(recall) if recall > 0.0 && recall < 1.0 => {
                Accuracy::Recall(1.0 - (1.0 - recall) * misses)
            }
            // Invalid ones stay so, and are reported.
            Accuracy::Effort(effort) if effort < self.k => {
                return Self { arrangement: Arrangement::default(), ..self.clone() };
            }
            Accuracy::Effort(effort) => {
                Accuracy::Effort((effort.saturating_mul(k) / self.k.max(1)).max(k))
            }
            other => other,
        };
        Self { k, accuracy, arrangement: Arrangement::default(), ..self.clone() }
    }

    /// The same search among those of its records that also match `filter`.
    pub(crate) fn among(self, filter: Filter) -> Self {
        Self { filter: Some(Filter::all(self.filter.into_iter().chain([filter]))), ..self }
    }

    /// What a hit shows of this metadata.
    pub(super) fn shown(&self, metadata: Metadata) -> Metadata {
        self.fields.as_ref().map(|fields| metadata.only(fields)).unwrap_or(metadata)
    }
}

/// A record that a search found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// Its key.
    pub key: Key,
    /// Its distance from the query, computed in `f64` from the stored vector, unless
    /// [`Search::rescore`] has asked for an estimate.
    pub distance: f64,
    /// Its metadata, if it has any and [`Search::with_metadata`] asked for it.
    pub metadata: Option<Metadata>,
    /// Under [`Search::group_by`], the value that its group shares, as JSON: `null` if there is none.
    pub group: Option<Box<str>>,
}

impl Hit {
    /// Nearest first, and ties by key.
    pub(super) fn order(&self, other: &Self) -> std::cmp::Ordering {
        self.distance.total_cmp(&other.distance).then_with(|| self.key.cmp(&other.key))
    }
}
