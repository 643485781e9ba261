//! Choosing among sixteen numbers with no branch.

use crate::isa::on;
use crate::{Isa, LANES};

impl Isa {
    /// A bit for each of `scores` that is at most `limit`.
    #[inline(always)]
    pub fn at_most(self, scores: &[i32; LANES], limit: i32) -> u16 {
        on!(self, at_most(scores, limit))
    }

    /// A bit for each lane in which `a` and `b` differ.
    #[inline(always)]
    pub fn differing(self, a: &[u32; LANES], b: &[u32; LANES]) -> u16 {
        let mut gaps = [0; LANES];
        (0..LANES).for_each(|lane| gaps[lane] = (a[lane] ^ b[lane] ^ 1 << 31) as i32);
        !self.at_most(&gaps, i32::MIN)
    }

    /// Copies the `values` whose bit is set to the front of `out`. The rest of `out` is undefined.
    #[inline(always)]
    pub fn compress(self, values: &[u32; LANES], bits: u16, out: &mut [u32; LANES]) {
        on!(self, compress(values, bits, out));
    }
}
