//! Kernels in plain Rust, for the compiler to vectorise as the target allows.

use bytemuck::cast_slice;

use super::loops::{in_groups, one_by_one, scan};
use crate::layout::Lanes;
use crate::prefetch::prefetch_line;
use crate::{
    BitRows, ByteRows, CodeRows, FLAG, GROUP, LANES, LINE, Line, PairScores, Panel, Tile,
    TwoBitLine, prefetch_row,
};

pub const NAME: &str = "portable";
pub const GAINS_BY_NIBBLES: bool = false;

pub fn is_available() -> bool {
    true
}

#[inline]
pub fn vectorize<R>(body: impl FnOnce() -> R) -> R {
    body()
}

pub fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
    let levels = rows.levels.unwrap_or(&[0; 16]);
    let (table, lines) = (rows.bytes.as_chunks().0, rows.lines(query));
    rows.ahead.iter().for_each(|&row| prefetch_row(table, row, lines));
    for (&row, out) in picks.iter().zip(out) {
        *out = 0;
        for (line, codes) in table[row as usize * lines..][..lines].iter().enumerate() {
            let sum = if NIBBLES {
                let [Line(low), Line(high)] = expand(codes, levels);
                compare::<DOT>(&query[2 * line], &low) + compare::<DOT>(&query[2 * line + 1], &high)
            } else {
                compare::<DOT>(&query[line], codes)
            };
            // Codes from a damaged file can be out of range. They must not panic.
            *out = out.wrapping_add(sum);
        }
    }
}

pub fn nibble_products(query: &[Line], rows: CodeRows<'_>, picks: &[u32], out: &mut [i32]) {
    score::<true, true>(query, rows, picks, out);
}

pub fn expand_nibbles(row: &[[u8; LINE]], levels: &[u8; 16], out: &mut [[Line; 2]]) {
    row.iter().zip(out).for_each(|(codes, out)| *out = expand(codes, levels));
}

#[inline(always)]
fn expand(codes: &[u8; LINE], levels: &[u8; 16]) -> [Line; 2] {
    [0, 4].map(|shift| Line(codes.map(|code| levels[usize::from(code >> shift & 15)])))
}

#[inline(always)]
fn compare<const DOT: bool>(query: &Line, codes: &[u8; LINE]) -> i32 {
    let pairs = query.0.iter().zip(codes).map(|(&q, &x)| (i16::from(q as i8), i16::from(x as i8)));
    let factors = pairs.map(|(q, x)| if DOT { (q, x) } else { (q - x, q - x) });
    factors.map(|(a, b)| i32::from(a) * i32::from(b)).sum()
}

#[inline(always)]
pub fn insert_all(
    sorted: &mut [[u64; 8]],
    values: impl Iterator<Item = u64>,
    cursor: &mut usize,
) -> usize {
    one_by_one(values, cursor, |value| insert_sorted(sorted, value))
}

#[inline(always)]
pub fn insert_sorted(sorted: &mut [[u64; 8]], value: u64) -> Option<usize> {
    let sorted = sorted.as_flattened_mut();
    let at = sorted.partition_point(|&item| item < value);
    if at < sorted.len() {
        if sorted[at] & !FLAG == value {
            return None;
        }
        sorted.copy_within(at..sorted.len() - 1, at + 1);
        sorted[at] = value;
    }
    Some(at)
}

pub fn sum<const DOT: bool>(
    a: &[[f32; LANES]],
    b: &[[f32; LANES]],
    ahead: &[[u8; 64]],
) -> [f64; 4] {
    let mut lanes = [0.0; LANES];
    for (line, (a, b)) in a.iter().zip(b).enumerate() {
        if line < ahead.len() {
            prefetch_line(ahead, line);
        }
        for ((lane, &a), &b) in lanes.iter_mut().zip(a).zip(b) {
            *lane += term::<DOT>(a, b);
        }
    }
    std::array::from_fn(|at| (lanes[at] + lanes[at + 8]) + (lanes[at + 4] + lanes[at + 12]))
}

#[inline(always)]
pub fn term<const DOT: bool>(a: f32, b: f32) -> f64 {
    let (a, b) = (f64::from(a), f64::from(b));
    if DOT { a * b } else { (a - b) * (a - b) }
}

#[inline(always)]
pub fn at_most(scores: &[i32; LANES], limit: i32) -> u16 {
    scores.iter().rev().fold(0, |bits, &score| bits << 1 | u16::from(score <= limit))
}

#[inline(always)]
pub fn compress(values: &[u32; LANES], bits: u16, out: &mut [u32; LANES]) {
    let mut kept = 0;
    for (lane, &value) in values.iter().enumerate() {
        out[kept % LANES] = value;
        kept += usize::from(bits >> lane & 1);
    }
}

pub fn multiply(panel: &Panel, rows: [&[[u8; LINE]]; Panel::ROWS], out: &mut Tile) {
    rows.iter().zip(out).for_each(|(row, out)| *out = multiply_row(panel, row));
}

pub fn multiply_nibbles(panel: &Panel, rows: &[Line], out: &mut Tile) {
    let rows = cast_slice(rows).chunks(panel.lines());
    rows.zip(out).for_each(|(row, out)| *out = multiply_row(panel, row));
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

#[inline]
pub fn two_bit_sums<const QUERIES: usize>(
    scores: [&[PairScores]; QUERIES],
    group: &[TwoBitLine],
) -> [[i32; GROUP]; QUERIES] {
    scores.map(|scores| two_bit_sums_of_one(scores, group))
}

fn two_bit_sums_of_one(scores: &[PairScores], group: &[TwoBitLine]) -> [i32; GROUP] {
    let mut sums = [0; GROUP];
    let pairs = scores.as_flattened().as_chunks().0;
    for ([low, high], bytes) in pairs.iter().zip(group.as_flattened()) {
        for (sum, &byte) in sums.iter_mut().zip(bytes) {
            *sum += i32::from(low[usize::from(byte & 15)] + high[usize::from(byte >> 4)]);
        }
    }
    sums
}

pub fn hamming_scan(
    query: &[u8],
    blocks: &[Lanes],
    near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
) {
    scan(query, blocks, near, measure_block);
}

fn measure_block(query: &[u8], block: &[Lanes], limit: u8) -> (u64, Lanes) {
    let mut sums = [0u8; LINE];
    for (byte, line) in query.iter().zip(block) {
        for (sum, code) in sums.iter_mut().zip(line) {
            *sum = sum.saturating_add((byte ^ code).count_ones() as u8);
        }
    }
    (sums.iter().rev().fold(0, |within, &sum| within << 1 | u64::from(sum <= limit)), sums)
}

#[inline(always)]
pub fn hamming(query: &[Line], rows: BitRows<'_>, picks: &[u32], ahead: &[u32], out: &mut [i32]) {
    let (query, length) = (cast_slice::<_, u8>(query), rows.length());
    let (words, table) = ((length - 1) / 8, (rows.bytes, rows.stride, length));
    // The last word ends with the row, and so may overlap the one before.
    let last_word = |row: &[u8]| match row.last_chunk() {
        Some(&eight) => u64::from_be_bytes(eight),
        None => row.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    let mask = u64::MAX >> (64 * words + 64 - 8 * length) & (!0xFF | u64::from(rows.last_mask()));
    let (last, query) = (last_word(&query[..length]), &query.as_chunks().0[..words]);
    let differing = |(&a, &b): (&[u8; 8], &[u8; 8])| {
        (u64::from_ne_bytes(a) ^ u64::from_ne_bytes(b)).count_ones()
    };
    in_groups(
        table,
        picks,
        ahead,
        out,
        #[inline(always)]
        |[row]| {
            let whole: u32 = query.iter().zip(row.as_chunks().0).map(differing).sum();
            [(whole + ((last ^ last_word(row)) & mask).count_ones()) as i32]
        },
    );
}

#[inline(always)]
pub fn byte_products(
    query: &[Line],
    rows: ByteRows<'_>,
    picks: &[u32],
    ahead: &[u32],
    out: &mut [i32],
) {
    let (query, ByteRows { bytes, stride, signing }) = (cast_slice::<_, i8>(query), rows);
    in_groups(
        (bytes, stride, stride),
        picks,
        ahead,
        out,
        #[inline(always)]
        |[row]| {
            let products =
                query.iter().zip(row).map(|(&q, &x)| i32::from(q) * i32::from(signing.apply(x)));
            [products.fold(0, i32::wrapping_add)]
        },
    );
}
