//! Counting set bits for 256 rows at once.
//!
//! A counter's eight bits lie in eight registers, each of which has that bit for every row. Adding
//! is then plain logic, so one version serves every instruction set.

use std::ops::{BitAnd, BitOr, BitXor, Not};

use bytemuck::{Pod, Zeroable};

use crate::Isa;

/// One bit for each of a block of rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Bits(pub [u64; 4]);

/// A count from 0 to 255 for each row of a block, lowest bit first.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Tally([Bits; 8]);

impl Bits {
    /// The rows of a block.
    pub const ROWS: usize = 256;
    /// Every row.
    pub const ALL: Self = Self([u64::MAX; 4]);

    /// The first `rows` of the block.
    pub fn first(rows: usize) -> Self {
        let word = |word: usize| match rows.saturating_sub(64 * word) {
            64.. => u64::MAX,
            rows => (1 << rows) - 1,
        };
        Self(std::array::from_fn(word))
    }

    /// Whether any bit is set.
    #[inline(always)]
    pub fn any(self) -> bool {
        self.0[0] | self.0[1] | self.0[2] | self.0[3] != 0
    }

    /// The bits that are set.
    #[inline(always)]
    pub fn count(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline(always)]
    fn all_if(condition: bool) -> Self {
        Self([0u64.wrapping_sub(condition.into()); 4])
    }
}

macro_rules! bitwise {
    ($trait:ident, $method:ident) => {
        impl $trait for Bits {
            type Output = Self;

            #[inline(always)]
            fn $method(self, Self([e, f, g, h]): Self) -> Self {
                let Self([a, b, c, d]) = self;
                Self([a.$method(e), b.$method(f), c.$method(g), d.$method(h)])
            }
        }
    };
}
bitwise!(BitAnd, bitand);
bitwise!(BitOr, bitor);
bitwise!(BitXor, bitxor);

impl Not for Bits {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self ^ Self::all_if(true)
    }
}

/// Adds `a` and `b` to the digit `sum`, and returns the carry.
#[inline(always)]
fn carry(sum: &mut Bits, a: Bits, b: Bits) -> Bits {
    let odd = *sum ^ a;
    let carry = (*sum & a) | (odd & b);
    *sum = odd ^ b;
    carry
}

/// Adds `eight` to the three `digits`, and returns the carry.
#[inline(always)]
fn add_eight([ones, twos, fours]: &mut [Bits; 3], eight: [Bits; 8]) -> Bits {
    let (a, b) = (carry(ones, eight[0], eight[1]), carry(ones, eight[2], eight[3]));
    let first = carry(twos, a, b);
    let (a, b) = (carry(ones, eight[4], eight[5]), carry(ones, eight[6], eight[7]));
    let second = carry(twos, a, b);
    carry(fours, first, second)
}

impl Tally {
    /// Counts the bits that are set in `set`, and those that are clear in `clear`.
    #[inline(always)]
    fn add(&mut self, set: [Bits; 8], clear: [Bits; 8]) {
        let [ones, twos, fours, mut eights, ..] = self.0;
        let mut low = [ones, twos, fours];
        let first = add_eight(&mut low, set);
        // Inverting all that an adder takes inverts all that it gives, which saves a few steps.
        low = [!low[0], !low[1], !low[2]];
        let second = !add_eight(&mut low, clear);
        let mut carried = carry(&mut eights, first, second);
        (self.0[0], self.0[1], self.0[2], self.0[3]) = (!low[0], !low[1], !low[2], eights);
        for digit in &mut self.0[4..] {
            (*digit, carried) = (*digit ^ carried, *digit & carried);
        }
    }

    /// The rows whose count is `least` or more.
    #[inline(always)]
    pub fn at_least(&self, least: u8) -> Bits {
        static CLEAR: [[u64; 8]; 256] = {
            let (mut table, mut at) = ([[0; 8]; 256], 0);
            while at < 256 * 8 {
                table[at / 8][at % 8] = ((at / 8) as u64 >> (at % 8) & 1).wrapping_sub(1);
                at += 1;
            }
            table
        };
        let mut rows = Bits::ALL;
        for (&digit, &clear) in self.0.iter().zip(&CLEAR[usize::from(least)]) {
            rows = (rows & digit) | (Bits([clear; 4]) & (rows | digit));
        }
        rows
    }

    /// The highest count among `rows`, or 0 if there are none.
    #[inline(always)]
    pub fn highest(&self, mut rows: Bits) -> u8 {
        let mut count = 0;
        for &digit in self.0.iter().rev() {
            let any = (rows & digit).any();
            (rows, count) = (rows & (digit | Bits::all_if(!any)), count << 1 | u8::from(any));
        }
        count
    }
}

impl Isa {
    /// Counts for each row how many of the planes `set` have its bit set, and how many of `clear`
    /// have it clear. Each plane has a block for each tally.
    pub fn tally(self, tallies: &mut [Tally], [set, clear]: [[&[Bits]; 8]; 2], from_zero: bool) {
        match from_zero {
            true => self.tally_planes::<true>(tallies, set, clear),
            false => self.tally_planes::<false>(tallies, set, clear),
        }
    }

    fn tally_planes<const FIRST: bool>(
        self,
        tallies: &mut [Tally],
        set: [&[Bits]; 8],
        clear: [&[Bits]; 8],
    ) {
        self.vectorize(
            #[inline(always)]
            || {
                let blocks = tallies.len();
                let cut = |planes: [&'_ [Bits]; 8]| planes.iter().all(|it| it.len() == blocks);
                assert!(cut(set) && cut(clear));
                for (at, tally) in tallies.iter_mut().enumerate() {
                    let mut sum = if FIRST { Tally::default() } else { *tally };
                    sum.add(column(&set, at), column(&clear, at));
                    *tally = sum;
                }
            },
        );
    }
}

#[inline(always)]
fn column([a, b, c, d, e, f, g, h]: &[&[Bits]; 8], at: usize) -> [Bits; 8] {
    [a[at], b[at], c[at], d[at], e[at], f[at], g[at], h[at]]
}

/// Swaps the rows and the columns of a square of bits, by swapping ever smaller quarters.
pub fn transpose(square: &mut [u64; 64]) {
    let mut mask = u64::from(u32::MAX);
    for width in [32, 16, 8, 4, 2, 1] {
        for pair in square.chunks_exact_mut(2 * width) {
            let (upper, lower) = pair.split_at_mut(width);
            for (upper, lower) in upper.iter_mut().zip(lower) {
                let swapped = (*upper >> width ^ *lower) & mask;
                (*upper, *lower) = (*upper ^ swapped << width, *lower ^ swapped);
            }
        }
        mask ^= mask << (width / 2);
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::tests::rng;

    fn bit(bits: Bits, row: usize) -> u8 {
        (bits.0[row / 64] >> (row % 64) & 1) as u8
    }

    #[test]
    fn a_tally_counts_each_row_by_itself() {
        for isa in Isa::available() {
            let (mut rng, mut tallies, mut counts) = (rng(1), [Tally::default()], [0u8; 256]);
            for round in 0..15 {
                let mut planes: [[Bits; 1]; 16] = std::array::from_fn(|_| [Bits(rng.random())]);
                // Row 0 always counts, so that every digit gets its carry.
                (0..16).for_each(|at| {
                    planes[at][0].0[0] = planes[at][0].0[0] << 1 | u64::from(at < 8)
                });
                for (row, count) in counts.iter_mut().enumerate() {
                    *count +=
                        (0..16).map(|at| bit(planes[at][0], row) ^ u8::from(at >= 8)).sum::<u8>();
                }
                let [set, clear] =
                    [0, 8].map(|from| std::array::from_fn(|at| &planes[from + at][..]));
                isa.tally(&mut tallies, [set, clear], round == 0);
            }
            for least in 0..=255 {
                let rows = tallies[0].at_least(least);
                assert!((0..256).all(|row| (bit(rows, row) == 1) == (counts[row] >= least)));
            }
            assert_eq!(tallies[0].highest(Bits::first(256)), 240);
            assert_eq!(Some(&tallies[0].highest(!Bits::first(70))), counts[70..].iter().max());
        }
    }

    #[test]
    fn transposing_swaps_rows_and_columns() {
        let mut rng = rng(2);
        let square: [u64; 64] = std::array::from_fn(|_| rng.random());
        let mut turned = square;
        transpose(&mut turned);
        assert!(
            (0..4096)
                .all(|at| square[at / 64] >> (at % 64) & 1 == turned[at % 64] >> (at / 64) & 1)
        );
    }
}
