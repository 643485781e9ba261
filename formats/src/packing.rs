//! Vectors of bytes and of bits.

/// A [`Dtype`](crate::Dtype) that is so small that its rows serve as their own codes. It is exhaustive, as is [`MetricKind`](crate::MetricKind).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    /// Unsigned bytes.
    U8,
    /// Signed bytes.
    I8,
    /// Bits.
    Bit,
}

impl Packing {
    /// The least and the greatest element.
    pub fn range(self) -> (f32, f32) {
        match self {
            Self::U8 => (0.0, 255.0),
            Self::I8 => (-128.0, 127.0),
            Self::Bit => (0.0, 1.0),
        }
    }

    /// Whether `element` can be stored as it is.
    #[inline(always)]
    pub fn holds(self, element: f32) -> bool {
        /// Adding this pushes the fraction out of an `f32`. Unlike `fract`, that vectorises.
        const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
        let (low, high) = self.range();
        (low <= element) & (element <= high) & ((element + ROUNDER) - ROUNDER == element)
    }

    /// The bytes of a vector of `dim` elements.
    pub fn bytes(self, dim: usize) -> usize {
        if self == Self::Bit { dim.div_ceil(8) } else { dim }
    }

    /// Fills `bytes` with the elements of `vector`, which it [holds](Self::holds). The first of eight bits is the highest.
    #[inline(always)]
    pub fn pack(self, vector: &[f32], bytes: &mut [u8]) {
        if self != Self::Bit {
            return bytes.iter_mut().zip(vector).for_each(|(byte, &x)| *byte = x as i16 as u8);
        }
        let byte_of = |bits: &[f32]| {
            /// Multiplying by this gathers the low bits of eight bytes in the top byte, the first highest.
            const GATHER: u64 = 0x8040_2010_0804_0201;
            let mut flags = [0; 8];
            flags.iter_mut().zip(bits).for_each(|(flag, &x)| *flag = u8::from(x > 0.5));
            (u64::from_le_bytes(flags).wrapping_mul(GATHER) >> 56) as u8
        };
        let (whole, rest) = vector.as_chunks::<8>();
        bytes.iter_mut().zip(whole).for_each(|(byte, bits)| *byte = byte_of(bits));
        if !rest.is_empty() {
            bytes[whole.len()] = byte_of(rest);
        }
    }

    /// The reverse.
    #[inline(always)]
    pub fn unpack(self, bytes: &[u8], vector: &mut [f32]) {
        static BITS: [[f32; 8]; 256] = {
            let (mut table, mut at) = ([[0.0; 8]; 256], 0);
            while at < 256 * 8 {
                table[at / 8][at % 8] = ((at / 8) >> (7 - at % 8) & 1) as f32;
                at += 1;
            }
            table
        };
        let bits_of = |byte: u8| BITS[usize::from(byte)];
        match self {
            Self::U8 => vector.iter_mut().zip(bytes).for_each(|(x, &byte)| *x = byte.into()),
            Self::I8 => {
                vector.iter_mut().zip(bytes).for_each(|(x, &byte)| *x = byte.cast_signed().into())
            }
            Self::Bit => {
                let (whole, rest) = vector.as_chunks_mut::<8>();
                whole.iter_mut().zip(bytes).for_each(|(bits, &byte)| *bits = bits_of(byte));
                if !rest.is_empty() {
                    rest.copy_from_slice(&bits_of(bytes[whole.len()])[..rest.len()]);
                }
            }
        }
    }
}
