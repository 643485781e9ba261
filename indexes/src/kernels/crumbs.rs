//! Scoring rows of two-bit codes, called crumbs, by looking them up in pairs.
//!
//! Thirty-two rows form a group and lie side by side, a byte each for every four elements. So one
//! shuffle looks up a pair of crumbs for the whole group, and no sum has to cross lanes.

use super::{Isa, LANES};
#[cfg(target_arch = "x86_64")]
use super::{Level, avx2};

/// Eight elements of each row of a group: one cache line.
pub(crate) type Crumbs = [[u8; GROUP]; 2];

/// For each pair of those elements, the score of each value of its four bits.
pub(crate) type CrumbScores = [[u8; 16]; 4];

/// The most that a pair may score, so that the four of a line add up in a byte.
pub(crate) const TOP_SCORE: u8 = 63;

/// The rows of a group.
pub(crate) const GROUP: usize = 2 * LANES;

impl Isa {
    /// For each query, the sum of its `scores` for each row of `group`. Queries that come together
    /// share the unpacking.
    #[inline(always)]
    pub(crate) fn crumb_sums<const QUERIES: usize>(
        self,
        scores: [&[CrumbScores]; QUERIES],
        group: &[Crumbs],
    ) -> [[i32; GROUP]; QUERIES] {
        #[cfg(target_arch = "x86_64")]
        if self.0 != Level::Portable {
            // SAFETY: both levels above the portable one were detected together with AVX2.
            return unsafe { avx2::crumb_sums(scores, group) };
        }
        scores.map(|scores| portable_sums(scores, group))
    }
}

fn portable_sums(scores: &[CrumbScores], group: &[Crumbs]) -> [i32; GROUP] {
    let mut sums = [0; GROUP];
    let pairs = scores.as_flattened().as_chunks().0;
    for ([low, high], bytes) in pairs.iter().zip(group.as_flattened()) {
        for (sum, &byte) in sums.iter_mut().zip(bytes) {
            *sum += i32::from(low[usize::from(byte & 15)] + high[usize::from(byte >> 4)]);
        }
    }
    sums
}
