//! The codes of vectors that are stored as bytes or bits: those very rows, read from the records.
//!
//! A row's code is a function of each element, so it is made as it is read. Only the bounds are stored.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use kithdb_formats::page::Array;
use kithdb_formats::{MetricKind, Packing, Result};

use super::{Bound, ByteCode};
use crate::kernels::{BitRows, ByteRows, Isa, LINE, Line, Signing, prefetch};
use crate::{Shape, is_normalised, to_point};

/// How a stored element becomes a signed byte of its code.
#[derive(Clone, Copy)]
pub(super) enum Coding {
    /// A `u8`, about a centre of 128.
    Unsigned,
    /// An `i8`.
    Signed,
    /// Half of a `u8`. Under cosine each row has a scale of its own, and so there can be no centre.
    Halved,
    /// A bit as -1 or 1, about a centre of one half.
    Bit,
}

/// Such rows, end to end.
pub(super) struct Packed {
    pub coding: Coding,
    pub bytes: Array<u8>,
    /// The bytes of a row, and its elements.
    pub stride: usize,
    dim: usize,
}

impl Coding {
    pub fn of(packing: Packing, metric: MetricKind) -> Self {
        match packing {
            Packing::U8 if is_normalised(metric) => Self::Halved,
            Packing::U8 => Self::Unsigned,
            Packing::I8 => Self::Signed,
            Packing::Bit => Self::Bit,
        }
    }

    /// Each coordinate of the centre.
    pub fn centre(self) -> f32 {
        match self {
            Self::Unsigned => 128.0,
            Self::Signed | Self::Halved => 0.0,
            Self::Bit => 0.5,
        }
    }

    /// None for bits.
    fn signing(self) -> Option<Signing> {
        match self {
            Self::Unsigned => Some(Signing::Centred),
            Self::Signed => Some(Signing::AsTheyAre),
            Self::Halved => Some(Signing::Halved),
            Self::Bit => None,
        }
    }

    /// Fills `code` with that of `row`, and with zeros after its `dim` elements.
    #[inline(always)]
    pub fn decode(self, row: &[u8], dim: usize, code: &mut [Line]) {
        let code: &mut [u8] = cast_slice_mut(code);
        match self {
            Self::Unsigned => code.iter_mut().zip(row).for_each(|(out, x)| *out = x ^ 128),
            Self::Signed => code[..dim].copy_from_slice(row),
            Self::Halved => code.iter_mut().zip(row).for_each(|(out, x)| *out = x >> 1),
            Self::Bit => {
                for (eight, &byte) in code.as_chunks_mut::<8>().0.iter_mut().zip(row) {
                    *eight = spread(byte).map(|bit| (2 * bit).wrapping_sub(1));
                }
            }
        }
        code[dim..].fill(0);
    }

    /// The bound of a `row` of points of `shape`. `work` is any memory.
    pub fn bound(self, shape: Shape, row: &[u8], work: &mut (Vec<f32>, Vec<Line>)) -> Bound {
        let ((point, code), isa) = (work, Isa::best());
        point.resize(shape.dim, 0.0);
        code.resize(shape.dim.div_ceil(LINE), Line::zeroed());
        self.decode(row, shape.dim, code);
        let code: &[i8] = cast_slice(code);
        let square = code.iter().map(|&byte| i32::from(byte).pow(2)).sum();
        let step = match self {
            Self::Unsigned | Self::Signed => 1.0,
            Self::Halved => 2.0,
            Self::Bit => 0.5,
        };
        let Some(packing) = shape.packing.filter(|_| is_normalised(shape.metric)) else {
            return Bound { scale: step as f32, error: 0.0, square };
        };
        packing.unpack(row, point);
        let scale = (step / isa.dot(point, point).sqrt()) as f32;
        to_point(shape.metric, point);
        let miss =
            |(&x, &byte): (&f32, &i8)| (f64::from(x) - f64::from(scale) * f64::from(byte)).powi(2);
        let error: f64 = point.iter().zip(code).map(miss).sum();
        Bound { scale, error: (error.sqrt() as f32).next_up(), square }
    }
}

impl Packed {
    pub fn new(shape: Shape, packing: Packing, bytes: Array<u8>) -> Self {
        Self {
            coding: Coding::of(packing, shape.metric),
            bytes,
            stride: packing.bytes(shape.dim),
            dim: shape.dim,
        }
    }

    /// Fills `code` with that of `row`, which has been verified.
    #[inline(always)]
    pub fn decode(&self, row: u32, code: &mut [Line]) {
        self.coding.decode(self.unverified(row), self.dim, code);
    }

    #[inline(always)]
    pub fn prefetch(&self, row: u32) {
        prefetch(self.unverified(row));
    }

    /// Sets `dots[i]` to the product of the bytes of `code` and of `rows[i]`.
    pub fn products(
        &self,
        code: &ByteCode,
        rows: &[u32],
        ahead: &[u32],
        dots: &mut [i32],
    ) -> Result<()> {
        let (bytes, stride, isa) =
            (self.bytes.gather(rows, self.stride)?, self.stride, Isa::best());
        if let Some(signing) = self.coding.signing() {
            isa.byte_products(&code.lines, ByteRows { bytes, stride, signing }, rows, ahead, dots);
            return Ok(());
        }
        ahead.iter().for_each(|&row| self.prefetch(row));
        isa.vectorize(
            #[inline(always)]
            || {
                for (&row, out) in rows.iter().zip(dots) {
                    *out =
                        2 * dot_of_bits(cast_slice(&code.lines), self.unverified(row)) - code.sum;
                }
            },
        );
        Ok(())
    }

    /// Sets `out[i]` to the number of bits in which `query` and `rows[i]` differ.
    #[inline]
    pub fn hamming(
        &self,
        query: &[Line],
        rows: &[u32],
        ahead: &[u32],
        out: &mut [i32],
    ) -> Result<()> {
        let table = BitRows {
            bytes: self.bytes.gather(rows, self.stride)?,
            stride: self.stride,
            bits: self.dim,
        };
        Isa::best().hamming(query, table, rows, ahead, out);
        Ok(())
    }

    /// Empty if there is no such row.
    #[inline(always)]
    fn unverified(&self, row: u32) -> &[u8] {
        let start = row as usize * self.stride;
        self.bytes.unverified().get(start..start + self.stride).unwrap_or_default()
    }
}

/// Appends the bits of `point` to `lines`, with zeros up to the end of a line.
pub(crate) fn push_bits(point: &[f32], lines: &mut Vec<Line>) {
    let start = lines.len();
    lines.resize(start + point.len().div_ceil(8 * LINE), Line::zeroed());
    Isa::best().vectorize(
        #[inline(always)]
        || Packing::Bit.pack(point, cast_slice_mut(&mut lines[start..])),
    );
}

/// The bits of `byte`, the highest first.
#[inline(always)]
fn spread(byte: u8) -> [u8; 8] {
    (u64::from(byte).wrapping_mul(0x8040_2010_0804_0201) >> 7 & 0x0101_0101_0101_0101).to_le_bytes()
}

/// The query is zero after the row's last element.
#[inline(always)]
fn dot_of_bits(query: &[i8], row: &[u8]) -> i32 {
    let mut sum = 0;
    for (query, bytes) in query.chunks(8 * LINE).zip(row.chunks(LINE)) {
        let mut bits = [[0; 8]; LINE];
        bits.iter_mut().zip(bytes).for_each(|(bits, &byte)| *bits = spread(byte));
        sum += query
            .iter()
            .zip(bits.as_flattened())
            .map(|(&q, &bit)| i32::from(q) * i32::from(bit))
            .sum::<i32>();
    }
    sum
}
