//! Inner products of signed bytes with rows of four-bit numbers, from 0 to 15.
//!
//! Their products are small enough to be added up in 16 bits, which nearly doubles the speed of
//! instruction sets that have no dot product.

use crate::isa::on;
use crate::{CodeRows, Isa, Line};

const NUMBERS: [u8; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

impl Isa {
    /// Sets `out[i]` to the product of `query` with row `picks[i]` of `table`, while it starts
    /// loading the rows `ahead`. The layout is that of [`CodeRows`].
    #[inline(always)]
    pub fn nibble_products(
        self,
        query: &[Line],
        table: &[u8],
        picks: &[u32],
        ahead: &[u32],
        out: &mut [i32],
    ) {
        let rows = CodeRows { bytes: table, levels: Some(&NUMBERS), ahead };
        on!(self, nibble_products(query, rows, picks, out));
    }

    /// The same for rows of bytes whose high and low four bits lie in two tables.
    #[inline]
    pub fn split_products(
        self,
        query: &[Line],
        [high, low]: [&[u8]; 2],
        picks: &[u32],
        mut ahead: &[u32],
        out: &mut [i32],
    ) {
        const RUN: usize = 64;
        self.nibble_products(query, high, picks, ahead, out);
        let mut lows = [0; RUN];
        for (picks, out) in picks.chunks(RUN).zip(out.chunks_mut(RUN)) {
            let (now, later) = ahead.split_at(ahead.len().min(RUN));
            self.nibble_products(query, low, picks, now, &mut lows);
            for (out, low) in out.iter_mut().zip(&lows[..picks.len()]) {
                *out = (*out << 4).wrapping_add(*low);
            }
            ahead = later;
        }
        if !ahead.is_empty() {
            self.nibble_products(query, low, &[], ahead, &mut []);
        }
    }
}
