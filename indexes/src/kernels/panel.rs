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
    /// For each four elements, those of every query. Padded with zeros to whole half lines.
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
    /// Picks the first rows of a table.
    pub const IN_ORDER: [u32; Self::ROWS] = [0, 1, 2, 3, 4, 5, 6, 7];

    /// Makes every query the zero vector of `dim` elements.
    pub fn reset(&mut self, dim: usize) {
        self.steps.clear();
        self.steps.resize(dim.next_multiple_of(LINE / 2) / 4, Zeroable::zeroed());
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
    pub fn lines(&self) -> usize {
        self.steps.len().div_ceil(LANES)
    }
}

impl Isa {
    /// Multiplies `panel` with the rows `picks` of `table`.
    #[inline(always)]
    pub(crate) fn multiply(
        self,
        panel: &Panel,
        table: &[Line],
        picks: &[u32; Panel::ROWS],
        out: &mut Tile,
    ) {
        let (table, lines) = (cast_slice::<_, [u8; LINE]>(table), panel.lines());
        let rows = picks.map(|row| &table[row as usize * lines..][..lines]);
        match self.0 {
            Level::Portable => {
                rows.iter().zip(out).for_each(|(row, out)| *out = multiply_row(panel, row));
            }
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { avx2::multiply(panel, rows, out) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { avx512::multiply(panel, rows, out) },
        }
    }

    /// Whether [`multiply_nibbles`](Self::multiply_nibbles) is any faster than `multiply`.
    pub(crate) fn gains_by_nibbles(self) -> bool {
        self.name() == "avx2"
    }

    /// Multiplies `panel` with [`Panel::ROWS`] `rows`, whose bytes are from 0 to 15.
    #[inline(always)]
    pub(crate) fn multiply_nibbles(self, panel: &Panel, rows: &[Line], out: &mut Tile) {
        #[cfg(target_arch = "x86_64")]
        if self.0 == Level::Avx2 {
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            return unsafe { avx2::multiply_nibbles(panel, rows, out) };
        }
        self.multiply(panel, rows, &Panel::IN_ORDER, out);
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
