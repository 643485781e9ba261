//! Choosing among sixteen numbers with no branch.

use super::Isa;
#[cfg(target_arch = "x86_64")]
use super::{Level, avx2, avx512};

/// The 32-bit numbers in a cache line.
pub(crate) const LANES: usize = 16;

impl Isa {
    /// A bit for each of `scores` that is at most `limit`.
    #[inline(always)]
    pub(crate) fn at_most(self, scores: &[i32; LANES], limit: i32) -> u16 {
        #[cfg(target_arch = "x86_64")]
        match self.0 {
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            Level::Avx512 => return unsafe { avx512::at_most(scores, limit) },
            // SAFETY: as above.
            Level::Avx2 => return unsafe { avx2::at_most(scores, limit) },
            Level::Portable => {}
        }
        scores.iter().rev().fold(0, |bits, &score| bits << 1 | u16::from(score <= limit))
    }

    /// A bit for each lane in which `a` and `b` differ.
    #[inline(always)]
    pub(crate) fn differing(self, a: &[u32; LANES], b: &[u32; LANES]) -> u16 {
        let mut gaps = [0; LANES];
        (0..LANES).for_each(|lane| gaps[lane] = (a[lane] ^ b[lane] ^ 1 << 31) as i32);
        !self.at_most(&gaps, i32::MIN)
    }

    /// Copies the `values` whose bit is set to the front of `out`. The rest of `out` is undefined.
    #[inline(always)]
    pub(crate) fn compress(self, values: &[u32; LANES], bits: u16, out: &mut [u32; LANES]) {
        #[cfg(target_arch = "x86_64")]
        match self.0 {
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            Level::Avx512 => return unsafe { avx512::compress(values, bits, out) },
            // SAFETY: as above.
            Level::Avx2 => return unsafe { avx2::compress(values, bits, out) },
            Level::Portable => {}
        }
        let mut kept = 0;
        for (lane, &value) in values.iter().enumerate() {
            out[kept % LANES] = value;
            kept += usize::from(bits >> lane & 1);
        }
    }
}
