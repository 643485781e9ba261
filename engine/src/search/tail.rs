//! Searching a tail: SRS says which rows are worth a true distance.

use kithdb_formats::set_bits;
use kithdb_indexes::kernels::prefetch;
use kithdb_indexes::lsh::{SketchBlock, Stretch};

use super::top::Found;
use super::{Query, Searcher, Stop, Strategy};
use crate::Result;
use crate::filter::Expr;
use crate::state::{Part, Tail};

/// Up to here, measuring every row costs little more than projecting the query.
const FEW_ROWS: u32 = 128;

/// The tail being searched.
pub(super) struct TailTarget<'a> {
    pub tail: &'a Tail,
    /// Its number among the parts of the state.
    pub part: u32,
    pub stretch: Stretch,
    pub filter: Option<&'a Expr>,
}

impl Searcher {
    pub(super) fn search_tail<'a: 'q, 'q>(
        &mut self,
        target: &TailTarget<'a>,
        query: &mut Query<'q>,
    ) -> Result<()> {
        let TailTarget { tail, part, stretch, filter } = *target;
        tail.count_search();
        let projector =
            tail.projector.as_ref().filter(|_| tail.rows() > FEW_ROWS && stretch.is_finite());
        projector.inspect(|projector| projector.sketch(query.point(), &mut self.sketch));

        let masked = query.masked_in(part).copied();
        for (first, block) in (0..).step_by(SketchBlock::ROWS).zip(tail.blocks()) {
            let within = projector.map_or(f64::INFINITY, |_| query.top.radius());
            let survivors = block.sketches.survivors(&self.sketch, query.metric, within, stretch);
            let mut wanted = survivors & !tail.deleted.word(first as usize / 64);
            for at in set_bits(wanted) {
                let row = &block.rows[at as usize];
                if masked == Some(first + at)
                    || filter.is_some_and(|filter| !row.matches(filter, &mut self.term))
                {
                    wanted &= !(1 << at);
                } else {
                    prefetch(&row.record.vector);
                }
            }
            query.top.reserve(wanted.count_ones() as usize)?;
            for at in set_bits(wanted) {
                let record = &block.rows[at as usize].record;
                let (distance, key) = (query.measure(&record.vector, &[]), (&record.key).into());
                query.top.offer(Found { distance, key, part, row: first + at });
            }
        }
        query.examined = projector.map_or(0, |_| tail.rows() as usize);
        let eligible = || filter.map_or(tail.live(), |filter| tail.matching(filter).len());
        query.note(
            None,
            (projector.map_or(Strategy::Scan, |_| Strategy::Srs), Stop::Exhausted),
            || (tail.live(), eligible()),
        );
        Ok(())
    }
}
