//! Inner products of many queries with many rows, as a matrix product.
//!
//! Each query has a lane of its own, and a row is spread over all lanes four bytes at a time. So a
//! row is loaded once for all the queries, and no sum has to cross lanes.

use bytemuck::{Zeroable, cast_slice};

use crate::isa::on;
use crate::{Isa, LANES, LINE, Line};

/// Up to [`QUERIES`](Self::QUERIES) vectors of signed bytes, each from -127 to 127.
#[derive(Default)]
pub struct Panel {
    /// For each four elements, those of every query. Padded with zeros to whole half lines.
    pub(crate) steps: Vec<[Line; 2]>,
    /// For each query, -128 times the sum of its elements.
    pub(crate) debts: [i32; Self::QUERIES],
}

/// For each of some rows, its product with each query of a panel.
pub type Tile = [[i32; Panel::QUERIES]; Panel::ROWS];

impl Panel {
    /// Its lanes.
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

    /// Puts `query` in a lane.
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
    pub fn multiply(
        self,
        panel: &Panel,
        table: &[Line],
        picks: &[u32; Panel::ROWS],
        out: &mut Tile,
    ) {
        let (table, lines) = (cast_slice::<_, [u8; LINE]>(table), panel.lines());
        let rows = picks.map(|row| &table[row as usize * lines..][..lines]);
        on!(self, multiply(panel, rows, out));
    }

    /// Whether [`multiply_nibbles`](Self::multiply_nibbles) is any faster than `multiply`.
    pub fn gains_by_nibbles(self) -> bool {
        on!(self, GAINS_BY_NIBBLES)
    }

    /// Multiplies `panel` with [`Panel::ROWS`] `rows`, whose bytes are from 0 to 15.
    #[inline(always)]
    pub fn multiply_nibbles(self, panel: &Panel, rows: &[Line], out: &mut Tile) {
        match self.gains_by_nibbles() {
            true => on!(self, multiply_nibbles(panel, rows, out)),
            false => self.multiply(panel, rows, &Panel::IN_ORDER, out),
        }
    }
}
