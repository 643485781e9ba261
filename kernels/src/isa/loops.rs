//! The loops that all instruction sets share. Each takes the arithmetic of one as a closure.

use crate::layout::Lanes;
use crate::prefetch::{prefetch_line, prefetch_span};
use crate::{CodeRows, LINE};

/// Scores rows four at a time, which shares the query's loads and the final additions among them.
/// `score` gets the number of lines, as a constant for short rows so that its loop disappears.
#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), expect(dead_code))]
#[inline(always)]
pub fn in_fours(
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

/// Scores the first `length` bytes of rows that are `stride` apart, `N` at a time.
#[inline(always)]
pub fn in_groups<const N: usize>(
    (bytes, stride, length): (&[u8], usize, usize),
    picks: &[u32],
    ahead: &[u32],
    out: &mut [i32],
    score: impl Fn([&[u8]; N]) -> [i32; N],
) {
    let request = |&row: &u32| prefetch_span(bytes, row as usize * stride, length);
    let row = |row: u32| &bytes[row as usize * stride..][..length];
    let ((groups, rest), (outs, rest_out)) =
        (picks.as_chunks::<N>(), out[..picks.len()].as_chunks_mut::<N>());
    let (early, late) = ahead.split_at(ahead.len().min(N * groups.len()) / N * N);
    let (mut early, mut rows) = (early.as_chunks::<N>().0.iter(), [&[][..]; N]);
    for (group, out) in groups.iter().zip(outs) {
        if let Some(group) = early.next() {
            group.iter().for_each(request);
        }
        (0..N).for_each(|lane| rows[lane] = row(group[lane]));
        *out = score(rows);
    }
    late.iter().for_each(request);
    if !rest.is_empty() {
        (0..N).for_each(|lane| rows[lane] = row(rest[lane.min(rest.len() - 1)]));
        rest_out.iter_mut().zip(score(rows)).for_each(|(out, score)| *out = score);
    }
}

/// The loop of `hamming_scan`. `measure` takes a block and the limit, and gives the rows within it and all the distances.
#[inline(always)]
pub fn scan(
    query: &[u8],
    blocks: &[Lanes],
    mut near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
    measure: impl Fn(&[u8], &[Lanes], u8) -> (u64, Lanes),
) {
    let mut limit = u8::MAX;
    for (number, block) in blocks.chunks_exact(query.len()).enumerate() {
        let (within, distances) = measure(query, block, limit);
        if within != 0 {
            let Some(next) = near(number, within, &distances) else { return };
            limit = next;
        }
    }
}

/// Does the work of `insert_all` with a kernel that inserts one value.
#[inline(always)]
pub fn one_by_one(
    values: impl Iterator<Item = u64>,
    cursor: &mut usize,
    mut insert: impl FnMut(u64) -> Option<usize>,
) -> usize {
    let mut new = 0;
    for value in values {
        if let Some(at) = insert(value) {
            (*cursor, new) = (at.min(*cursor), new + 1);
        }
    }
    new
}
