//! Kernels for AVX-512 without VNNI: one cache line of codes is one register.

use std::arch::x86_64::*;

use bytemuck::cast;

pub use super::avx2::*;
use super::loops::{in_fours, one_by_one, scan};
use crate::layout::Lanes;
use crate::prefetch::prefetch_line;
use crate::{CodeRows, FLAG, LANES, Line};

pub const NAME: &str = "avx512bw";

pub fn is_available() -> bool {
    super::avx2::is_available()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,popcnt")]
pub fn vectorize<R>(body: impl FnOnce() -> R) -> R {
    body()
}

/// The body of `score`. `$add` adds to a sum what a line of the query and one of codes give.
macro_rules! score_with {
    ($add:ident, $start:expr, $query:ident, $rows:ident, $picks:ident, $out:ident) => {{
        let levels = _mm512_broadcast_i32x4(cast(*$rows.levels.unwrap_or(&[0; 16])));
        let level =
            |codes| _mm512_shuffle_epi8(levels, _mm512_and_si512(codes, _mm512_set1_epi8(15)));
        in_fours(
            $rows.lines($query),
            $rows,
            $picks,
            $out,
            #[inline(always)]
            |lines, four| {
                let query = &$query[..if NIBBLES { 2 * lines } else { lines }];
                let mut sums = [$start; 4];
                for line in 0..lines {
                    for (sum, row) in sums.iter_mut().zip(four) {
                        let codes = cast(row[line]);
                        if NIBBLES {
                            *sum = $add(*sum, &query[2 * line], level(codes));
                            let high = level(_mm512_srli_epi16::<4>(codes));
                            *sum = $add(*sum, &query[2 * line + 1], high);
                        } else {
                            *sum = $add(*sum, &query[line], codes);
                        }
                    }
                }
                totals(sums)
            },
        );
    }};
}
pub(super) use score_with;

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,popcnt")]
pub fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
    let zero = _mm512_setzero_si512();
    let add = |sum, query: &Line, codes| {
        let query = cast(query.0);
        let (unsigned, signed) = match (DOT, NIBBLES) {
            (true, true) => (codes, query),
            // The first factor must be unsigned, so the query's signs move to the codes.
            (true, false) => (
                _mm512_abs_epi8(query),
                _mm512_mask_sub_epi8(codes, _mm512_movepi8_mask(query), zero, codes),
            ),
            (false, _) => [_mm512_abs_epi8(_mm512_sub_epi8(codes, query)); 2].into(),
        };
        _mm512_add_epi32(
            sum,
            _mm512_madd_epi16(_mm512_maddubs_epi16(unsigned, signed), _mm512_set1_epi16(1)),
        )
    };
    score_with!(add, zero, query, rows, picks, out);
}

#[inline]
#[target_feature(enable = "avx512f,avx512dq")]
pub fn totals(sums: [__m512i; 4]) -> [i32; 4] {
    let pair = |a, b| _mm512_add_epi32(_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
    let (ab, cd) = (pair(sums[0], sums[1]), pair(sums[2], sums[3]));
    let all = _mm512_add_epi32(_mm512_unpacklo_epi64(ab, cd), _mm512_unpackhi_epi64(ab, cd));
    let all = _mm256_add_epi32(_mm512_castsi512_si256(all), _mm512_extracti64x4_epi64::<1>(all));
    cast(_mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256::<1>(all)))
}

/// After an insertion, each slot holds the median of its old item, its left neighbour and the new
/// value. That needs no search and no branch.
#[inline]
#[target_feature(enable = "avx512f")]
fn shift_in(items: __m512i, previous: __m512i, value: __m512i) -> __m512i {
    _mm512_min_epu64(_mm512_max_epu64(_mm512_alignr_epi64::<7>(items, previous), value), items)
}

#[inline]
#[target_feature(enable = "avx512f")]
fn matches(items: __m512i, value: __m512i) -> u8 {
    _mm512_testn_epi64_mask(_mm512_xor_si512(items, value), _mm512_set1_epi64(!FLAG as i64))
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,popcnt")]
pub fn insert_sorted(sorted: &mut [[u64; 8]], value: u64) -> Option<usize> {
    let first = sorted.partition_point(|block| block[7] < value);
    let (value, rest) = (_mm512_set1_epi64(value as i64), &mut sorted[first..]);
    let Some(home) = rest.first().map(|&block| cast(block)) else { return Some(8 * first) };
    if matches(home, value) != 0 {
        return None;
    }
    let mut previous = _mm512_setzero_si512();
    for block in rest {
        let items = cast(*block);
        (*block, previous) = (cast(shift_in(items, previous, value)), items);
    }
    Some(8 * first + _mm512_cmplt_epu64_mask(home, value).count_ones() as usize)
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,popcnt")]
pub fn insert_all(
    sorted: &mut [[u64; 8]],
    values: impl Iterator<Item = u64>,
    cursor: &mut usize,
) -> usize {
    macro_rules! in_registers {
        ($($blocks:literal)*) => {$(
            if let Ok(sorted) = <&mut [_; $blocks]>::try_from(&mut *sorted) {
                return insert_in_registers(sorted, values, cursor);
            }
        )*};
    }
    in_registers!(2 3 4 6 8 12);
    one_by_one(values, cursor, |value| insert_sorted(sorted, value))
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,popcnt")]
fn insert_in_registers<const BLOCKS: usize>(
    sorted: &mut [[u64; 8]; BLOCKS],
    values: impl Iterator<Item = u64>,
    cursor: &mut usize,
) -> usize {
    let (mut blocks, mut new) = ([_mm512_setzero_si512(); BLOCKS], 0);
    blocks.iter_mut().zip(&*sorted).for_each(|(block, &items)| *block = cast(items));
    for value in values {
        let (value, mut previous) = (_mm512_set1_epi64(value as i64), _mm512_setzero_si512());
        let nearest = blocks.iter().map(|&items| _mm512_xor_si512(items, value));
        let nearest = nearest.fold(_mm512_set1_epi64(-1), |a, b| _mm512_min_epu64(a, b));
        if matches(nearest, previous) == 0 {
            for items in &mut blocks {
                (*items, previous) = (shift_in(*items, previous, value), *items);
            }
            new += 1;
        }
    }
    let mut unflagged = 1u128 << (8 * BLOCKS);
    for (at, (block, items)) in sorted.iter_mut().zip(blocks).enumerate() {
        *block = cast(items);
        unflagged |=
            u128::from(_mm512_testn_epi64_mask(items, _mm512_set1_epi64(FLAG as i64))) << (8 * at);
    }
    *cursor = unflagged.trailing_zeros() as usize;
    new
}

#[target_feature(enable = "avx512f")]
pub fn sum<const DOT: bool>(
    a: &[[f32; LANES]],
    b: &[[f32; LANES]],
    ahead: &[[u8; 64]],
) -> [f64; 4] {
    let mut sums = [_mm512_setzero_pd(); 2];
    for (line, (a, b)) in a.iter().zip(b).enumerate() {
        if line < ahead.len() {
            prefetch_line(ahead, line);
        }
        let (a, b): ([__m256; 2], [__m256; 2]) = (cast(*a), cast(*b));
        for at in 0..2 {
            let (a, b) = (_mm512_cvtps_pd(a[at]), _mm512_cvtps_pd(b[at]));
            let (a, b) = if DOT { (a, b) } else { (_mm512_sub_pd(a, b), _mm512_sub_pd(a, b)) };
            sums[at] = _mm512_add_pd(sums[at], _mm512_mul_pd(a, b));
        }
    }
    let eight = _mm512_add_pd(sums[0], sums[1]);
    cast(_mm256_add_pd(_mm512_castpd512_pd256(eight), _mm512_extractf64x4_pd::<1>(eight)))
}

#[inline]
#[target_feature(enable = "avx512f")]
pub fn at_most(scores: &[i32; LANES], limit: i32) -> u16 {
    _mm512_cmple_epi32_mask(cast(*scores), _mm512_set1_epi32(limit))
}

#[inline]
#[target_feature(enable = "avx512f")]
pub fn compress(values: &[u32; LANES], bits: u16, out: &mut [u32; LANES]) {
    *out = cast(_mm512_maskz_compress_epi32(bits, cast(*values)));
}

#[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2,popcnt")]
pub fn hamming_scan(
    query: &[u8],
    blocks: &[Lanes],
    near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
) {
    let (table, low) = (_mm512_broadcast_i32x4(cast(ONES)), _mm512_set1_epi8(15));
    let ones = |bytes| _mm512_shuffle_epi8(table, _mm512_and_si512(bytes, low));
    scan(query, blocks, near, |query, block, limit| {
        let mut sum = _mm512_setzero_si512();
        for (&byte, &line) in query.iter().zip(block) {
            let differing = _mm512_xor_si512(cast(line), _mm512_set1_epi8(byte as i8));
            let high = _mm512_srli_epi16::<4>(differing);
            sum = _mm512_adds_epu8(sum, _mm512_add_epi8(ones(differing), ones(high)));
        }
        (_mm512_cmple_epu8_mask(sum, _mm512_set1_epi8(limit as i8)), cast(sum))
    });
}
