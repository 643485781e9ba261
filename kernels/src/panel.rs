//! Inner products of many queries with many rows, as a matrix product.
//!
//! Each query has a lane of its own, and a row is spread over all lanes four bytes at a time. So a
//! row is loaded once for all the queries, and no sum has to cross lanes.

use bytemuck::cast_slice;

use crate::isa::on;
use crate::{Isa, LINE, Line, Panel, Tile};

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
