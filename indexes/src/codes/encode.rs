//! Rounding a vector to signed bytes, with a scale of its own.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::halves;
use crate::kernels::{Isa, LINE, Line};

/// What goes with a row of bytes. The vector is within `error` of `scale` times the bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Bound {
    pub scale: f32,
    pub error: f32,
    /// The sum of the bytes' squares.
    pub square: i32,
}

impl Bound {
    /// The squared length of the rounded vector.
    #[inline(always)]
    pub fn squared_length(&self) -> f64 {
        f64::from(self.scale) * f64::from(self.scale) * f64::from(self.square)
    }

    /// The inner product of two rounded vectors, given that of their bytes.
    #[inline(always)]
    pub fn product(&self, other: &Self, dot: i32) -> f64 {
        f64::from(self.scale) * f64::from(other.scale) * f64::from(dot)
    }

    /// The squared distance between two rounded vectors, at its least and its most. The two differ
    /// by far more than `f64` loses when the terms cancel.
    #[inline(always)]
    pub fn squared_distance(&self, other: &Self, dot: i32) -> (f64, f64) {
        let squares = self.squared_length() + other.squared_length();
        let (estimate, rounding) = (squares - 2.0 * self.product(other, dot), squares * 1e-12);
        (estimate - rounding, estimate + rounding)
    }
}

/// One rounded vector.
#[derive(Clone, Default)]
pub(crate) struct ByteCode {
    /// The bytes, padded with zeros to whole cache lines.
    pub lines: Vec<Line>,
    pub bound: Bound,
    /// The sum of the bytes, once the code is [`paired`](Self::pair).
    pub(super) sum: i32,
    misses: Vec<f32>,
    zeros: Vec<f32>,
}

impl ByteCode {
    /// Rounds `point` as it is.
    pub fn encode_plain(&mut self, point: &[f32]) {
        let mut zeros = std::mem::take(&mut self.zeros);
        zeros.resize(point.len(), 0.0);
        self.encode(point, &zeros);
        self.zeros = zeros;
    }

    /// Rounds `point - origin`.
    pub fn encode(&mut self, point: &[f32], origin: &[f32]) {
        self.encode_up_to(127.0, point, origin);
    }

    /// The same, as a row of the codes file.
    pub(super) fn encode_stored(&mut self, point: &[f32], origin: &[f32]) {
        self.encode_up_to(halves::LARGEST, point, origin);
        self.pair();
    }

    /// Readies the code for products with the rows of the codes file.
    pub fn pair(&mut self) {
        self.lines.resize(self.lines.len().next_multiple_of(2), Line::zeroed());
        let bytes: &[i8] = cast_slice(&self.lines);
        self.sum = Isa::best().vectorize(
            #[inline(always)]
            || bytes.iter().map(|&byte| i32::from(byte)).sum(),
        );
    }

    fn encode_up_to(&mut self, largest: f32, point: &[f32], origin: &[f32]) {
        self.round::<true>(largest, point, origin);
        // Rounded up, by more than the three roundings in each miss can have hidden.
        let error = Isa::best().dot(&self.misses, &self.misses).sqrt();
        let length = f64::from(self.bound.scale) * f64::from(self.bound.square).sqrt();
        self.bound.error = ((error + (length + error) * 3e-7) as f32).next_up();
    }

    /// The same in half the time, where of the bound only the scale is wanted.
    pub fn encode_unbounded(&mut self, point: &[f32], origin: &[f32]) {
        self.round::<false>(127.0, point, origin);
    }

    fn round<const BOUNDED: bool>(&mut self, largest: f32, point: &[f32], origin: &[f32]) {
        self.lines.resize(point.len().div_ceil(LINE), Line::zeroed());
        self.lines.last_mut().into_iter().for_each(|line| *line = Line::zeroed());
        let bytes: &mut [i8] = &mut cast_slice_mut(&mut self.lines)[..point.len()];
        self.misses.resize(point.len(), 0.0);
        let (isa, misses) = (Isa::best(), &mut self.misses[..]);
        let (scale, square) = isa.vectorize(
            #[inline(always)]
            || {
                // The bits of non-negative floats order as the floats do, and vectorise better.
                let gaps = point.iter().zip(origin).map(|(x, origin)| (x - origin).abs().to_bits());
                let scale = f32::from_bits(gaps.fold(0, u32::max)) / largest;
                // A vector too small for a precise scale becomes zero; its error is then its length.
                let (scale, gain) =
                    if scale.is_normal() { (scale, scale.recip()) } else { (0.0, 0.0) };
                let mut square = 0i32;
                for (((byte, miss), x), origin) in
                    bytes.iter_mut().zip(&mut *misses).zip(point).zip(origin)
                {
                    *byte = round_to_byte((x - origin) * gain) as i8;
                    if BOUNDED {
                        *miss = (x - origin) - f32::from(*byte) * scale;
                        square = square.wrapping_add(i32::from(*byte) * i32::from(*byte));
                    }
                }
                (scale, square)
            },
        );
        self.bound = Bound { scale, error: f32::INFINITY, square };
    }
}

/// Rounds to the nearest integer, which must fit a byte. Unlike a cast, this vectorises.
#[inline(always)]
pub(crate) fn round_to_byte(value: f32) -> u8 {
    /// Adding this pushes the fraction out of an `f32`, and leaves the integer in its low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    (value + ROUNDER).to_bits() as u8
}
