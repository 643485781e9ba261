//! Four bits for each coordinate of a row's offset r from its cell's centre c.
//!
//! The squared distance from a query q is |q - c|^2 + (2 c.r + |r|^2) - 2 q.r. The walk knows the
//! first term, the second is stored, and the third is one integer product that is the same for
//! every cell. So no table of distances has to be made, for a query or for a cell.

use bytemuck::{Pod, Zeroable, cast_slice};

use crate::codes::ByteCode;
use crate::kernels::{CodeRows, Isa, LINE, Line, Op};

/// The coordinates that one cache line of a code holds.
pub(super) const LINE_DIMENSIONS: usize = 2 * LINE;

/// The sixteen values that round a normal variable best, in steps from [`ZERO`].
const LEVELS: [u8; 16] = [0, 15, 26, 34, 41, 48, 54, 60, 66, 72, 78, 85, 92, 100, 111, 126];
const ZERO: u8 = 63;
const STEPS_PER_DEVIATION: f64 = 23.0;

/// What is stored with a row's code.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Entry {
    pub row: u32,
    /// The size of a step of the levels.
    step: f32,
    /// The part of a squared distance that does not depend on the query.
    bias: f32,
}

/// The bytes of a code of `width` coordinates.
pub(super) fn stride(width: usize) -> usize {
    width.div_ceil(LINE_DIMENSIONS) * LINE
}

/// Rounds the offset of `rotated` from `centre` into `code`.
pub(super) fn encode(
    row: u32,
    rotated: &[f32],
    centre: impl Iterator<Item = f32>,
    code: &mut [u8],
    offset: &mut Vec<f32>,
) -> Entry {
    offset.clear();
    offset.extend(centre.zip(rotated).map(|(centre, x)| x - centre));
    let deviation = (Isa::best().dot(offset, offset) / offset.len() as f64).sqrt();
    let step = (deviation / STEPS_PER_DEVIATION).max(1e-20) as f32;
    let borders: [f32; 15] = std::array::from_fn(|at| (value(at) + value(at + 1)) / 2.0 * step);

    code.fill(0);
    let mut bias = 0.0;
    for (at, (&offset, &x)) in offset.iter().zip(rotated).enumerate() {
        let level = borders.iter().filter(|&&border| offset > border).count();
        code[at / LINE_DIMENSIONS * LINE + at % LINE] |= (level as u8) << (at / LINE % 2 * 4);
        let rounded = f64::from(value(level) * step);
        bias += rounded * (2.0 * f64::from(x - offset) + rounded);
    }
    Entry { row, step, bias: bias as f32 }
}

fn value(level: usize) -> f32 {
    f32::from(LEVELS[level]) - f32::from(ZERO)
}

/// A rotated query, rounded to bytes.
#[derive(Default)]
pub(super) struct Query {
    code: ByteCode,
    /// The product with a code whose every level is [`ZERO`].
    origin: i32,
}

impl Query {
    pub fn set(&mut self, rotated: &[f32]) {
        self.code.encode_plain(rotated);
        let lines = &mut self.code.lines;
        lines.resize(lines.len().next_multiple_of(2), Line::zeroed());
        let sum: i32 = cast_slice::<_, i8>(lines).iter().map(|&byte| i32::from(byte)).sum();
        self.origin = sum * i32::from(ZERO);
    }

    /// Sets `dots[i]` to the product with code `slots[i]` of `codes`.
    pub fn products(&self, codes: &[u8], slots: &[u32], dots: &mut [i32]) {
        let codes = CodeRows { bytes: codes, levels: Some(&LEVELS), ahead: &[] };
        Isa::best().score(Op::Dot, &self.code.lines, codes, slots, dots);
    }

    /// The squared distance to a row, given that to its cell's centre and the product with its
    /// code. It is never negative or NaN.
    #[inline(always)]
    pub fn estimate(&self, to_centre: f32, entry: &Entry, dot: i32) -> f32 {
        let product = self.code.bound.scale * entry.step * (dot - self.origin) as f32;
        let estimate = to_centre + entry.bias - 2.0 * product;
        if estimate > 0.0 { estimate } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, rng};

    #[test]
    fn estimates_are_close_even_in_a_small_cell_far_from_the_origin() {
        let (mut rng, mut query) = (rng(1), Query::default());
        let square = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum();
        for width in [60, 128, 200] {
            let centre = gaussian(width, &mut rng);
            let mut near = || -> Vec<f32> {
                gaussian(width, &mut rng).iter().zip(&centre).map(|(x, c)| c + 0.1 * x).collect()
            };
            let (from, mut code, mut dot) = (near(), vec![0; stride(width)], [0]);
            query.set(&from);
            let misses = (0..100).map(|row| {
                let to = near();
                let entry = encode(row, &to, centre.iter().copied(), &mut code, &mut Vec::new());
                query.products(&code, &[0], &mut dot);
                let truth: f32 = square(&from, &to);
                (query.estimate(square(&from, &centre), &entry, dot[0]) / truth - 1.0).abs()
            });
            let mean = misses.sum::<f32>() / 100.0;
            assert!(mean < 0.025, "{width}: {mean}");
        }
    }
}
