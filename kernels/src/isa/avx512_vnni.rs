//! Kernels for AVX-512 with VNNI, which multiplies bytes and adds them up in one step.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::avx512::score_with;
pub use super::avx512::*;
use super::loops::{in_fours, in_groups};
use crate::{BitRows, ByteRows, CodeRows, LANES, LINE, Line, Panel, Tile};

pub const NAME: &str = "avx512";
pub const GAINS_BY_NIBBLES: bool = false;

pub fn is_available() -> bool {
    super::avx512::is_available() && is_x86_feature_detected!("avx512vnni")
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,bmi2,popcnt")]
pub fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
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

    score_with!(add, start, query, rows, picks, out);
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,bmi2,popcnt")]
pub fn nibble_products(query: &[Line], rows: CodeRows<'_>, picks: &[u32], out: &mut [i32]) {
    score::<true, true>(query, rows, picks, out);
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,bmi2,popcnt")]
pub fn multiply(panel: &Panel, rows: [&[[u8; 64]]; Panel::ROWS], out: &mut Tile) {
    let mut sums = [cast::<_, [__m512i; 2]>(panel.debts); Panel::ROWS];
    for (line, steps) in panel.steps.chunks(LANES).enumerate() {
        // VNNI's first factor is unsigned, so the codes have 128 added. The debts make up for it.
        let mut raised = [[0i32; LANES]; Panel::ROWS];
        for (raised, row) in raised.iter_mut().zip(rows) {
            *raised = cast(_mm512_xor_si512(cast(row[line]), _mm512_set1_epi8(i8::MIN)));
        }
        for (step, queries) in (0..LANES).zip(steps) {
            for (sums, raised) in sums.iter_mut().zip(&raised) {
                let codes = _mm512_set1_epi32(raised[step]);
                sums[0] = _mm512_dpbusd_epi32(sums[0], codes, cast(queries[0]));
                sums[1] = _mm512_dpbusd_epi32(sums[1], codes, cast(queries[1]));
            }
        }
    }
    *out = cast(sums);
}

/// Line `line` of `row`, with zeros beyond its end.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,bmi2")]
fn load(row: &[u8], line: usize) -> __m512i {
    let present = _bzhi_u64(u64::MAX, row.len().saturating_sub(line * LINE).min(LINE) as u32);
    // SAFETY: the mask has only bytes of `row`, and the others are not touched.
    unsafe { _mm512_maskz_loadu_epi8(present, row.as_ptr().wrapping_add(line * LINE).cast()) }
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,bmi2,popcnt")]
pub fn byte_products(
    query: &[Line],
    rows: ByteRows<'_>,
    picks: &[u32],
    ahead: &[u32],
    out: &mut [i32],
) {
    let (ByteRows { bytes, stride, signing }, zero) = (rows, _mm512_setzero_si512());
    let (query, bias) = (&query[..stride.div_ceil(LINE)], _mm512_set1_epi8(i8::MIN));
    let (shift, kept) = (
        _mm_cvtsi32_si128(signing.shift().into()),
        _mm512_set1_epi8((u8::MAX >> signing.shift()) as i8),
    );
    // As in `score`, the codes have 128 added.
    let flip = _mm512_set1_epi8((signing.flip() ^ 128) as i8);
    let debt = query.iter().fold(zero, |sum, line| _mm512_dpbusd_epi32(sum, bias, cast(line.0)));
    in_groups(
        (bytes, stride, stride),
        picks,
        ahead,
        out,
        #[inline(always)]
        |four: [&[u8]; 4]| {
            let mut sums = [_mm512_sub_epi32(zero, debt); 4];
            for (line, query) in query.iter().enumerate() {
                for (sum, row) in sums.iter_mut().zip(four) {
                    let codes = _mm512_and_si512(_mm512_srl_epi16(load(row, line), shift), kept);
                    *sum = _mm512_dpbusd_epi32(*sum, _mm512_xor_si512(codes, flip), cast(query.0));
                }
            }
            totals(sums)
        },
    );
}

/// The first processors with VNNI cannot count the bits of a register.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vnni,bmi1,bmi2,popcnt")]
pub fn hamming(query: &[Line], rows: BitRows<'_>, picks: &[u32], ahead: &[u32], out: &mut [i32]) {
    if !is_x86_feature_detected!("avx512vpopcntdq") {
        return super::avx2::hamming(query, rows, picks, ahead, out);
    }
    // SAFETY: the one further instruction set has just been detected.
    unsafe { count_in_registers(query, rows, picks, ahead, out) }
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vpopcntdq,bmi1,bmi2")]
fn count_in_registers(
    query: &[Line],
    rows: BitRows<'_>,
    picks: &[u32],
    ahead: &[u32],
    out: &mut [i32],
) {
    let (length, whole) = (rows.length(), (rows.length() - 1) / LINE);
    let last_byte = 1 << ((length - 1) % LINE);
    let counted = _mm512_mask_set1_epi8(_mm512_set1_epi8(-1), last_byte, rows.last_mask() as i8);
    let (query, last) = (&query[..whole], cast(query[whole].0));
    in_groups(
        (rows.bytes, rows.stride, length),
        picks,
        ahead,
        out,
        #[inline(always)]
        |four: [&[u8]; 4]| {
            let mut sums = [_mm512_setzero_si512(); 4];
            for (sum, row) in sums.iter_mut().zip(four) {
                *sum = _mm512_popcnt_epi32(_mm512_and_si512(
                    _mm512_xor_si512(load(row, whole), last),
                    counted,
                ));
            }
            for (line, query) in query.iter().enumerate() {
                for (sum, row) in sums.iter_mut().zip(four) {
                    let differing =
                        _mm512_xor_si512(cast(row.as_chunks::<LINE>().0[line]), cast(query.0));
                    *sum = _mm512_add_epi32(*sum, _mm512_popcnt_epi32(differing));
                }
            }
            totals(sums)
        },
    );
}
