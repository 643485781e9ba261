//! Kernels for AVX-512 with VNNI: one cache line of codes is one register.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::float::LANES;
use super::{CodeRows, Line, avx2, in_fours};

pub fn is_available() -> bool {
    avx2::is_available()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512vnni")
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,bmi2,popcnt")]
pub fn vectorize<R>(body: impl FnOnce() -> R) -> R {
    body()
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,bmi2,popcnt")]
pub fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
    let levels = _mm512_broadcast_i32x4(cast(*rows.levels.unwrap_or(&[0; 16])));
    let level = |codes| _mm512_shuffle_epi8(levels, _mm512_and_si512(codes, _mm512_set1_epi8(15)));
    let (zero, bias) = (_mm512_setzero_si512(), _mm512_set1_epi8(i8::MIN));
    let add = |sum, query: &Line, codes| match (DOT, NIBBLES) {
        (true, true) => _mm512_dpbusd_epi32(sum, codes, cast(query.0)),
        (true, false) => _mm512_dpbusd_epi32(sum, _mm512_xor_si512(codes, bias), cast(query.0)),
        (false, _) => {
            let gap = _mm512_abs_epi8(_mm512_sub_epi8(codes, cast(query.0)));
            _mm512_dpbusd_epi32(sum, gap, gap)
        }
    };
    // VNNI's first factor is unsigned. Signed codes have 128 added, and the sums start in debt.
    let mut start = zero;
    if DOT && !NIBBLES {
        start = _mm512_sub_epi32(zero, query.iter().fold(zero, |sum, line| add(sum, line, zero)));
    }

    in_fours(
        rows.lines(query),
        rows,
        picks,
        out,
        #[inline(always)]
        |lines, four| {
            let query = &query[..if NIBBLES { 2 * lines } else { lines }];
            let mut sums = [start; 4];
            for line in 0..lines {
                for (sum, row) in sums.iter_mut().zip(four) {
                    let codes = cast(row[line]);
                    if NIBBLES {
                        *sum = add(*sum, &query[2 * line], level(codes));
                        *sum =
                            add(*sum, &query[2 * line + 1], level(_mm512_srli_epi16::<4>(codes)));
                    } else {
                        *sum = add(*sum, &query[line], codes);
                    }
                }
            }
            let pair =
                |a, b| _mm512_add_epi32(_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
            let (ab, cd) = (pair(sums[0], sums[1]), pair(sums[2], sums[3]));
            let all =
                _mm512_add_epi32(_mm512_unpacklo_epi64(ab, cd), _mm512_unpackhi_epi64(ab, cd));
            let all =
                _mm256_add_epi32(_mm512_castsi512_si256(all), _mm512_extracti64x4_epi64::<1>(all));
            cast(_mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256::<1>(all)))
        },
    );
}

/// After an insertion, each slot holds the median of its old item, its left neighbour and the new
/// value. That needs no search and no branch.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,bmi2,popcnt")]
pub fn insert_sorted(sorted: &mut [[u64; 8]], value: u64) -> usize {
    /// Up to here, passing over every block is cheaper than a mispredicted search.
    const SHORT: usize = 12;
    let first = match sorted.len() {
        0..=SHORT => 0,
        _ => sorted.partition_point(|block| block[7] < value),
    };
    let value = _mm512_set1_epi64(value as i64);
    let (mut previous, mut smaller) = (_mm512_setzero_si512(), first * 8);
    for block in &mut sorted[first..] {
        let items: __m512i = cast(*block);
        let left = _mm512_alignr_epi64::<7>(items, previous);
        *block = cast(_mm512_min_epu64(_mm512_max_epu64(left, value), items));
        smaller += _mm512_cmplt_epu64_mask(items, value).count_ones() as usize;
        previous = items;
    }
    smaller
}

#[target_feature(enable = "avx512f")]
pub fn sum<const DOT: bool>(a: &[[f32; LANES]], b: &[[f32; LANES]]) -> [f64; 4] {
    let mut sums = [_mm512_setzero_pd(); 2];
    for (a, b) in a.iter().zip(b) {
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
