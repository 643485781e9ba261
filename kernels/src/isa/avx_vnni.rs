//! Kernels for processors that have VNNI on the registers of AVX2, and no AVX-512.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_slice};

pub use super::avx2::*;
use crate::{CodeRows, Line, Panel, Tile};

pub const NAME: &str = "avxvnni";
pub const GAINS_BY_NIBBLES: bool = false;

pub fn is_available() -> bool {
    super::avx2::is_available() && is_x86_feature_detected!("avxvnni")
}

#[target_feature(enable = "avx2,avxvnni,bmi1,bmi2,popcnt")]
pub fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
    let zero = _mm256_setzero_si256();
    let add = |sum, query, codes| match (DOT, NIBBLES) {
        (true, true) => _mm256_dpbusd_avx_epi32(sum, codes, query),
        (true, false) => {
            _mm256_dpbusd_avx_epi32(sum, _mm256_xor_si256(codes, _mm256_set1_epi8(i8::MIN)), query)
        }
        (false, _) => {
            let gap = _mm256_abs_epi8(_mm256_sub_epi8(codes, query));
            _mm256_dpbusd_avx_epi32(sum, gap, gap)
        }
    };
    // The first factor is unsigned. Signed codes have 128 added, and the sums start in debt.
    let mut start = zero;
    if DOT && !NIBBLES {
        let halves = query.iter().flat_map(|line| halves(line.0));
        start = _mm256_sub_epi32(zero, halves.fold(zero, |sum, half| add(sum, half, zero)));
    }
    // SAFETY: this function has AVX2.
    unsafe { score_by::<NIBBLES>(query, rows, picks, out, start, add) };
}

#[inline]
#[target_feature(enable = "avx2,avxvnni,bmi1,bmi2,popcnt")]
pub fn nibble_products(query: &[Line], rows: CodeRows<'_>, picks: &[u32], out: &mut [i32]) {
    score::<true, true>(query, rows, picks, out);
}

#[target_feature(enable = "avx2,avxvnni,bmi1,bmi2,popcnt")]
pub fn multiply(panel: &Panel, rows: [&[[u8; 64]]; Panel::ROWS], out: &mut Tile) {
    for (rows, out) in rows.as_chunks::<2>().0.iter().zip(out.as_chunks_mut().0) {
        let [first, second] = rows.map(cast_slice::<_, i32>);
        let mut sums = [cast::<_, [__m256i; 4]>(panel.debts); 2];
        for ((queries, &first), &second) in panel.steps.iter().zip(first).zip(second) {
            for (sums, four) in sums.iter_mut().zip([first, second]) {
                let raised = _mm256_xor_si256(_mm256_set1_epi32(four), _mm256_set1_epi8(i8::MIN));
                for (sum, queries) in sums.iter_mut().zip(cast::<_, [__m256i; 4]>(*queries)) {
                    *sum = _mm256_dpbusd_avx_epi32(*sum, raised, queries);
                }
            }
        }
        *out = sums.map(cast);
    }
}
