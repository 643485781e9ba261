//! Passing a segment's rows through the sieves of one or many queries.
//!
//! Once the radii are small, the scan turns rough: it reads only the high halves of the codes, and
//! comes back for the few rows that those leave in doubt.

use kithdb_formats::{Result, RowSet, set_bits};

use super::block::{Block, Buffers, PanelQueries};
use super::screen::{PanelFactors, Screen};
use super::{Bound, Codes, Sieve};
use crate::kernels::{Isa, LANES, Panel, prefetch, prefetch_item, prefetch_row};

/// The bytes of each half that are scored while as many more are on their way from memory.
const BLOCK_BYTES: usize = 16 << 10;

/// The rows to be scanned.
#[derive(Clone, Copy)]
pub struct Scanned<'a> {
    /// Their codes.
    pub codes: &'a Codes,
    /// Rows that are deleted or filtered out.
    pub excluded: &'a RowSet,
    /// The other rows, if they should be picked out.
    pub listed: Option<&'a [u32]>,
}

/// The memory that scans reuse.
#[derive(Default)]
pub struct Scanner {
    panel: Panel,
    picked: Picked,
    screen: Screen,
    buffers: Buffers,
}

impl Scanner {
    /// The queries that are best scanned for together.
    pub const QUERIES: usize = Panel::QUERIES;

    /// Passes every eligible row through each of `sieves`. No true neighbour is ruled out.
    pub fn scan(&mut self, scanned: Scanned<'_>, sieves: &mut [Sieve]) -> Result<()> {
        sieves.chunks_mut(Self::QUERIES).try_for_each(|sieves| self.pass(scanned, sieves))
    }

    fn pass(&mut self, scanned: Scanned<'_>, sieves: &mut [Sieve]) -> Result<()> {
        let (Scanned { codes, excluded, listed }, isa) = (scanned, Isa::best());
        if codes.are_bits() {
            return self.count_bits(scanned, sieves);
        }
        let mut together = None;
        if sieves.len() >= Panel::FEWEST_QUERIES {
            let mut panel_factors = PanelFactors::closed();
            self.panel.reset(codes.shape.dim);
            for (lane, sieve) in sieves.iter().enumerate() {
                self.panel.set(lane, &sieve.code.lines);
                panel_factors.set(lane, sieve.factors());
            }
            together = Some(PanelQueries { panel: &self.panel, panel_factors });
        }
        let mut pace = Pace::new(isa, sieves, together.is_some());
        if codes.packed().is_some() {
            pace.rough_from = usize::MAX;
        }
        let total = listed.map_or(codes.shape.rows as usize, <[u32]>::len);
        let size = (BLOCK_BYTES / codes.stride()).max(1).next_multiple_of(LANES);
        for first in (0..total).step_by(size) {
            let (ends, is_rough) =
                ([1, 2].map(|n| total.min(first + n * size)), pace.is_rough(first));
            let (both, bounds, slacks) = self.picked.pick(scanned, first, ends, is_rough)?;
            let (rows, next) = both.split_at(bounds.len());
            let doubts = isa.vectorize(
                #[inline(always)]
                || {
                    self.screen.fill(codes.shape.metric, bounds, slacks);
                    let (screen, buffers) = (&self.screen, &mut self.buffers);
                    let block = Block { isa, codes, rows, next, bounds, screen, excluded };
                    match (&mut together, is_rough) {
                        (Some(all), true) => block.sift_together::<true>(all, sieves, buffers),
                        (Some(all), false) => block.sift_together::<false>(all, sieves, buffers),
                        (None, true) => block.sift_each::<true>(sieves, buffers),
                        (None, false) => block.sift_each::<false>(sieves, buffers),
                    }
                },
            )?;
            if is_rough {
                pace.record(first, rows.len(), doubts);
            }
        }
        sieves.iter_mut().try_for_each(|sieve| sieve.settle(codes))
    }

    /// Each block of rows is read from memory once, for all the queries.
    fn count_bits(
        &mut self,
        Scanned { codes, excluded, listed }: Scanned<'_>,
        sieves: &mut [Sieve],
    ) -> Result<()> {
        const BLOCK: usize = 8 * LANES;
        let (total, isa) = (listed.map_or(codes.shape.rows as usize, <[u32]>::len), Isa::best());
        let (both, mut distances) = (&mut self.picked.rows, [0; BLOCK]);
        for first in (0..total).step_by(BLOCK) {
            let beyond = total.min(first + 2 * BLOCK);
            both.clear();
            match listed {
                Some(listed) => both.extend(&listed[first..beyond]),
                None => both.extend(first as u32..beyond as u32),
            }
            let (rows, mut ahead) = both.split_at(BLOCK.min(both.len()));
            for sieve in &mut *sieves {
                codes.hamming(
                    &sieve.code.lines,
                    rows,
                    std::mem::take(&mut ahead),
                    &mut distances,
                )?;
                for (rows, distances) in rows.chunks(LANES).zip(distances.as_chunks().0) {
                    let near = isa.at_most(distances, sieve.radius() as i32);
                    for (&row, at) in
                        set_bits(near.into()).map_while(|at| Some((rows.get(at as usize)?, at)))
                    {
                        if !excluded.contains(row) && sieve.masked != Some(row) {
                            sieve.offer_between(row, [distances[at as usize].into(); 2]);
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

/// Decides which blocks are scanned roughly. It changes the speed, and never the outcome.
struct Pace {
    rough_from: usize,
    queries: usize,
    /// So many rough tests save what it costs to come back for one row.
    doubt_cost: usize,
    /// What the latest rough tests have saved.
    credit: usize,
}

impl Pace {
    /// The rows of each query that credit is kept for.
    const MEMORY: usize = 256;

    fn new(isa: Isa, sieves: &[Sieve], in_panel: bool) -> Self {
        let k = sieves.iter().map(|sieve| sieve.k).max().unwrap_or(0);
        // A panel waits for arithmetic and not for memory, so it has less to gain.
        let doubt_cost = if in_panel { 32 } else { 6 };
        let k = if sieves.iter().all(|sieve| sieve.radius().is_finite()) { 0 } else { k };
        let gains = !in_panel || isa.gains_by_nibbles();
        let rough_from = if gains { k.saturating_mul(16 * doubt_cost) } else { usize::MAX };
        Self { rough_from, queries: sieves.len(), doubt_cost, credit: Self::MEMORY * sieves.len() }
    }

    fn is_rough(&self, first: usize) -> bool {
        first >= self.rough_from
    }

    fn record(&mut self, first: usize, rows: usize, doubts: usize) {
        let most = Self::MEMORY * self.queries;
        match (self.credit + rows * self.queries).checked_sub(doubts * self.doubt_cost) {
            Some(credit) => self.credit = credit.min(most),
            // Radii shrink with the logarithm of the rows seen, so it is no use to try again soon.
            None => (self.rough_from, self.credit) = (first + first / 2, most),
        }
    }
}

/// The rows of a block and of the next, and what is stored about those of the block.
#[derive(Default)]
struct Picked {
    rows: Vec<u32>,
    bounds: Vec<Bound>,
    slacks: Vec<f32>,
}

impl Picked {
    /// Verifies the pages that the block from `first` to `end` needs.
    fn pick<'a>(
        &'a mut self,
        Scanned { codes, listed, .. }: Scanned<'a>,
        first: usize,
        [end, beyond]: [usize; 2],
        is_rough: bool,
    ) -> Result<(&'a [u32], &'a [Bound], &'a [f32])> {
        let ((mut sections, width), slacks) =
            (codes.sections(is_rough), is_rough.then(|| &codes.halves().slacks));
        let Some(listed) = listed else {
            self.rows.clear();
            self.rows.extend(first as u32..beyond as u32);
            prefetch(&codes.bounds.unverified()[end..beyond]);
            slacks.inspect(|slacks| prefetch(&slacks.unverified()[end..beyond]));
            sections.try_for_each(|section| section.slice(first * width..end * width).map(drop))?;
            let slacks = slacks.map_or(Ok(&[][..]), |slacks| slacks.slice(first..end))?;
            return Ok((&self.rows, codes.bounds.slice(first..end)?, slacks));
        };
        let (rows, next) = listed[first..beyond].split_at(end - first);
        next.iter().for_each(|&row| prefetch_item(codes.bounds.unverified(), row));
        sections.try_for_each(|section| section.gather(rows, width).map(drop))?;
        let bounds = codes.bounds.gather(rows, 1)?;
        self.bounds.clear();
        self.bounds.extend(rows.iter().map(|&row| bounds[row as usize]));
        self.slacks.clear();
        if let Some(slacks) = slacks {
            next.iter().for_each(|&row| prefetch_row(slacks.unverified(), row, 1));
            let slacks = slacks.gather(rows, 1)?;
            self.slacks.extend(rows.iter().map(|&row| slacks[row as usize]));
        }
        Ok((&listed[first..beyond], &self.bounds, &self.slacks))
    }
}
