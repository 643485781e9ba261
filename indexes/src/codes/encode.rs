//! Rounding a vector to signed bytes, with a scale of its own.

use bytemuck::{Pod, Zeroable, cast_slice_mut};

use crate::kernels::{Isa, LINE, Line, sum};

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
}

impl ByteCode {
    /// Rounds `point - origin`.
    pub fn encode(&mut self, point: &[f32], origin: &[f32]) {
        self.lines.resize(point.len().div_ceil(LINE), Line::zeroed());
        self.lines.last_mut().into_iter().for_each(|line| *line = Line::zeroed());
        let bytes: &mut [i8] = &mut cast_slice_mut(&mut self.lines)[..point.len()];
        self.bound = Isa::best().vectorize(
            #[inline(always)]
            || {
                // The bits of non-negative floats order as the floats do, and vectorise better.
                let gaps = point.iter().zip(origin).map(|(x, origin)| (x - origin).abs().to_bits());
                let scale = f32::from_bits(gaps.fold(0, u32::max)) / 127.0;
                // A vector too small for a precise scale becomes zero; its error is then its length.
                let scale = if scale.is_normal() { scale } else { 0.0 };
                let step = f64::from(scale);
                let gain = if scale == 0.0 { 0.0 } else { step.recip() };
                for ((byte, &x), &origin) in bytes.iter_mut().zip(point).zip(origin) {
                    *byte = round_to_byte((f64::from(x) - f64::from(origin)) * gain) as i8;
                }
                let square = bytes.iter().map(|&byte| i32::from(byte).pow(2)).sum();
                let error = sum(point, origin, |x, origin| {
                    let exact = x - origin;
                    let miss = exact - ((exact * gain + ROUNDER) - ROUNDER) * step;
                    miss * miss
                });
                // Rounded up, by more than this very computation can have lost.
                let length = step * f64::from(square).sqrt();
                let error = ((error.sqrt() * (1.0 + 1e-9) + length * 1e-9) as f32).next_up();
                Bound { scale, error, square }
            },
        );
    }
}

/// Adding this pushes the fraction out of an `f64`, and leaves the integer in its low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// Rounds to the nearest integer, which must fit a byte. Unlike a cast, this vectorises.
#[inline(always)]
pub(crate) fn round_to_byte(value: f64) -> u8 {
    (value + ROUNDER).to_bits() as u8
}
