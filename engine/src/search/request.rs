//! What a search asks for, and what it gets.

use kithdb_indexes::Guarantee;

use crate::state::State;
use crate::{Filter, Key, Metadata, Progress, Result};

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
    pub(super) k: usize,
    pub(super) accuracy: Accuracy,
    pub(super) filter: Option<Filter>,
    pub(super) radius: f64,
    pub(super) progress: Option<Progress>,
    pub(super) index: Option<String>,
    pub(super) metadata: bool,
    pub(super) threads: Option<usize>,
    pub(super) shards: usize,
    pub(super) boost: f32,
    pub(super) falls_back: bool,
    pub(super) distances: Distances,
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
        Self { metadata: true, ..self }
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
        self.index.as_ref().map_or(Ok(0), |name| state.index_named(name))
    }

    pub(crate) fn has_same_truth(&self, other: &Self) -> bool {
        (self.k, self.radius, &self.filter) == (other.k, other.radius, &other.filter)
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
}
