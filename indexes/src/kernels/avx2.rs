//! Kernels for AVX2. `vpmaddubsw` saturates at 16 bits, which two products of 127s just fit.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_ref, cast_slice};

use super::crumbs::LINES_AHEAD;
use super::{CodeRows, Crumbs, GROUP, LANES, Line, Panel, Tile, in_fours};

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
pub fn sum<const DOT: bool>(
    a: &[[f32; LANES]],
    b: &[[f32; LANES]],
    ahead: &[[u8; 64]],
) -> [f64; 4] {
    let mut sums = [_mm256_setzero_pd(); 4];
    for (line, (a, b)) in a.iter().zip(b).enumerate() {
        if line < ahead.len() {
            super::prefetch_line(ahead, line);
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
pub fn multiply(
    panel: &Panel,
    rows: [&[[u8; 64]]; Panel::ROWS],
    request: impl Fn(usize),
    out: &mut Tile,
) {
    for (pair, (rows, out)) in rows.as_chunks::<2>().0.iter().zip(out.as_chunks_mut().0).enumerate()
    {
        (pair..panel.lines()).step_by(Panel::ROWS / 2).for_each(&request);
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
                    *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
                }
            }
        }
        *out = sums.map(cast);
    }
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn crumb_products(query: &[[u8; 16]], group: &[Crumbs]) -> [i32; GROUP] {
    let mut sums = [_mm256_setzero_si256(); 4];
    for (query, crumbs) in query.iter().zip(group) {
        let (query, lines): (&[[u8; 4]; 4], &[[u8; 64]; 2]) = (cast_ref(query), cast_ref(crumbs));
        (0..2).for_each(|half| super::prefetch_line(lines, half + LINES_AHEAD));
        for (sum, mut codes) in sums.iter_mut().zip(cast::<_, [__m256i; 4]>(*crumbs)) {
            let mut pairs = _mm256_setzero_si256();
            for &four in query {
                let crumb = _mm256_and_si256(codes, _mm256_set1_epi8(3));
                pairs = _mm256_add_epi16(
                    pairs,
                    _mm256_maddubs_epi16(crumb, _mm256_set1_epi32(cast(four))),
                );
                codes = _mm256_srli_epi16::<2>(codes);
            }
            *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)));
        }
    }
    cast(sums)
}
