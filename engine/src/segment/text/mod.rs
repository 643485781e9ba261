//! The text index of a segment or of some rows of a tail, as searches and filters use it.

mod live;

use kithdb_indexes::text::{Bm25, Clause, Collector, Found, Query, Ranker, Statistics, TextIndex};

use self::live::DeletedCounts;
use crate::{Error, Result};

pub(crate) struct SegmentText {
    pub index: TextIndex,
    counts: DeletedCounts,
}

impl SegmentText {
    pub fn new(index: TextIndex) -> Self {
        Self { index, counts: DeletedCounts::default() }
    }

    /// Looks up each clause.
    pub fn find(&self, query: &Query) -> Result<Vec<Found<'_>>> {
        let found = query.clauses.iter().map(|clause| self.index.find(clause));
        found.collect::<Result<_, _>>().map_err(|error| Error::building("memory".as_ref(), error))
    }

    /// Hands `visit` each row that matches, in order, even a deleted one.
    pub fn each_match(&self, query: &Query, visit: impl FnMut(u32)) -> Result<()> {
        // Any statistics will do, as the scores are thrown away.
        let holders = vec![0; query.clauses.iter().map(Clause::counts).sum()];
        let bm25 = Bm25::new(query, &Statistics { holders, ..Statistics::default() }, 0.0, 0.0);
        let found = self.find(query)?;
        Ranker::default()
            .rank((&self.index, &found), (query, &bm25), None, &mut EveryRow(visit))
            .map(drop)
    }
}

struct EveryRow<V>(V);

impl<V: FnMut(u32)> Collector for EveryRow<V> {
    type Error = Error;

    fn threshold(&self) -> f64 {
        0.0
    }

    fn admits(&mut self, _: u32) -> bool {
        true
    }

    fn collect(&mut self, row: u32, _: f64) -> Result<()> {
        (self.0)(row);
        Ok(())
    }
}
