//! Hamming distances from one binary code to many.
//!
//! A block holds the codes of 64 rows: its line j has byte j of each. So every byte lane sums the
//! distance of one row, and counting bits takes only a shuffle, which AVX2 has too.

use crate::Isa;
use crate::isa::on;
use crate::layout::Lanes;

impl Isa {
    /// Measures from `query` to the rows of `blocks`. A distance above 255 counts as 255.
    ///
    /// For each block with rows within the limit, `near` gets the block's number, a bit for each
    /// such row, and the distances. It returns the next limit, or `None` to stop. The first is 255.
    #[inline]
    pub fn hamming_scan(
        self,
        query: &[u8],
        blocks: &[Lanes],
        near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
    ) {
        on!(self, hamming_scan(query, blocks, near));
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::tests::rng;

    #[test]
    fn every_instruction_set_counts_the_differing_bits() {
        let mut rng = rng(1);
        for bytes in [1, 5, 32, 64] {
            let query: Vec<u8> = (0..bytes).map(|_| rng.random()).collect();
            let blocks: Vec<Lanes> = (0..3 * bytes).map(|_| rng.random()).collect();
            let distance = |block: usize, lane: usize| {
                let pairs = query.iter().zip(&blocks[block * bytes..]);
                pairs.map(|(byte, line)| (byte ^ line[lane]).count_ones()).sum::<u32>().min(255)
            };
            let limit = 4 * bytes as u32 - 1;
            for isa in Isa::available() {
                let mut seen = Vec::new();
                isa.hamming_scan(&query, &blocks, |block, within, distances| {
                    for (lane, &found) in distances.iter().enumerate() {
                        assert_eq!(u32::from(found), distance(block, lane), "{isa:?}");
                        let is_near = block == 0 || distance(block, lane) <= limit;
                        assert_eq!(within >> lane & 1 == 1, is_near, "{isa:?}");
                    }
                    seen.push(block);
                    (block == 0).then_some(limit as u8)
                });
                assert_eq!(seen, [0, 1]);
            }
        }
    }
}
