//! Comparing a query with rows of one-byte or four-bit codes.

use crate::isa::on;
use crate::{CodeRows, Isa, LINE, Line};

/// How a query is compared with a row of codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// The inner product of signed bytes, each from -127 to 127.
    Dot,
    /// The squared distance between bytes, each from 0 to 127.
    SquaredL2,
}

impl Isa {
    /// Scores `query` against the first `out.len()` rows.
    pub fn score_all(self, op: Op, query: &[Line], rows: CodeRows<'_>, out: &mut [i32]) {
        const RUN: usize = 512;
        static CONSECUTIVE: [u32; RUN] = {
            let (mut rows, mut row) = ([0; RUN], 0);
            while row < RUN {
                rows[row] = row as u32;
                row += 1;
            }
            rows
        };
        let run_bytes = RUN * rows.lines(query) * LINE;
        for (bytes, out) in rows.bytes.chunks(run_bytes).zip(out.chunks_mut(RUN)) {
            self.score(op, query, CodeRows { bytes, ..rows }, &CONSECUTIVE[..out.len()], out);
        }
    }

    /// Sets `out[i]` to the score of `query` against row `picks[i]`.
    #[inline(always)]
    pub fn score(self, op: Op, query: &[Line], rows: CodeRows<'_>, picks: &[u32], out: &mut [i32]) {
        match (op, rows.levels.is_some()) {
            (Op::Dot, false) => on!(self, score::<true, false>(query, rows, picks, out)),
            (Op::Dot, true) => on!(self, score::<true, true>(query, rows, picks, out)),
            (Op::SquaredL2, false) => on!(self, score::<false, false>(query, rows, picks, out)),
            (Op::SquaredL2, true) => on!(self, score::<false, true>(query, rows, picks, out)),
        }
    }

    /// Replaces the 4-bit codes of `row` with the `levels` that they stand for.
    #[inline]
    pub fn expand_nibbles(self, row: &[[u8; LINE]], levels: &[u8; 16], out: &mut [[Line; 2]]) {
        on!(self, expand_nibbles(row, levels, out));
    }
}
