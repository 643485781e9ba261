//! Scoring rows of two-bit codes by looking them up in pairs.
//!
//! Thirty-two rows form a group and lie side by side, a byte each for every four elements. So one
//! shuffle looks up a pair of elements for the whole group, and no sum has to cross lanes.

use crate::isa::on;
use crate::{GROUP, Isa, PairScores, TwoBitLine};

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
