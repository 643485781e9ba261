//! Answering a query from a stored multi-index.

use kithdb_formats::Result;

use super::cell_order::CellOrder;
use super::file::MultiIndex;
use super::residual::{self, Query};
use crate::bank::{rank, unrank};
use crate::kernels::{LINE, prefetch, prefetch_row};
use crate::{Eligible, Index, PointCheck, Proposal, Request, Scratch};

/// The walk runs ahead by this many rows, whose codes are on their way from memory meanwhile.
const BATCH_ROWS: usize = 512;
/// The processor's own prefetcher takes over after the first rows of a large cell.
const PREFETCHED_ROWS: usize = 64;

/// The memory that multi-index searches reuse.
#[derive(Default)]
struct OpqScratch {
    position: Vec<f32>,
    rotated: Vec<f32>,
    squares: [Vec<f32>; 2],
    query: Query,
    cell_order: CellOrder,
    batch: Batch,
    shortlist: Shortlist,
}

/// The rows of some cells.
#[derive(Default)]
struct Batch {
    slots: Vec<u32>,
    /// For each, the squared distance from the query to its cell's centre.
    to_centres: Vec<f32>,
    dots: Vec<i32>,
}

impl Index for MultiIndex {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let OpqScratch { position, rotated, squares, query, cell_order, batch, shortlist } =
            scratch.of();
        let Request { k, effort, eligible, budget, .. } = *request;
        self.space.place_query(request.query, position);
        self.quantiser.rotation.products(position, rotated);
        self.quantiser.measure(rotated, squares);
        query.set(rotated);
        cell_order.start(squares);
        shortlist.start(self.shortlist_len(k, effort));
        rows.clear();

        let row_cost = 3 + 3 * (residual::stride(self.quantiser.width()) / LINE) as u64;
        let (mut passed, mut scored) = (0, 0);
        let cost = loop {
            let cost = self.quantiser.cost() + cell_order.cost() + passed as u64 * row_cost;
            if budget.is_some_and(|budget| cost > budget) {
                return Ok(Proposal { scored, cost });
            }
            self.gather(cell_order, effort.saturating_sub(scored).min(BATCH_ROWS), batch)?;
            if batch.slots.is_empty() {
                break cost;
            }
            passed += batch.slots.len();
            if passed > self.entries.len() {
                return Err(self.starts.corrupt(0, "the cells overlap"));
            }
            scored += self.score(query, eligible, batch, shortlist)?;
        };
        rows.extend(shortlist.finish());
        if rows.iter().any(|&row| row >= self.space.shape.rows) {
            return Err(self.entries.corrupt(0, "a row is out of range"));
        }
        Ok(Proposal { scored, cost })
    }

    fn check(&self) -> Result<()> {
        self.check_cells()
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        self.code_check()
    }

    fn describe(&self) -> String {
        let (centres, width) = (self.quantiser.centres(), self.quantiser.width());
        format!("{centres} x {centres} cells in {width} dimensions")
    }
}

impl MultiIndex {
    /// The rows to propose. They grow with the effort, so that the codes set no limit to recall,
    /// and faster where the codes are blind to more of what tells a cell's rows apart.
    fn shortlist_len(&self, k: usize, effort: usize) -> usize {
        let share = 1.0 / 128.0 + self.quantiser.lost.powi(2) / 2.0;
        2 * k + 8 + (effort as f32 * share) as usize
    }

    /// Replaces `batch` with the next whole cells, until it has `wanted` rows or the walk ends.
    fn gather(&self, cell_order: &mut CellOrder, wanted: usize, batch: &mut Batch) -> Result<()> {
        let (filled, stride) = (self.filled.all()?, residual::stride(self.quantiser.width()));
        let (starts, codes) = (self.starts.unverified(), self.codes.unverified());
        let entries = self.entries.unverified();
        batch.slots.clear();
        batch.to_centres.clear();
        while batch.slots.len() < wanted
            && let Some((cell, square)) =
                cell_order.next(filled, |cell| prefetch_row(starts, cell as u32, 1))
        {
            let slots = self.slots_of(cell)?;
            let (first, early) = (slots.start as usize, slots.len().min(PREFETCHED_ROWS));
            prefetch(&codes[first * stride..][..early * stride]);
            prefetch(&entries[first..][..early]);
            // Entries are not aligned to lines, so the last may lie in one more.
            prefetch_row(entries, (first + early).saturating_sub(1) as u32, 1);
            batch.slots.extend(slots);
            batch.to_centres.resize(batch.slots.len(), square);
        }
        Ok(())
    }

    /// Offers the eligible rows of `batch` to `shortlist`, and returns how many they were.
    fn score(
        &self,
        query: &Query,
        eligible: Eligible<'_>,
        batch: &mut Batch,
        shortlist: &mut Shortlist,
    ) -> Result<usize> {
        let Batch { slots, to_centres, dots } = batch;
        let entries = self.entries.gather(slots, 1)?;
        if !eligible.is_everything() {
            let mut kept = 0;
            for at in 0..slots.len() {
                (slots[kept], to_centres[kept]) = (slots[at], to_centres[at]);
                kept += usize::from(eligible.contains(entries[slots[at] as usize].row));
            }
            slots.truncate(kept);
        }
        let codes = self.codes.gather(slots, residual::stride(self.quantiser.width()))?;
        dots.resize(slots.len(), 0);
        query.products(codes, slots, dots);
        let scored = slots.iter().zip(&*to_centres).zip(&*dots);
        shortlist.extend(scored.map(|((&slot, &to_centre), &dot)| {
            let entry = &entries[slot as usize];
            rank(query.estimate(to_centre, entry, dot), entry.row)
        }));
        Ok(slots.len())
    }
}

/// The best rows so far, each as the [`rank`] of its estimate.
#[derive(Default)]
struct Shortlist {
    ranks: Vec<u64>,
    len: usize,
    /// No rank from this up can be among the best.
    bar: u64,
}

impl Shortlist {
    fn start(&mut self, len: usize) {
        self.ranks.clear();
        (self.len, self.bar) = (len, u64::MAX);
    }

    #[inline(always)]
    fn extend(&mut self, offered: impl ExactSizeIterator<Item = u64>) {
        // Every rank is written and few are kept, which takes no branch.
        let (mut kept, bar) = (self.ranks.len(), self.bar);
        self.ranks.resize(kept + offered.len(), 0);
        let ranks = &mut self.ranks[..];
        for rank in offered {
            ranks[kept] = rank;
            kept += usize::from(rank < bar);
        }
        self.ranks.truncate(kept);
        if kept >= 2 * self.len {
            self.trim();
        }
    }

    fn trim(&mut self) {
        if self.ranks.len() > self.len {
            self.bar = *self.ranks.select_nth_unstable(self.len).1;
            self.ranks.truncate(self.len);
        }
    }

    fn finish(&mut self) -> impl Iterator<Item = u32> {
        self.trim();
        self.ranks.iter().map(|&rank| unrank(rank).1)
    }
}

#[cfg(test)]
mod tests {
    use kithdb_formats::MetricKind;

    use crate::Request;
    use crate::testing::{Segment, embedded};

    #[test]
    fn a_few_proposed_rows_hold_the_neighbours_among_all_that_were_walked() {
        let (vectors, queries) = embedded(1500, 141, MetricKind::L2);
        let (segment, mut rows) = (Segment::new(vectors), Vec::new());
        let index = segment.index("opq:rounds=1,dimensions=31");
        assert_eq!(index.describe(), "19 x 19 cells in 32 dimensions");
        assert!(segment.recall(&*index, &queries, 1500) > 0.995);

        let request = segment.request(&queries[0], 10, 1500);
        let full = index.propose(&request, &mut <_>::default(), &mut rows).unwrap();
        assert!(full.scored == 1500 && rows.len() < 60, "{}", rows.len());
        let request = Request { budget: Some(full.cost / 2), ..request };
        let cut_short = index.propose(&request, &mut <_>::default(), &mut rows).unwrap();
        assert!(rows.is_empty() && cut_short.scored < 1500);
    }
}
