//! Kernels for AVX2. `vpmaddubsw` saturates at 16 bits, which two products of 127s just fit.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::float::LANES;
use super::{CodeRows, Line, in_fours};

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
    let levels = *rows.levels.unwrap_or(&[0; 16]);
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
    let add = |sum, pairs| _mm256_add_epi32(sum, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
    let halves = |line: [u8; 64]| cast::<_, [__m256i; 2]>(line);

    in_fours(
        rows.lines(query),
        rows,
        picks,
        out,
        #[inline(always)]
        |lines, four| {
            let query = &query[..if NIBBLES { 2 * lines } else { lines }];
            let mut sums = [_mm256_setzero_si256(); 4];
            for line in 0..lines {
                for (sum, row) in sums.iter_mut().zip(four) {
                    for (half, codes) in halves(row[line]).into_iter().enumerate() {
                        if NIBBLES {
                            let [low, high] = expand(codes, levels);
                            *sum = add(*sum, compare(halves(query[2 * line].0)[half], low));
                            *sum = add(*sum, compare(halves(query[2 * line + 1].0)[half], high));
                        } else {
                            *sum = add(*sum, compare(halves(query[line].0)[half], codes));
                        }
                    }
                }
            }
            let [a, b, c, d] = sums;
            let all = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
            cast(_mm_add_epi32(_mm256_castsi256_si128(all), _mm256_extracti128_si256::<1>(all)))
        },
    );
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
fn expand(codes: __m256i, levels: [u8; 16]) -> [__m256i; 2] {
    let levels = _mm256_broadcastsi128_si256(cast(levels));
    let level = |codes| _mm256_shuffle_epi8(levels, _mm256_and_si256(codes, _mm256_set1_epi8(15)));
    [level(codes), level(_mm256_srli_epi16::<4>(codes))]
}

#[target_feature(enable = "avx2")]
pub fn sum<const DOT: bool>(a: &[[f32; LANES]], b: &[[f32; LANES]]) -> [f64; 4] {
    let mut sums = [_mm256_setzero_pd(); 4];
    for (a, b) in a.iter().zip(b) {
        let (a, b): ([__m128; 4], [__m128; 4]) = (cast(*a), cast(*b));
        for at in 0..4 {
            let (a, b) = (_mm256_cvtps_pd(a[at]), _mm256_cvtps_pd(b[at]));
            let (a, b) = if DOT { (a, b) } else { (_mm256_sub_pd(a, b), _mm256_sub_pd(a, b)) };
            sums[at] = _mm256_add_pd(sums[at], _mm256_mul_pd(a, b));
        }
    }
    cast(_mm256_add_pd(_mm256_add_pd(sums[0], sums[2]), _mm256_add_pd(sums[1], sums[3])))
}
