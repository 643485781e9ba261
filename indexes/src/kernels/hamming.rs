//! Hamming distances from one binary code to many.
//!
//! A block holds the codes of 64 rows: its line j has byte j of each. So every byte lane sums the
//! distance of one row, and counting bits takes only a shuffle, which AVX2 has too.

use super::{Isa, LINE, Level};

/// One byte for each row of a block.
type Lanes = [u8; LINE];

impl Isa {
    /// Measures from `query` to the rows of `blocks`. A distance above 255 counts as 255.
    ///
    /// For each block with rows within the limit, `near` gets the block's number, a bit for each
    /// such row, and the distances. It returns the next limit, or `None` to stop. The first is 255.
    #[inline]
    pub(crate) fn hamming_scan(
        self,
        query: &[u8],
        blocks: &[Lanes],
        near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
    ) {
        match self.0 {
            Level::Portable => scan(query, blocks, near, portable),
            // SAFETY: an `Isa` exists only for a level that `available` detected.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { x86::avx2(query, blocks, near) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { x86::avx512(query, blocks, near) },
        }
    }
}

/// `measure` takes a block and the limit, and gives the rows within it and all the distances.
#[inline(always)]
fn scan(
    query: &[u8],
    blocks: &[Lanes],
    mut near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
    measure: impl Fn(&[u8], &[Lanes], u8) -> (u64, Lanes),
) {
    let mut limit = u8::MAX;
    for (number, block) in blocks.chunks_exact(query.len()).enumerate() {
        let (within, distances) = measure(query, block, limit);
        if within != 0 {
            let Some(next) = near(number, within, &distances) else { return };
            limit = next;
        }
    }
}

fn portable(query: &[u8], block: &[Lanes], limit: u8) -> (u64, Lanes) {
    let mut sums = [0u8; LINE];
    for (byte, line) in query.iter().zip(block) {
        for (sum, code) in sums.iter_mut().zip(line) {
            *sum = sum.saturating_add((byte ^ code).count_ones() as u8);
        }
    }
    (sums.iter().rev().fold(0, |within, &sum| within << 1 | u64::from(sum <= limit)), sums)
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{Lanes, scan};

    /// The bits that are set in each half of a byte.
    const ONES: [u8; 16] = [0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4];

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    pub fn avx2(
        query: &[u8],
        blocks: &[Lanes],
        near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
    ) {
        let (table, low) = (_mm256_broadcastsi128_si256(cast(ONES)), _mm256_set1_epi8(15));
        let ones = |bytes| _mm256_shuffle_epi8(table, _mm256_and_si256(bytes, low));
        scan(query, blocks, near, |query, block, limit| {
            let mut sums = [_mm256_setzero_si256(); 2];
            for (&byte, &line) in query.iter().zip(block) {
                for (sum, codes) in sums.iter_mut().zip(cast::<_, [__m256i; 2]>(line)) {
                    let differing = _mm256_xor_si256(codes, _mm256_set1_epi8(byte as i8));
                    let high = _mm256_srli_epi16::<4>(differing);
                    *sum = _mm256_adds_epu8(*sum, _mm256_add_epi8(ones(differing), ones(high)));
                }
            }
            let within = |sum| {
                let capped = _mm256_min_epu8(sum, _mm256_set1_epi8(limit as i8));
                u64::from(_mm256_movemask_epi8(_mm256_cmpeq_epi8(capped, sum)) as u32)
            };
            (within(sums[0]) | within(sums[1]) << 32, cast(sums))
        });
    }

    #[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2,popcnt")]
    pub fn avx512(
        query: &[u8],
        blocks: &[Lanes],
        near: impl FnMut(usize, u64, &Lanes) -> Option<u8>,
    ) {
        let (table, low) = (_mm512_broadcast_i32x4(cast(ONES)), _mm512_set1_epi8(15));
        let ones = |bytes| _mm512_shuffle_epi8(table, _mm512_and_si512(bytes, low));
        scan(query, blocks, near, |query, block, limit| {
            let mut sum = _mm512_setzero_si512();
            for (&byte, &line) in query.iter().zip(block) {
                let differing = _mm512_xor_si512(cast(line), _mm512_set1_epi8(byte as i8));
                let high = _mm512_srli_epi16::<4>(differing);
                sum = _mm512_adds_epu8(sum, _mm512_add_epi8(ones(differing), ones(high)));
            }
            (_mm512_cmple_epu8_mask(sum, _mm512_set1_epi8(limit as i8)), cast(sum))
        });
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::rng;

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
