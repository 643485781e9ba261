//! Comparing a query with rows of one-byte or four-bit codes.

use crate::isa::on;
use crate::prefetch::prefetch_line;
use crate::{Isa, LINE, Line};

/// How a query is compared with a row of codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// The inner product of signed bytes, each from -127 to 127.
    Dot,
    /// The squared distance between bytes, each from 0 to 127.
    SquaredL2,
}

/// Rows of codes, end to end.
#[derive(Clone, Copy)]
pub struct CodeRows<'a> {
    /// The rows.
    pub bytes: &'a [u8],
    /// If present, a row holds 4-bit codes that stand for these values, which must be even for a
    /// squared distance. The low halves of a line's bytes are 64 elements and the high halves the
    /// next 64, so a query is twice as long as a row.
    pub levels: Option<&'a [u8; 16]>,
    /// Rows to start loading meanwhile. Requested all at once, they would fill the queue to memory
    /// and stall the processor; spread over the arithmetic, they cost nearly nothing.
    pub ahead: &'a [u32],
}

impl<'a> CodeRows<'a> {
    /// Rows of whole bytes, with none to load ahead.
    pub fn of_bytes(bytes: &'a [u8]) -> Self {
        Self { bytes, levels: None, ahead: &[] }
    }

    /// The lines of a row that matches `query`.
    #[inline(always)]
    pub(crate) fn lines(&self, query: &[Line]) -> usize {
        if self.levels.is_some() { query.len() / 2 } else { query.len() }
    }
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

/// Scores rows four at a time, which shares the query's loads and the final additions among them.
/// `score` gets the number of lines, as a constant for short rows so that its loop disappears.
#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), expect(dead_code))]
#[inline(always)]
pub(crate) fn in_fours(
    lines: usize,
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
    score: impl Fn(usize, [&[[u8; LINE]]; 4]) -> [i32; 4],
) {
    let (mut few_picks, mut few_scores, len) = ([0; 4], [0; 4], picks.len());
    let (table, out) = (rows.bytes.as_chunks().0, &mut out[..len]);
    let (picks, scores) = match len {
        1..4 => {
            (0..4).for_each(|lane| few_picks[lane] = picks[lane.min(len - 1)]);
            (&few_picks[..], &mut few_scores[..])
        }
        _ => (picks, &mut *out),
    };
    macro_rules! run {
        ($lines:expr) => {{
            let request = |&row: &u32| {
                (0..$lines).for_each(|line| prefetch_line(table, row as usize * $lines + line));
            };
            // Asking twice for a row costs less than the branches that would avoid it.
            let (ahead, last_four) = (rows.ahead, rows.ahead.len().checked_sub(4));
            let request_four = |group: usize| {
                if let Some(last) = last_four {
                    ahead[(4 * group).min(last)..][..4].iter().for_each(request);
                }
            };
            if last_four.is_none() {
                ahead.iter().for_each(request);
            }
            for group in 0..picks.len().div_ceil(4) {
                request_four(group);
                // The last group overlaps the one before, so that there is no remainder.
                let at = (4 * group).min(picks.len() - 4);
                let four = &picks[at..at + 4];
                let row = |lane: usize| &table[four[lane] as usize * $lines..][..$lines];
                scores[at..at + 4]
                    .copy_from_slice(&score($lines, [row(0), row(1), row(2), row(3)]));
            }
            (picks.len().div_ceil(4)..ahead.len().div_ceil(4)).for_each(request_four);
        }};
    }
    match lines {
        1 => run!(1),
        2 => run!(2),
        3 => run!(3),
        4 => run!(4),
        _ => run!(lines),
    }
    if len < 4 {
        out.iter_mut().zip(few_scores).for_each(|(out, score)| *out = score);
    }
}
