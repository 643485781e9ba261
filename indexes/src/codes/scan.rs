//! Passing a segment's rows through the sieves of one or many queries.

use kithdb_formats::{Result, RowSet, set_bits};

use super::screen::{Mesh, Screen};
use super::{Bound, Codes, Sieve};
use crate::Eligible;
use crate::kernels::{CodeRows, Isa, LANES, Op, Panel, prefetch_row};

/// The bytes of codes that are scored while as many more are on their way from memory.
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
    /// The rows of a block, and then those of the next.
    rows: Vec<u32>,
    bounds: Vec<Bound>,
    screen: Screen,
    dots: Vec<i32>,
}

/// Some rows whose codes in `table` have been verified.
struct Block<'a> {
    table: &'a [u8],
    rows: &'a [u32],
    next: &'a [u32],
    bounds: &'a [Bound],
    screen: &'a Screen,
    excluded: &'a RowSet,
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
        let (stride, in_panel) = (codes.stride(), sieves.len() >= Panel::FEWEST_QUERIES);
        let mut meshes = Mesh::<[f32; Panel::QUERIES]>::closed();
        if in_panel {
            self.panel.reset(codes.shape.dim);
            for (lane, sieve) in sieves.iter().enumerate() {
                self.panel.set(lane, &sieve.code.lines);
                meshes.set(lane, sieve.mesh());
            }
        }
        let total = listed.map_or(codes.shape.rows as usize, <[u32]>::len);
        let size = (BLOCK_BYTES / stride).max(1).next_multiple_of(LANES);
        for first in (0..total).step_by(size) {
            let (end, beyond) = (total.min(first + size), total.min(first + 2 * size));
            let (both, bounds) = match listed {
                Some(listed) => {
                    let (rows, next) = listed[first..beyond].split_at(end - first);
                    next.iter().for_each(|&row| prefetch_row(codes.bounds.unverified(), row, 1));
                    codes.codes.gather(rows, stride)?;
                    let all = codes.bounds.gather(rows, 1)?;
                    self.bounds.clear();
                    self.bounds.extend(rows.iter().map(|&row| all[row as usize]));
                    (&listed[first..beyond], &self.bounds[..])
                }
                None => {
                    self.rows.clear();
                    self.rows.extend(first as u32..beyond as u32);
                    crate::kernels::prefetch(&codes.bounds.unverified()[end..beyond]);
                    codes.codes.slice(first * stride..end * stride)?;
                    (&self.rows[..], codes.bounds.slice(first..end)?)
                }
            };
            let ((rows, next), table) = (both.split_at(end - first), codes.codes.unverified());
            isa.vectorize(
                #[inline(always)]
                || {
                    self.screen.fill(codes.shape.metric, bounds);
                    let mut block =
                        Block { table, rows, next, bounds, screen: &self.screen, excluded };
                    if in_panel {
                        return block.sift_together(isa, &self.panel, &mut meshes, sieves);
                    }
                    for sieve in &mut *sieves {
                        block.sift(isa, sieve, &mut self.dots);
                        block.next = &[];
                    }
                },
            );
        }
        Ok(())
    }
}

impl Block<'_> {
    #[inline(always)]
    fn sift(&self, isa: Isa, sieve: &mut Sieve, dots: &mut Vec<i32>) {
        dots.resize(self.rows.len().next_multiple_of(LANES), 0);
        let table = CodeRows { ahead: self.next, ..CodeRows::of_bytes(self.table) };
        isa.score(Op::Dot, &sieve.code.lines, table, self.rows, dots);
        let mesh = sieve.mesh();
        for (first, dots) in (0..).step_by(LANES).zip(dots.as_chunks::<LANES>().0) {
            let passed = self.screen.rows_passing(isa, first, &mesh, dots);
            for lane in set_bits(passed.into()).map(|lane| lane as usize) {
                self.offer(first + lane, sieve, dots[lane]);
            }
        }
    }

    #[inline(always)]
    fn sift_together(
        &self,
        isa: Isa,
        panel: &Panel,
        meshes: &mut Mesh<[f32; Panel::QUERIES]>,
        sieves: &mut [Sieve],
    ) {
        let (mut tile, mut next) =
            ([[0; Panel::QUERIES]; Panel::ROWS], self.next.chunks(Panel::ROWS));
        let in_use = u32::MAX >> (Panel::QUERIES - sieves.len());
        for (first, rows) in (0..).step_by(Panel::ROWS).zip(self.rows.chunks(Panel::ROWS)) {
            let picks = std::array::from_fn(|at| rows[at.min(rows.len() - 1)]);
            isa.multiply(panel, self.table, &picks, next.next().unwrap_or_default(), &mut tile);
            for (at, dots) in (first..first + rows.len()).zip(&tile) {
                let passed = self.screen.queries_passing(isa, at, meshes, dots) & in_use;
                for lane in set_bits(passed.into()).map(|lane| lane as usize) {
                    if self.offer(at, &mut sieves[lane], dots[lane]) {
                        meshes.set(lane, sieves[lane].mesh());
                    }
                }
            }
        }
    }

    /// Returns whether the sieve's radius shrank.
    #[inline(never)]
    fn offer(&self, at: usize, sieve: &mut Sieve, dot: i32) -> bool {
        let eligible = Eligible { excluded: self.excluded, masked: sieve.masked };
        let row = self.rows.get(at).filter(|&&row| eligible.contains(row));
        row.is_some_and(|&row| sieve.offer(row, &self.bounds[at], dot, 1.0))
    }
}
