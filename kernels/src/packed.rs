//! Comparing a query with vectors as they are stored: rows of bytes or bits of any length, wherever they lie.

use crate::isa::on;
use crate::{BitRows, ByteRows, Isa, Line};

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

#[cfg(test)]
mod tests {
    use bytemuck::{Zeroable, cast_slice_mut};
    use rand::Rng;

    use super::*;
    use crate::Signing;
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
