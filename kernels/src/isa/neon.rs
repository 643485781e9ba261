//! Kernels for NEON, which every 64-bit ARM processor has. A cache line of codes is four registers.

use std::arch::aarch64::*;

use bytemuck::{cast, cast_ref, cast_slice};

use super::loops::{in_fours, in_groups, scan};
pub use super::portable::*;
use crate::layout::Lanes;
use crate::prefetch::prefetch_line;
use crate::{BitRows, CodeRows, GROUP, LANES, LINE, Line, PairScores, Panel, Tile, TwoBitLine};

pub const NAME: &str = "neon";

pub fn is_available() -> bool {
    std::arch::is_aarch64_feature_detected!("neon")
}

/// Adds to each lane of `sum` the products of its four bytes in `a` and `b`. Two of them must fit 16 bits.
#[inline]
#[target_feature(enable = "neon")]
fn dot(sum: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
    vpadalq_s16(sum, vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b)))
}

/// The same, where it does not matter which lane a product goes to.
#[inline]
#[target_feature(enable = "neon")]
fn dot_to_any_lane(sum: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
    vpadalq_s16(sum, vmlal_high_s8(vmull_s8(vget_low_s8(a), vget_low_s8(b)), a, b))
}

#[target_feature(enable = "neon")]
pub fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
    score_by::<DOT, NIBBLES, true>(query, rows, picks, out, |sum, a, b| dot_to_any_lane(sum, a, b));
}

#[target_feature(enable = "neon")]
pub fn nibble_products(query: &[Line], rows: CodeRows<'_>, picks: &[u32], out: &mut [i32]) {
    score_by::<true, true, false>(query, rows, picks, out, |sum, a, b| dot_to_any_lane(sum, a, b));
}

/// Without `LEVELS`, four-bit codes stand for themselves.
#[inline]
#[target_feature(enable = "neon")]
pub fn score_by<const DOT: bool, const NIBBLES: bool, const LEVELS: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
    dot: impl Fn(int32x4_t, int8x16_t, int8x16_t) -> int32x4_t,
) {
    let levels = cast(*rows.levels.unwrap_or(&[0; 16]));
    let level = |codes| if LEVELS { vqtbl1q_u8(levels, codes) } else { codes };
    let add = |sum, query: uint8x16_t, codes: uint8x16_t| {
        let [a, b] = if DOT { [query, codes] } else { [vabdq_u8(query, codes); 2] };
        dot(sum, vreinterpretq_s8_u8(a), vreinterpretq_s8_u8(b))
    };
    in_fours(
        rows.lines(query),
        rows,
        picks,
        out,
        #[inline(always)]
        |lines, four| {
            let (query, mut sums) =
                (&query[..if NIBBLES { 2 * lines } else { lines }], [vdupq_n_s32(0); 4]);
            for line in 0..lines {
                for (sum, row) in sums.iter_mut().zip(four) {
                    for (at, codes) in quarters(row[line]).into_iter().enumerate() {
                        if NIBBLES {
                            let [low, high] = split(codes);
                            *sum = add(*sum, quarters(query[2 * line].0)[at], level(low));
                            *sum = add(*sum, quarters(query[2 * line + 1].0)[at], level(high));
                        } else {
                            *sum = add(*sum, quarters(query[line].0)[at], codes);
                        }
                    }
                }
            }
            totals(sums)
        },
    );
}

#[inline(always)]
fn quarters(line: [u8; LINE]) -> [uint8x16_t; 4] {
    cast(line)
}

/// The low and the high halves of the bytes.
#[inline]
#[target_feature(enable = "neon")]
fn split(codes: uint8x16_t) -> [uint8x16_t; 2] {
    [vandq_u8(codes, vdupq_n_u8(15)), vshrq_n_u8::<4>(codes)]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn totals([a, b, c, d]: [int32x4_t; 4]) -> [i32; 4] {
    cast(vpaddq_s32(vpaddq_s32(a, b), vpaddq_s32(c, d)))
}

#[target_feature(enable = "neon")]
pub fn expand_nibbles(row: &[[u8; LINE]], levels: &[u8; 16], out: &mut [[Line; 2]]) {
    for (codes, out) in row.iter().zip(out) {
        let mut lines = [[vdupq_n_u8(0); 4]; 2];
        for (at, codes) in quarters(*codes).into_iter().enumerate() {
            for (line, half) in lines.iter_mut().zip(split(codes)) {
                line[at] = vqtbl1q_u8(cast(*levels), half);
            }
        }
        *out = cast(lines);
    }
}

#[target_feature(enable = "neon")]
pub fn multiply(panel: &Panel, rows: [&[[u8; LINE]]; Panel::ROWS], out: &mut Tile) {
    multiply_by(panel, rows, out, |sum, a, b| dot(sum, a, b));
}

#[inline]
#[target_feature(enable = "neon")]
pub fn multiply_by(
    panel: &Panel,
    rows: [&[[u8; LINE]]; Panel::ROWS],
    out: &mut Tile,
    dot: impl Fn(int32x4_t, int8x16_t, int8x16_t) -> int32x4_t,
) {
    for (rows, out) in rows.as_chunks::<2>().0.iter().zip(out.as_chunks_mut::<2>().0) {
        let ([first, second], mut sums) =
            (rows.map(cast_slice::<_, i32>), [[vdupq_n_s32(0); 8]; 2]);
        for ((queries, &first), &second) in panel.steps.iter().zip(first).zip(second) {
            for (sums, four) in sums.iter_mut().zip([first, second]) {
                for (sum, &queries) in sums.iter_mut().zip(cast_ref::<_, [int8x16_t; 8]>(queries)) {
                    *sum = dot(*sum, queries, vreinterpretq_s8_s32(vdupq_n_s32(four)));
                }
            }
        }
        *out = cast(sums);
    }
}

/// The product of two `f32` is exact in `f64`, so fusing it with the addition changes no bit.
#[target_feature(enable = "neon")]
pub fn sum<const DOT: bool>(
    a: &[[f32; LANES]],
    b: &[[f32; LANES]],
    ahead: &[[u8; LINE]],
) -> [f64; 4] {
    let widen = |four| [vcvt_f64_f32(vget_low_f32(four)), vcvt_high_f64_f32(four)];
    let mut sums = [[vdupq_n_f64(0.0); 2]; 4];
    for (line, (a, b)) in a.iter().zip(b).enumerate() {
        if line < ahead.len() {
            prefetch_line(ahead, line);
        }
        let (a, b): ([float32x4_t; 4], [float32x4_t; 4]) = (cast(*a), cast(*b));
        for (at, sums) in sums.iter_mut().enumerate() {
            for ((sum, a), b) in sums.iter_mut().zip(widen(a[at])).zip(widen(b[at])) {
                let gap = vsubq_f64(a, b);
                *sum =
                    if DOT { vfmaq_f64(*sum, a, b) } else { vaddq_f64(*sum, vmulq_f64(gap, gap)) };
            }
        }
    }
    let pair = |at: usize| {
        vaddq_f64(vaddq_f64(sums[0][at], sums[2][at]), vaddq_f64(sums[1][at], sums[3][at]))
    };
    cast([pair(0), pair(1)])
}

/// Each byte's own bit among eight.
const WEIGHTS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];

#[inline]
#[target_feature(enable = "neon")]
pub fn at_most(scores: &[i32; LANES], limit: i32) -> u16 {
    let [a, b, c, d]: [int32x4_t; 4] = cast(*scores);
    let four = |scores| vreinterpretq_u16_u32(vcleq_s32(scores, vdupq_n_s32(limit)));
    let eight = |a, b| vreinterpretq_u8_u16(vuzp1q_u16(four(a), four(b)));
    let bits = vandq_u8(vuzp1q_u8(eight(a, b), eight(c, d)), cast(WEIGHTS));
    vaddvq_u16(vreinterpretq_u16_u8(vzip1q_u8(bits, vextq_u8::<8>(bits, bits))))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn compress(values: &[u32; LANES], bits: u16, out: &mut [u32; LANES]) {
    /// For each four bits, the bytes of the lanes that are set, and how many those lanes are.
    static CHOICES: [([u8; 16], u8); 16] = {
        let (mut table, mut at) = ([([0; 16], 0); 16], 0);
        while at < 16 * 16 {
            let (bits, lane, byte): (usize, usize, usize) = (at / 16, at / 4 % 4, at % 4);
            let before = (bits & ((1 << lane) - 1)).count_ones() as usize;
            table[bits].0[4 * before + byte] = (4 * lane + byte) as u8;
            table[bits].1 = bits.count_ones() as u8;
            at += 1;
        }
        table
    };
    let mut kept = 0;
    for (at, four) in quarters(cast(*values)).into_iter().enumerate() {
        let (bytes, count) = CHOICES[usize::from(bits >> (4 * at) & 15)];
        out[kept..][..4].copy_from_slice(&cast::<_, [u32; 4]>(vqtbl1q_u8(four, cast(bytes))));
        kept += usize::from(count).min(4);
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn two_bit_sums<const QUERIES: usize>(
    scores: [&[PairScores]; QUERIES],
    group: &[TwoBitLine],
) -> [[i32; GROUP]; QUERIES] {
    /// The bytes of so many lines add up in 16 bits.
    const RUN: usize = 256;
    const LINES_AHEAD: usize = 48;
    let mut sums = [[0; GROUP]; QUERIES];
    for (first, group) in (0..).step_by(RUN).zip(group.chunks(RUN)) {
        let (scores, mut shorts) =
            (scores.map(|it| &it[first..][..group.len()]), [[[vdupq_n_u16(0); 2]; 2]; QUERIES]);
        for (line, codes) in group.iter().enumerate() {
            prefetch_line(std::slice::from_ref(cast_ref(codes)), LINES_AHEAD);
            let bytes = quarters(cast(*codes));
            // Sixteen rows at a time.
            for half in 0..2 {
                let pairs = [split(bytes[half]), split(bytes[2 + half])];
                for (scores, shorts) in scores.iter().zip(&mut shorts) {
                    let found =
                        |at: usize| vqtbl1q_u8(cast(scores[line][at]), pairs[at / 2][at % 2]);
                    let (bytes, [low, high]) = (
                        vaddq_u8(vaddq_u8(found(0), found(1)), vaddq_u8(found(2), found(3))),
                        shorts[half],
                    );
                    shorts[half] = [vaddw_u8(low, vget_low_u8(bytes)), vaddw_high_u8(high, bytes)];
                }
            }
        }
        for (sums, shorts) in sums.iter_mut().zip(shorts) {
            sums.iter_mut()
                .zip(cast::<_, [u16; GROUP]>(shorts))
                .for_each(|(sum, short)| *sum += i32::from(short));
        }
    }
    sums
}

#[target_feature(enable = "neon")]
pub fn hamming_scan(
    query: &[u8],
    blocks: &[Lanes],
    near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
) {
    scan(query, blocks, near, |query, block, limit| {
        let mut sums = [vdupq_n_u8(0); 4];
        for (&byte, &line) in query.iter().zip(block) {
            for (sum, codes) in sums.iter_mut().zip(quarters(line)) {
                *sum = vqaddq_u8(*sum, vcntq_u8(veorq_u8(codes, vdupq_n_u8(byte))));
            }
        }
        let within = |at: usize| vandq_u8(vcleq_u8(sums[at], vdupq_n_u8(limit)), cast(WEIGHTS));
        let bits = vpaddq_u8(vpaddq_u8(within(0), within(1)), vpaddq_u8(within(2), within(3)));
        (cast(vget_low_u8(vpaddq_u8(bits, bits))), cast(sums))
    });
}

#[target_feature(enable = "neon")]
pub fn hamming(query: &[Line], rows: BitRows<'_>, picks: &[u32], ahead: &[u32], out: &mut [i32]) {
    let (query_bytes, length) = (cast_slice::<_, u8>(query), rows.length());
    let Some(&last) = query_bytes[..length].last_chunk::<16>() else {
        return super::portable::hamming(query, rows, picks, ahead, out);
    };
    // The last register ends with the row, and so may overlap the one before.
    let (whole, mut counted) = ((length - 1) / 16, [u8::MAX; 16]);
    counted[..16 * whole + 16 - length].fill(0);
    counted[15] = rows.last_mask();
    let query = &query_bytes.as_chunks::<16>().0[..whole];
    in_groups(
        (rows.bytes, rows.stride, length),
        picks,
        ahead,
        out,
        #[inline(always)]
        |four: [&[u8]; 4]| {
            let mut sums = [vdupq_n_u16(0); 4];
            for (sum, row) in sums.iter_mut().zip(four) {
                let differing =
                    veorq_u8(cast(*row.last_chunk::<16>().expect("it is as long")), cast(last));
                *sum = vpaddlq_u8(vcntq_u8(vandq_u8(differing, cast(counted))));
            }
            for (at, &query) in query.iter().enumerate() {
                for (sum, row) in sums.iter_mut().zip(four) {
                    *sum = vpadalq_u8(
                        *sum,
                        vcntq_u8(veorq_u8(cast(row.as_chunks::<16>().0[at]), cast(query))),
                    );
                }
            }
            let wide = |at: usize| vreinterpretq_s32_u32(vpaddlq_u16(sums[at]));
            totals([wide(0), wide(1), wide(2), wide(3)])
        },
    );
}
