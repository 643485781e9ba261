//! Comparing a query with vectors as they are stored: rows of bytes or bits of any length, wherever they lie.

use crate::isa::on;
use crate::prefetch::prefetch_span;
use crate::{Isa, Line};

/// Rows of bits, end to end.
#[derive(Clone, Copy)]
pub struct BitRows<'a> {
    /// The rows.
    pub bytes: &'a [u8],
    /// The bytes from one row to the next.
    pub stride: usize,
    /// The bits that count, from the highest of a row's first byte on. Those after them need not be zero.
    pub bits: usize,
}

/// Rows of bytes, end to end.
#[derive(Clone, Copy)]
pub struct ByteRows<'a> {
    /// The rows.
    pub bytes: &'a [u8],
    /// The bytes of a row.
    pub stride: usize,
    /// What they stand for.
    pub signing: Signing,
}

/// How a stored byte becomes a signed one.
#[derive(Clone, Copy, PartialEq)]
pub enum Signing {
    /// It is one.
    AsTheyAre,
    /// Less 128.
    Centred,
    /// Half of it, rounded down.
    Halved,
}

impl Signing {
    /// The signed byte that `stored` stands for.
    #[inline(always)]
    pub fn apply(self, stored: u8) -> i8 {
        (stored >> self.shift() ^ self.flip()).cast_signed()
    }

    #[inline(always)]
    pub(crate) fn shift(self) -> u8 {
        u8::from(self == Self::Halved)
    }

    #[inline(always)]
    pub(crate) fn flip(self) -> u8 {
        u8::from(self == Self::Centred) << 7
    }
}

impl BitRows<'_> {
    /// The bytes that hold the bits.
    #[inline(always)]
    pub(crate) fn length(&self) -> usize {
        self.bits.div_ceil(8)
    }

    /// The bits that count in the last of those.
    #[inline(always)]
    pub(crate) fn last_mask(&self) -> u8 {
        u8::MAX << (8 * self.length() - self.bits)
    }
}

impl Isa {
    /// Sets `out[i]` to the distance from `query` to row `picks[i]`, and starts loading the rows `ahead`.
    /// The query is padded with zeros.
    #[inline]
    pub fn hamming(
        self,
        query: &[Line],
        rows: BitRows<'_>,
        picks: &[u32],
        ahead: &[u32],
        out: &mut [i32],
    ) {
        on!(self, hamming(query, rows, picks, ahead, out));
    }

    /// The same for inner products. The signed bytes of `query` may be any.
    #[inline]
    pub fn byte_products(
        self,
        query: &[Line],
        rows: ByteRows<'_>,
        picks: &[u32],
        ahead: &[u32],
        out: &mut [i32],
    ) {
        on!(self, byte_products(query, rows, picks, ahead, out));
    }
}

/// Scores the first `length` bytes of rows that are `stride` apart, `N` at a time.
#[inline(always)]
pub(crate) fn in_groups<const N: usize>(
    (bytes, stride, length): (&[u8], usize, usize),
    picks: &[u32],
    ahead: &[u32],
    out: &mut [i32],
    score: impl Fn([&[u8]; N]) -> [i32; N],
) {
    let request = |&row: &u32| prefetch_span(bytes, row as usize * stride, length);
    let row = |row: u32| &bytes[row as usize * stride..][..length];
    let ((groups, rest), (outs, rest_out)) =
        (picks.as_chunks::<N>(), out[..picks.len()].as_chunks_mut::<N>());
    let (early, late) = ahead.split_at(ahead.len().min(N * groups.len()) / N * N);
    let (mut early, mut rows) = (early.as_chunks::<N>().0.iter(), [&[][..]; N]);
    for (group, out) in groups.iter().zip(outs) {
        if let Some(group) = early.next() {
            group.iter().for_each(request);
        }
        (0..N).for_each(|lane| rows[lane] = row(group[lane]));
        *out = score(rows);
    }
    late.iter().for_each(request);
    if !rest.is_empty() {
        (0..N).for_each(|lane| rows[lane] = row(rest[lane.min(rest.len() - 1)]));
        rest_out.iter_mut().zip(score(rows)).for_each(|(out, score)| *out = score);
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::{Zeroable, cast_slice_mut};
    use rand::Rng;

    use super::*;
    use crate::tests::rng;

    #[test]
    fn every_instruction_set_counts_the_bits_of_any_length_and_no_others() {
        let mut rng = rng(1);
        for bits in [1, 7, 8, 63, 64, 65, 127, 129, 256, 384, 500, 512, 784, 1024, 4099, 65_536] {
            let stride = usize::div_ceil(bits, 8);
            let bytes: Vec<u8> = (0..4 * stride).map(|_| rng.random()).collect();
            let bit =
                |row: u32, at: usize| bytes[row as usize * stride + at / 8] >> (7 - at % 8) & 1;
            let mut query = vec![Line::zeroed(); bits.div_ceil(512)];
            (0..bits).for_each(|at| {
                cast_slice_mut::<_, u8>(&mut query)[at / 8] |= bit(0, at) << (7 - at % 8)
            });
            let picks = [3, 0, 1];
            let expected =
                picks.map(|row| (0..bits).filter(|&at| bit(0, at) != bit(row, at)).count() as i32);
            for isa in Isa::available() {
                let mut found = [0; 3];
                isa.hamming(
                    &query,
                    BitRows { bytes: &bytes, stride, bits },
                    &picks,
                    &[2, 9],
                    &mut found,
                );
                assert_eq!(found, expected, "{isa:?}, {bits}");
            }
        }
    }

    #[test]
    fn every_instruction_set_multiplies_bytes_of_any_length_and_size() {
        let mut rng = rng(2);
        for (dim, extreme) in [1, 15, 16, 63, 64, 65, 128, 200, 65_536]
            .into_iter()
            .flat_map(|dim| [(dim, false), (dim, true)])
        {
            let byte =
                |at: usize| if extreme { [0, 127, 128, 255, 1][at / dim] } else { rng.random() };
            let (bytes, picks) = (Vec::from_iter((0..5 * dim).map(byte)), [4, 0, 1, 3, 2]);
            let mut query = vec![Line::zeroed(); usize::div_ceil(dim, 64)];
            let elements: &mut [i8] = &mut cast_slice_mut(&mut query)[..dim];
            elements.fill_with(|| if extreme { -128 } else { rng.random() });
            let elements = elements.to_vec();
            for signing in [Signing::AsTheyAre, Signing::Centred, Signing::Halved] {
                let product = |row: u32| -> i32 {
                    let pairs = elements.iter().zip(&bytes[row as usize * dim..]);
                    pairs.map(|(&q, &x)| i32::from(q) * i32::from(signing.apply(x))).sum()
                };
                for isa in Isa::available() {
                    let mut found = [0; 5];
                    isa.byte_products(
                        &query,
                        ByteRows { bytes: &bytes, stride: dim, signing },
                        &picks,
                        &[9],
                        &mut found,
                    );
                    assert_eq!(found, picks.map(product), "{isa:?}, {dim}");
                }
            }
        }
    }
}
