//! Kernels for AVX2. `vpmaddubsw` saturates at 16 bits, which two products of 127s just fit.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_ref, cast_slice};

use super::loops::{in_fours, one_by_one, scan};
use super::portable;
use crate::layout::Lanes;
use crate::prefetch::prefetch_line;
use crate::{
    BitRows, ByteRows, CodeRows, FLAG, GROUP, LANES, Line, PairScores, Panel, Tile, TwoBitLine,
};

pub const NAME: &str = "avx2";
pub const GAINS_BY_NIBBLES: bool = true;

pub fn is_available() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn vectorize<R>(body: impl FnOnce() -> R) -> R {
    body()
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
    if NIBBLES && !DOT {
        return nibble_squares(query, rows, picks, out);
    }
    let compare = |query: __m256i, codes: __m256i| match (DOT, NIBBLES) {
        (true, true) => _mm256_maddubs_epi16(codes, query),
        // The first factor must be unsigned, so the query's signs move to the codes.
        (true, false) => {
            _mm256_maddubs_epi16(_mm256_abs_epi8(query), _mm256_sign_epi8(codes, query))
        }
        (false, _) => {
            let gap = _mm256_abs_epi8(_mm256_sub_epi8(codes, query));
            _mm256_maddubs_epi16(gap, gap)
        }
    };
    let add = |sum, query, codes| add(sum, compare(query, codes));
    // SAFETY: this function has AVX2.
    unsafe { score_by::<NIBBLES>(query, rows, picks, out, _mm256_setzero_si256(), add) };
}

/// Scores rows by sums that begin at `start`, and to which `add` adds half a line of the query and of the codes.
///
/// # Safety
///
/// The processor must have AVX2. It names no instruction set, so that it becomes part of a caller that has more.
#[inline(always)]
pub unsafe fn score_by<const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
    start: __m256i,
    add: impl Fn(__m256i, __m256i, __m256i) -> __m256i,
) {
    let levels = *rows.levels.unwrap_or(&[0; 16]);
    in_fours(
        rows.lines(query),
        rows,
        picks,
        out,
        #[inline(always)]
        |lines, four| {
            let (query, mut sums) = (&query[..if NIBBLES { 2 * lines } else { lines }], [start; 4]);
            for line in 0..lines {
                for (sum, row) in sums.iter_mut().zip(four) {
                    for (half, codes) in halves(row[line]).into_iter().enumerate() {
                        if NIBBLES {
                            // SAFETY: the caller's promise.
                            let [low, high] = unsafe { expand(codes, levels) };
                            *sum = add(*sum, halves(query[2 * line].0)[half], low);
                            *sum = add(*sum, halves(query[2 * line + 1].0)[half], high);
                        } else {
                            *sum = add(*sum, halves(query[line].0)[half], codes);
                        }
                    }
                }
            }
            // SAFETY: the caller's promise.
            unsafe { totals(sums) }
        },
    );
}

/// With c half a level, (2c - q)^2 is 4c(c - q) + q^2. That needs no absolute value, and the eight
/// products c(c - q) that a line has for each lane add up in 16 bits.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn nibble_squares(query: &[Line], rows: CodeRows<'_>, picks: &[u32], out: &mut [i32]) {
    let levels = cast(_mm_srli_epi16::<1>(cast(*rows.levels.unwrap_or(&[0; 16]))));
    let squares = query.iter().fold(_mm256_setzero_si256(), |sum, line| {
        halves(line.0).into_iter().fold(sum, |sum, q| add(sum, _mm256_maddubs_epi16(q, q)))
    });
    let square: __m128i = cast(totals([squares; 4]));
    let term = |codes, query| _mm256_maddubs_epi16(codes, _mm256_sub_epi8(codes, query));
    let finish = move |sums| cast(_mm_add_epi32(_mm_slli_epi32::<2>(cast(sums)), square));
    nibble_sums(query, rows, picks, out, move |codes| expand(codes, levels), term, finish);
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn nibble_products(query: &[Line], rows: CodeRows<'_>, picks: &[u32], out: &mut [i32]) {
    let low = |codes| _mm256_and_si256(codes, _mm256_set1_epi8(15));
    let split = move |codes| [low(codes), low(_mm256_srli_epi16::<4>(codes))];
    let term = |codes, query| _mm256_maddubs_epi16(codes, query);
    nibble_sums(query, rows, picks, out, split, term, |sums| sums);
}

/// Adds up each row's terms, and lets `finish` make four scores of four sums. `split` turns a byte
/// into its two codes. The terms of one line must add up in 16 bits.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn nibble_sums(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
    split: impl Fn(__m256i) -> [__m256i; 2],
    term: impl Fn(__m256i, __m256i) -> __m256i,
    finish: impl Fn([i32; 4]) -> [i32; 4],
) {
    in_fours(
        rows.lines(query),
        rows,
        picks,
        out,
        #[inline(always)]
        |lines, four| {
            let (query, mut sums) = (&query[..2 * lines], [_mm256_setzero_si256(); 4]);
            for line in 0..lines {
                let (lows, highs) = (halves(query[2 * line].0), halves(query[2 * line + 1].0));
                for (sum, row) in sums.iter_mut().zip(four) {
                    let pairs = |half: usize| {
                        let [low, high] = split(halves(row[line])[half]);
                        _mm256_add_epi16(term(low, lows[half]), term(high, highs[half]))
                    };
                    *sum = add(*sum, _mm256_add_epi16(pairs(0), pairs(1)));
                }
            }
            finish(totals(sums))
        },
    );
}

#[inline(always)]
pub fn halves(line: [u8; 64]) -> [__m256i; 2] {
    cast(line)
}

/// Adds sixteen 16-bit `pairs` to eight 32-bit sums.
#[inline]
#[target_feature(enable = "avx2")]
fn add(sum: __m256i, pairs: __m256i) -> __m256i {
    _mm256_add_epi32(sum, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn totals([a, b, c, d]: [__m256i; 4]) -> [i32; 4] {
    // `vphaddd` would be shorter, and slower.
    let pair = |a, b| _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let (ab, cd) = (pair(a, b), pair(c, d));
    let all = _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
    cast(_mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256::<1>(all)))
}

#[target_feature(enable = "avx2")]
pub fn expand_nibbles(row: &[[u8; 64]], levels: &[u8; 16], out: &mut [[Line; 2]]) {
    for (codes, out) in row.iter().zip(out) {
        let [first, second]: [__m256i; 2] = cast(*codes);
        let (first, second) = (expand(first, *levels), expand(second, *levels));
        *out = cast([first[0], second[0], first[1], second[1]]);
    }
}

/// The levels that the low and the high halves of the bytes stand for.
#[inline]
#[target_feature(enable = "avx2")]
pub fn expand(codes: __m256i, levels: [u8; 16]) -> [__m256i; 2] {
    let levels = _mm256_broadcastsi128_si256(cast(levels));
    let level = |codes| _mm256_shuffle_epi8(levels, _mm256_and_si256(codes, _mm256_set1_epi8(15)));
    [level(codes), level(_mm256_srli_epi16::<4>(codes))]
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn insert_all(
    sorted: &mut [[u64; 8]],
    values: impl Iterator<Item = u64>,
    cursor: &mut usize,
) -> usize {
    if let Ok(sorted) = <&mut [_; 2]>::try_from(&mut *sorted) {
        return insert_in_registers(sorted, values, cursor);
    }
    if let Ok(sorted) = <&mut [_; 3]>::try_from(&mut *sorted) {
        return insert_in_registers(sorted, values, cursor);
    }
    one_by_one(values, cursor, |value| insert_sorted(sorted, value))
}

/// After an insertion, a slot whose item is above the new value holds the larger of that value and
/// its left neighbour. That needs no search and no branch.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn insert_in_registers<const BLOCKS: usize>(
    sorted: &mut [[u64; 8]; BLOCKS],
    values: impl Iterator<Item = u64>,
    cursor: &mut usize,
) -> usize {
    let (mut blocks, mut new) = ([[_mm256_setzero_si256(); 2]; BLOCKS], 0);
    for (block, &items) in blocks.iter_mut().zip(&*sorted) {
        let [first, second] = cast(items);
        *block = [flip(first), flip(second)];
    }
    for value in values {
        let (value, flag) =
            (flip(_mm256_set1_epi64x(value as i64)), _mm256_set1_epi64x(FLAG as i64));
        let mut same = _mm256_setzero_si256();
        for &four in blocks.as_flattened() {
            same =
                _mm256_or_si256(same, _mm256_cmpeq_epi64(_mm256_andnot_si256(flag, four), value));
        }
        if _mm256_movemask_epi8(same) != 0 {
            continue;
        }
        let mut carried = value;
        for four in blocks.as_flattened_mut() {
            let above = _mm256_cmpgt_epi64(*four, value);
            let turned = _mm256_permute4x64_epi64::<0b10_01_00_11>(choose(value, *four, above));
            (*four, carried) =
                (choose(*four, _mm256_blend_epi32::<3>(turned, carried), above), turned);
        }
        new += 1;
    }
    let mut flagged = 0u64;
    for (at, (items, [first, second])) in sorted.iter_mut().zip(blocks).enumerate() {
        *items = cast([flip(first), flip(second)]);
        let flags = |four| _mm256_movemask_pd(cast(_mm256_slli_epi64::<63>(four))) as u64;
        flagged |= (flags(first) | flags(second) << 4) << (8 * at);
    }
    *cursor = flagged.trailing_ones() as usize;
    new
}

/// Only signed numbers can be compared, so the top bits are flipped for that.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn flip(four: __m256i) -> __m256i {
    _mm256_xor_si256(four, _mm256_set1_epi64x(i64::MIN))
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn choose(no: __m256i, yes: __m256i, mask: __m256i) -> __m256i {
    cast(_mm256_blendv_pd(cast(no), cast(yes), cast(mask)))
}

/// Goes from the back and moves blocks up as it passes them. A binary search and a `memmove` would
/// each take longer, and most values belong near the back.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn insert_sorted(sorted: &mut [[u64; 8]], value: u64) -> Option<usize> {
    let items = sorted.as_flattened_mut();
    let Some(&last) = items.last() else { return Some(0) };
    let mut first = items.len() - 8;
    while first > 0 && items[first - 1] >= value {
        items.copy_within(first - 1..first + 7, first);
        first -= 8;
    }
    let (home, rest) = items[first..].split_first_chunk_mut::<8>().expect("it is a whole block");
    let (mut fours, wide) = (cast::<_, [__m256i; 2]>(*home), _mm256_set1_epi64x(value as i64));
    let (mut carried, mut before, mut same) = (wide, 0, 0);
    for four in &mut fours {
        let below = _mm256_cmpgt_epi64(flip(wide), flip(*four));
        let unflagged = _mm256_andnot_si256(_mm256_set1_epi64x(FLAG as i64), *four);
        same |= _mm256_movemask_pd(cast(_mm256_cmpeq_epi64(unflagged, wide)));
        before += _mm256_movemask_pd(cast(below)).count_ones() as usize;
        let turned = _mm256_permute4x64_epi64::<0b10_01_00_11>(choose(*four, wide, below));
        (*four, carried) = (choose(_mm256_blend_epi32::<3>(turned, carried), *four, below), turned);
    }
    if same != 0 {
        // Too rare to look for first. The blocks that were moved go back.
        if let Some(end) = rest.len().checked_sub(1) {
            rest.copy_within(1.., 0);
            rest[end] = last;
        }
        return None;
    }
    *home = cast(fours);
    Some(first + before)
}

#[target_feature(enable = "avx2")]
pub fn sum<const DOT: bool>(
    a: &[[f32; LANES]],
    b: &[[f32; LANES]],
    ahead: &[[u8; 64]],
) -> [f64; 4] {
    let mut sums = [_mm256_setzero_pd(); 4];
    for (line, (a, b)) in a.iter().zip(b).enumerate() {
        if line < ahead.len() {
            prefetch_line(ahead, line);
        }
        let (a, b): ([__m128; 4], [__m128; 4]) = (cast(*a), cast(*b));
        for at in 0..4 {
            let (a, b) = (_mm256_cvtps_pd(a[at]), _mm256_cvtps_pd(b[at]));
            let (a, b) = if DOT { (a, b) } else { (_mm256_sub_pd(a, b), _mm256_sub_pd(a, b)) };
            sums[at] = _mm256_add_pd(sums[at], _mm256_mul_pd(a, b));
        }
    }
    cast(_mm256_add_pd(_mm256_add_pd(sums[0], sums[2]), _mm256_add_pd(sums[1], sums[3])))
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn at_most(scores: &[i32; LANES], limit: i32) -> u16 {
    let [low, high]: [__m256i; 2] = cast(*scores);
    let above = |half| _mm256_movemask_ps(cast(_mm256_cmpgt_epi32(half, _mm256_set1_epi32(limit))));
    !(above(low) | above(high) << 8) as u16
}

#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub fn compress(values: &[u32; LANES], bits: u16, out: &mut [u32; LANES]) {
    /// For each byte, the positions of its set bits.
    static POSITIONS: [[u8; 8]; 256] = {
        let (mut table, mut at) = ([[0; 8]; 256], 0);
        while at < 256 * 8 {
            let (byte, bit): (usize, usize) = (at / 8, at % 8);
            table[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u8;
            at += 1;
        }
        table
    };
    let ([low, high], [low_bits, high_bits]) = (cast(*values), bits.to_le_bytes());
    let chosen = |half: __m256i, bits: u8| -> [u32; 8] {
        let positions = _mm_cvtsi64_si128(cast(POSITIONS[usize::from(bits)]));
        cast(_mm256_permutevar8x32_epi32(half, _mm256_cvtepu8_epi32(positions)))
    };
    out[..8].copy_from_slice(&chosen(low, low_bits));
    out[low_bits.count_ones() as usize..][..8].copy_from_slice(&chosen(high, high_bits));
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn multiply(panel: &Panel, rows: [&[[u8; 64]]; Panel::ROWS], out: &mut Tile) {
    for (rows, out) in rows.as_chunks::<2>().0.iter().zip(out.as_chunks_mut().0) {
        let [first, second] = rows.map(cast_slice::<_, [u8; 4]>);
        let mut sums = [[_mm256_setzero_si256(); 4]; 2];
        for ((queries, first), second) in panel.steps.iter().zip(first).zip(second) {
            for (sums, four) in sums.iter_mut().zip([first, second]) {
                // The first factor must be unsigned, so the codes' signs move to the queries.
                let codes = _mm256_set1_epi32(cast(*four));
                for (sum, queries) in sums.iter_mut().zip(cast::<_, [__m256i; 4]>(*queries)) {
                    let pairs = _mm256_maddubs_epi16(
                        _mm256_abs_epi8(codes),
                        _mm256_sign_epi8(queries, codes),
                    );
                    *sum = add(*sum, pairs);
                }
            }
        }
        *out = sums.map(cast);
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn multiply_nibbles(panel: &Panel, rows: &[Line], out: &mut Tile) {
    /// So many sums of two products of 15 and 127 fit 16 bits.
    const STEPS: usize = 8;
    let steps = panel.steps.as_chunks::<STEPS>().0;
    for (rows, out) in rows.chunks(2 * panel.lines()).zip(out.as_chunks_mut().0) {
        let (first, second) = rows.split_at(panel.lines());
        let [first, second] = [first, second].map(cast_slice::<_, [[u8; 4]; STEPS]>);
        *out = [[0; Panel::QUERIES]; 2];
        for ((steps, first), second) in steps.iter().zip(first).zip(second) {
            let mut pairs = [[_mm256_setzero_si256(); 4]; 2];
            for step in 0..STEPS {
                let codes = [first, second].map(|row| _mm256_set1_epi32(cast(row[step])));
                for (at, queries) in cast::<_, [__m256i; 4]>(steps[step]).into_iter().enumerate() {
                    for (pairs, codes) in pairs.iter_mut().zip(codes) {
                        pairs[at] =
                            _mm256_add_epi16(pairs[at], _mm256_maddubs_epi16(codes, queries));
                    }
                }
            }
            let sums = out.as_flattened_mut().as_chunks_mut::<8>().0;
            for (sum, &pairs) in sums.iter_mut().zip(pairs.as_flattened()) {
                *sum = cast(add(cast(*sum), pairs));
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn two_bit_sums<const QUERIES: usize>(
    scores: [&[PairScores]; QUERIES],
    group: &[TwoBitLine],
) -> [[i32; GROUP]; QUERIES] {
    /// The bytes of so many lines add up in 16 bits.
    const RUN: usize = 256;
    const LINES_AHEAD: usize = 48;
    let (zero, mask) = (_mm256_setzero_si256(), _mm256_set1_epi8(15));
    let mut sums = [[zero; 4]; QUERIES];
    for (first, group) in (0..).step_by(RUN).zip(group.chunks(RUN)) {
        let mut scores = scores;
        scores.iter_mut().for_each(|scores| *scores = &scores[first..][..group.len()]);
        // Each 16-bit lane has two rows. The odd one is added up twice, and taken out at the end.
        let (mut both, mut odd) = ([zero; QUERIES], [zero; QUERIES]);
        for (line, codes) in group.iter().enumerate() {
            prefetch_line(std::slice::from_ref(cast_ref(codes)), LINES_AHEAD);
            let [left, right]: [__m256i; 2] = cast(*codes);
            let pairs = [left, _mm256_srli_epi16::<4>(left), right, _mm256_srli_epi16::<4>(right)];
            for query in 0..QUERIES {
                let bytes = (0..4).fold(zero, |bytes, at| {
                    let table = _mm256_broadcastsi128_si256(cast(scores[query][line][at]));
                    let found = _mm256_shuffle_epi8(table, _mm256_and_si256(pairs[at], mask));
                    _mm256_add_epi8(bytes, found)
                });
                both[query] = _mm256_add_epi16(both[query], bytes);
                odd[query] = _mm256_add_epi16(odd[query], _mm256_srli_epi16::<8>(bytes));
            }
        }
        for ((sums, both), odd) in sums.iter_mut().zip(both).zip(odd) {
            let even = _mm256_sub_epi16(both, _mm256_slli_epi16::<8>(odd));
            let [first, third] = cast(_mm256_unpacklo_epi16(even, odd));
            let [second, fourth] = cast(_mm256_unpackhi_epi16(even, odd));
            for (sum, eight) in sums.iter_mut().zip([first, second, third, fourth]) {
                *sum = _mm256_add_epi32(*sum, _mm256_cvtepu16_epi32(eight));
            }
        }
    }
    std::array::from_fn(|query| cast(sums[query]))
}

/// The bits that are set in each half of a byte.
pub const ONES: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn hamming_scan(
    query: &[u8],
    blocks: &[Lanes],
    near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
) {
    let (table, low) = (_mm256_broadcastsi128_si256(cast(ONES)), _mm256_set1_epi8(15));
    let ones = |bytes| _mm256_shuffle_epi8(table, _mm256_and_si256(bytes, low));
    scan(query, blocks, near, |query, block, limit| {
        let mut sums = [_mm256_setzero_si256(); 2];
        for (&byte, &line) in query.iter().zip(block) {
            for (sum, codes) in sums.iter_mut().zip(cast::<_, [__m256i; 2]>(line)) {
                let differing = _mm256_xor_si256(codes, _mm256_set1_epi8(byte as i8));
                let high = _mm256_srli_epi16::<4>(differing);
                *sum = _mm256_adds_epu8(*sum, _mm256_add_epi8(ones(differing), ones(high)));
            }
        }
        let within = |sum| {
            let capped = _mm256_min_epu8(sum, _mm256_set1_epi8(limit as i8));
            u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(capped, sum)) as u32)
        };
        (within(sums[0]) | within(sums[1]) << 32, cast(sums))
    });
}

/// Without AVX2, in which the compiler would count by shuffles. That is slower on rows of a usual length.
#[target_feature(enable = "popcnt")]
pub fn hamming(query: &[Line], rows: BitRows<'_>, picks: &[u32], ahead: &[u32], out: &mut [i32]) {
    portable::hamming(query, rows, picks, ahead, out);
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn byte_products(
    query: &[Line],
    rows: ByteRows<'_>,
    picks: &[u32],
    ahead: &[u32],
    out: &mut [i32],
) {
    portable::byte_products(query, rows, picks, ahead, out);
}
