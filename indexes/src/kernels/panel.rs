//! Inner products of many queries with many rows, as a matrix product.
//!
//! Each query has a lane of its own, and a row is spread over all lanes four bytes at a time. So a
//! row is loaded once for all the queries, and no sum has to cross lanes.

use bytemuck::{Zeroable, cast_slice};

use super::{Isa, LANES, LINE, Level, Line};
#[cfg(target_arch = "x86_64")]
use super::{avx2, avx512};

/// Up to [`QUERIES`](Self::QUERIES) vectors of signed bytes, each from -127 to 127.
#[derive(Default)]
pub(crate) struct Panel {
    /// For each four elements, those of every query.
    pub(super) steps: Vec<[Line; 2]>,
    /// For each query, -128 times the sum of its elements.
    pub(super) debts: [i32; Self::QUERIES],
}

/// For each of some rows, its product with each query of a panel.
pub(crate) type Tile = [[i32; Panel::QUERIES]; Panel::ROWS];

impl Panel {
    pub const QUERIES: usize = 2 * LANES;
    /// With fewer queries, a whole panel costs more than taking them one by one.
    pub const FEWEST_QUERIES: usize = 10;
    /// The rows that are multiplied at once.
    pub const ROWS: usize = 8;

    /// Makes every query the zero vector of `dim` elements.
    pub fn reset(&mut self, dim: usize) {
        self.steps.clear();
        self.steps.resize(dim.div_ceil(4), Zeroable::zeroed());
        self.debts.fill(0);
    }

    pub fn set(&mut self, lane: usize, query: &[Line]) {
        for (step, four) in self.steps.iter_mut().zip(cast_slice::<_, [u8; 4]>(query)) {
            step[lane / LANES].0.as_chunks_mut().0[lane % LANES] = *four;
        }
        let sum: i32 = cast_slice::<_, i8>(query).iter().map(|&x| i32::from(x)).sum();
        self.debts[lane] = -128 * sum;
    }

    /// The lines of a row.
    #[inline(always)]
    pub(super) fn lines(&self) -> usize {
        self.steps.len().div_ceil(LANES)
    }
}

impl Isa {
    /// Multiplies `panel` with the rows `picks` of `table`, while it starts loading those `ahead`.
    #[inline(always)]
    pub(crate) fn multiply(
        self,
        panel: &Panel,
        table: &[u8],
        picks: &[u32; Panel::ROWS],
        ahead: &[u32],
        out: &mut Tile,
    ) {
        let (table, lines) = (table.as_chunks::<LINE>().0, panel.lines());
        let rows = picks.map(|row| &table[row as usize * lines..][..lines]);
        let request = |line: usize| {
            ahead.iter().for_each(|&row| super::prefetch_line(table, row as usize * lines + line));
        };
        match self.0 {
            Level::Portable => {
                (0..lines).for_each(request);
                rows.iter().zip(out).for_each(|(row, out)| *out = multiply_row(panel, row));
            }
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { avx2::multiply(panel, rows, request, out) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { avx512::multiply(panel, rows, request, out) },
        }
    }
}

fn multiply_row(panel: &Panel, row: &[[u8; LINE]]) -> [i32; Panel::QUERIES] {
    let mut sums = [0i32; Panel::QUERIES];
    for (step, codes) in panel.steps.iter().zip(cast_slice::<_, [i8; 4]>(row)) {
        for (sum, query) in sums.iter_mut().zip(cast_slice::<_, [i8; 4]>(step)) {
            let products = query.iter().zip(codes).map(|(&q, &x)| i32::from(q) * i32::from(x));
            *sum = sum.wrapping_add(products.sum());
        }
    }
    sums
}
