//! Searching a tail: SRS says which rows are worth a true distance.

use kithdb_indexes::kernels::prefetch;
use kithdb_indexes::lsh::{SketchBlock, Stretch};

use super::top::Found;
use super::{Query, Searcher};
use crate::state::{Part, Tail};

/// Up to here, measuring every row costs little more than projecting the query.
const FEW_ROWS: u32 = 128;

impl Searcher {
    pub(super) fn search_tail<'a>(
        &mut self,
        tail: &'a Tail,
        part: u32,
        stretch: Stretch,
        query: &mut Query<'a>,
    ) {
        tail.count_search();
        let projector = tail.projector.as_ref().filter(|_| tail.rows() > FEW_ROWS);
        projector.inspect(|projector| projector.sketch(&query.point, &mut self.sketch));

        for (first, block) in (0..).step_by(SketchBlock::ROWS).zip(tail.blocks.iter()) {
            let within = projector.map_or(f64::INFINITY, |_| query.top.radius());
            let survivors = block.sketches.survivors(&self.sketch, query.metric, within, stretch);
            let live = set_bits(survivors).filter(|&at| !tail.deleted.contains(first + at));
            live.clone().take(4).for_each(|at| prefetch(&block.records[at as usize].vector));
            for at in live {
                let record = &block.records[at as usize];
                let (distance, key) = (query.distance_to(&record.vector), (&record.key).into());
                query.top.offer(Found { distance, key, part, row: first + at });
            }
        }
    }
}

fn set_bits(mask: u64) -> impl Iterator<Item = u32> + Clone {
    let nonzero = |mask: u64| (mask != 0).then_some(mask);
    std::iter::successors(nonzero(mask), move |mask| nonzero(mask & (mask - 1)))
        .map(u64::trailing_zeros)
}
