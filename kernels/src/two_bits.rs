//! Scoring rows of two-bit codes by looking them up in pairs.
//!
//! Thirty-two rows form a group and lie side by side, a byte each for every four elements. So one
//! shuffle looks up a pair of elements for the whole group, and no sum has to cross lanes.

use crate::isa::on;
use crate::{Isa, LANES};

/// Eight elements of each row of a group: one cache line.
pub type TwoBitLine = [[u8; GROUP]; 2];

/// For each pair of those elements, the score of each value of its four bits.
pub type PairScores = [[u8; 16]; 4];

/// The most that a pair may score, so that the four of a line add up in a byte.
pub const TOP_SCORE: u8 = 63;

/// The rows of a group.
pub const GROUP: usize = 2 * LANES;

impl Isa {
    /// For each query, the sum of its `scores` for each row of `group`. Queries that come together
    /// share the unpacking.
    #[inline(always)]
    pub fn two_bit_sums<const QUERIES: usize>(
        self,
        scores: [&[PairScores]; QUERIES],
        group: &[TwoBitLine],
    ) -> [[i32; GROUP]; QUERIES] {
        on!(self, two_bit_sums(scores, group))
    }
}
