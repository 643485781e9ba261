//! The inner loops, each for AVX-512 VNNI, AVX2 and any other processor, chosen at run time.
//!
//! All three give the same bits for the same input, so a store answers alike on every machine.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod crumbs;
mod float;
mod hamming;
mod lanes;
mod nibbles;
mod panel;
mod portable;
mod sorted;
mod tally;
#[cfg(test)]
mod tests;

use bytemuck::{Pod, Zeroable};
use once_cell::race::OnceBox;

pub(crate) use self::crumbs::{CrumbScores, Crumbs, GROUP, TOP_SCORE};
pub(crate) use self::lanes::LANES;
pub(crate) use self::panel::Panel;
pub(crate) use self::sorted::{FLAG, blocks_for};
pub(crate) use self::tally::{Bits, Tally, transpose};

/// The bytes of a cache line. A row of codes is a whole number of lines.
pub const LINE: usize = 64;

/// One aligned cache line of codes.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [u8; LINE]);

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// How a query is compared with a row of codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    /// The inner product of signed bytes, each from -127 to 127.
    Dot,
    /// The squared distance between bytes, each from 0 to 127.
    SquaredL2,
}

/// Rows of codes, end to end.
#[derive(Clone, Copy)]
pub(crate) struct CodeRows<'a> {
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
    pub fn of_bytes(bytes: &'a [u8]) -> Self {
        Self { bytes, levels: None, ahead: &[] }
    }

    /// The lines of a row that matches `query`.
    #[inline(always)]
    fn lines(&self, query: &[Line]) -> usize {
        if self.levels.is_some() { query.len() / 2 } else { query.len() }
    }
}

impl Isa {
    /// The best that this processor has, unless the variable `KITHDB_SIMD` names a lesser one.
    #[inline]
    pub fn best() -> Self {
        // Unlike a `LazyLock`, this has no lock that a `fork` could leave held.
        static BEST: OnceBox<Isa> = OnceBox::new();
        *BEST.get_or_init(|| {
            let (all, cap) = (Isa::available(), std::env::var("KITHDB_SIMD").unwrap_or_default());
            Box::new(
                all.iter().copied().find(|isa| isa.name() == cap).unwrap_or(all[all.len() - 1]),
            )
        })
    }

    /// Every instruction set that this processor has, slowest first.
    pub fn available() -> Vec<Self> {
        let candidates = [
            (Level::Portable, true),
            #[cfg(target_arch = "x86_64")]
            (Level::Avx2, avx2::is_available()),
            #[cfg(target_arch = "x86_64")]
            (Level::Avx512, avx512::is_available()),
        ];
        candidates.into_iter().filter_map(|(level, has)| has.then_some(Self(level))).collect()
    }

    /// `portable`, `avx2` or `avx512`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
        }
    }

    /// Runs `body` compiled for this instruction set, so that plain loops use its registers. The
    /// closure, and whatever it calls, must be `#[inline(always)]`.
    #[inline(always)]
    pub(crate) fn vectorize<R>(self, body: impl FnOnce() -> R) -> R {
        match self.0 {
            Level::Portable => body(),
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { avx2::vectorize(body) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { avx512::vectorize(body) },
        }
    }

    /// Scores `query` against the first `out.len()` rows.
    pub(crate) fn score_all(self, op: Op, query: &[Line], rows: CodeRows<'_>, out: &mut [i32]) {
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
    pub(crate) fn score(
        self,
        op: Op,
        query: &[Line],
        rows: CodeRows<'_>,
        picks: &[u32],
        out: &mut [i32],
    ) {
        macro_rules! specialise {
            ($kernel:ident) => {
                match (op, rows.levels.is_some()) {
                    (Op::Dot, false) => $kernel::score::<true, false>(query, rows, picks, out),
                    (Op::Dot, true) => $kernel::score::<true, true>(query, rows, picks, out),
                    (Op::SquaredL2, false) => {
                        $kernel::score::<false, false>(query, rows, picks, out)
                    }
                    (Op::SquaredL2, true) => $kernel::score::<false, true>(query, rows, picks, out),
                }
            };
        }
        match self.0 {
            Level::Portable => specialise!(portable),
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { specialise!(avx2) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { specialise!(avx512) },
        }
    }

    /// Replaces the 4-bit codes of `row` with the `levels` that they stand for.
    #[inline]
    pub(crate) fn expand_nibbles(
        self,
        row: &[[u8; LINE]],
        levels: &[u8; 16],
        out: &mut [[Line; 2]],
    ) {
        #[cfg(target_arch = "x86_64")]
        if self.0 != Level::Portable {
            // SAFETY: both levels above the portable one were detected together with AVX2.
            return unsafe { avx2::expand_nibbles(row, levels, out) };
        }
        row.iter().zip(out).for_each(|(codes, out)| *out = portable::expand(codes, levels));
    }
}

/// The nominal nanoseconds that it takes to fetch and score a row of `lines` lines from anywhere.
pub(crate) fn fetch_cost(lines: usize) -> u64 {
    12 + 4 * lines as u64
}

/// Starts loading `items` into the second-level cache, without waiting. That cache can have two to
/// three times as many lines on their way as the first.
#[inline(always)]
pub fn prefetch<T>(items: &[T]) {
    let start = items.as_ptr().cast::<u8>();
    // Items that do not start on a line can reach into one more.
    let bytes = size_of_val(items) + if items.is_empty() { 0 } else { start.addr() % LINE };
    (0..bytes.div_ceil(LINE)).for_each(|line| request(start.wrapping_add(line * LINE)));
}

/// Starts loading line `line` of `table`. One that does not exist does no harm.
#[inline(always)]
fn prefetch_line(table: &[[u8; LINE]], line: usize) {
    request(table.as_ptr().wrapping_add(line).cast());
}

#[inline(always)]
fn request(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has the instruction.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Starts loading row `row` of `table`, whose rows have `width` items. It need not exist.
#[inline(always)]
pub(crate) fn prefetch_row<T>(table: &[T], row: u32, width: usize) {
    let start = table.as_ptr().wrapping_add(row as usize * width).cast::<u8>();
    (0..(width * size_of::<T>()).div_ceil(LINE))
        .for_each(|line| request(start.wrapping_add(line * LINE)));
}

/// Starts loading item `at` of `table`, which may lie across two lines. It need not exist.
#[inline(always)]
pub(crate) fn prefetch_item<T>(table: &[T], at: u32) {
    let start = table.as_ptr().wrapping_add(at as usize).cast::<u8>();
    request(start);
    request(start.wrapping_add(size_of::<T>() - 1));
}

/// Scores rows four at a time, which shares the query's loads and the final additions among them.
/// `score` gets the number of lines, as a constant for short rows so that its loop disappears.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn in_fours(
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
