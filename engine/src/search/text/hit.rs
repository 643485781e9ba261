//! What a search by words finds.

use kithdb_indexes::text::Snippet;

use super::fusion;
use crate::search::{Cursor, Hit, Search};
use crate::{Key, Metadata};

/// A record that a search by words or a hybrid search has found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ScoredHit {
    /// Its key.
    pub key: Key,
    /// Its BM25 score, or the fused one. Higher is better.
    pub score: f64,
    /// As for a [`Hit`].
    pub metadata: Option<Metadata>,
    /// As for a [`Hit`].
    pub group: Option<Box<str>>,
    /// If [`TextQuery::with_snippet`](crate::TextQuery::with_snippet) asked for it, and it has a text.
    pub snippet: Option<Snippet>,
    /// In a hybrid search, what the words gave it, if it was among their candidates.
    pub text: Option<Contribution>,
    /// The same for the vector.
    pub vector: Option<Contribution>,
    /// What it got beyond those two for being alone in having a rare word of the query.
    pub boost: f64,
}

/// What one side of a hybrid search gave a hit.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Contribution {
    /// Its place on that side, from 1. There is none for a record beyond the candidates.
    pub rank: Option<usize>,
    /// Its BM25 score, or its distance.
    pub value: f64,
    /// What that added to the fused score.
    pub share: f64,
}

impl ScoredHit {
    /// Of a hit whose distance is the negated score.
    pub(super) fn of(Hit { key, distance, metadata, group }: Hit) -> Self {
        Self {
            key,
            score: -distance,
            metadata,
            group,
            snippet: None,
            text: None,
            vector: None,
            boost: 0.0,
        }
    }
}

impl Search {
    /// [`cursor`](Self::cursor), for the hits of a search by words or a hybrid search.
    pub fn cursor_after(&self, hits: &[ScoredHit]) -> Option<Cursor> {
        let plain = |hit: &ScoredHit| Hit {
            key: hit.key.clone(),
            distance: -hit.score,
            metadata: None,
            group: hit.group.clone(),
        };
        let mut cursor = self.cursor(&Vec::from_iter(hits.iter().map(plain)))?;
        cursor.candidates = Some(fusion::default_candidates(self));
        Some(cursor)
    }
}
