//! Kernels for NEON with the dot-product extension, which multiplies bytes and adds them up in one step.
//!
//! The processor must have the extension for any of them.

use std::arch::aarch64::*;
use std::arch::asm;

use bytemuck::{cast, cast_slice};

use super::loops::in_groups;
pub use super::neon::*;
use crate::{ByteRows, CodeRows, LINE, Line, Panel, Tile};

pub const NAME: &str = "neondot";

pub fn is_available() -> bool {
    super::neon::is_available() && std::arch::is_aarch64_feature_detected!("dotprod")
}

/// Adds to each lane of `sum` the products of its four bytes in `a` and `b`. Rust has no stable intrinsic
/// for it. The extension is named to the assembler alone, so that this can be inlined into the loops of `neon`.
///
/// The processor must have the extension.
#[inline(always)]
unsafe fn dot(mut sum: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
    // SAFETY: the caller's promise. It touches only these registers.
    unsafe {
        asm!(
            ".arch_extension dotprod",
            "sdot {sum:v}.4s, {a:v}.16b, {b:v}.16b",
            sum = inout(vreg) sum,
            a = in(vreg) a,
            b = in(vreg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sum
}

/// [`dot`], for a kernel that runs only where it can.
macro_rules! dot {
    () => {
        // SAFETY: each kernel of this module asks its callers for the extension.
        |sum, a, b| unsafe { dot(sum, a, b) }
    };
}

#[target_feature(enable = "neon")]
pub unsafe fn score<const DOT: bool, const NIBBLES: bool>(
    query: &[Line],
    rows: CodeRows<'_>,
    picks: &[u32],
    out: &mut [i32],
) {
    score_by::<DOT, NIBBLES, true>(query, rows, picks, out, dot!());
}

#[target_feature(enable = "neon")]
pub unsafe fn nibble_products(query: &[Line], rows: CodeRows<'_>, picks: &[u32], out: &mut [i32]) {
    score_by::<true, true, false>(query, rows, picks, out, dot!());
}

#[target_feature(enable = "neon")]
pub unsafe fn multiply(panel: &Panel, rows: [&[[u8; LINE]]; Panel::ROWS], out: &mut Tile) {
    multiply_by(panel, rows, out, dot!());
}

#[target_feature(enable = "neon")]
pub unsafe fn byte_products(
    query: &[Line],
    rows: ByteRows<'_>,
    picks: &[u32],
    ahead: &[u32],
    out: &mut [i32],
) {
    let (ByteRows { bytes, stride, signing }, elements) = (rows, cast_slice::<_, i8>(query));
    let Some(&(mut last)) = elements[..stride].last_chunk::<16>() else {
        return super::portable::byte_products(query, rows, picks, ahead, out);
    };
    // The last register ends with the row, and so may overlap the one before.
    let whole = (stride - 1) / 16;
    last[..16 * whole + 16 - stride].fill(0);
    let (shift, flip) = (vdupq_n_s8(-signing.shift().cast_signed()), vdupq_n_u8(signing.flip()));
    let signed =
        |stored: [u8; 16]| vreinterpretq_s8_u8(veorq_u8(vshlq_u8(cast(stored), shift), flip));
    let (query, dot) = (&elements.as_chunks::<16>().0[..whole], dot!());
    in_groups(
        (bytes, stride, stride),
        picks,
        ahead,
        out,
        #[inline(always)]
        |four: [&[u8]; 4]| {
            let mut sums = [vdupq_n_s32(0); 4];
            for (sum, row) in sums.iter_mut().zip(four) {
                *sum = dot(*sum, signed(*row.last_chunk().expect("it is as long")), cast(last));
            }
            for (at, &query) in query.iter().enumerate() {
                for (sum, row) in sums.iter_mut().zip(four) {
                    *sum = dot(*sum, signed(row.as_chunks().0[at]), cast(query));
                }
            }
            totals(sums)
        },
    );
}
