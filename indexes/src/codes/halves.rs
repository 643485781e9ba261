//! A stored code lies in two halves, so that a scan can rule most rows out by reading one.
//!
//! A byte b is 16 (high - 8) + (low - 8), where both are four bits. So the high half alone is b
//! rounded to the nearest multiple of 16. A line of a half holds 128 elements, in the order that
//! the kernels for four-bit codes expect.

use crate::kernels::{LINE, Line};

/// The largest byte that has two halves.
pub(super) const LARGEST: f32 = 119.0;
/// What a byte is less than 16 high + low.
pub(super) const BIAS: u8 = 136;
/// What the rounded byte is less than 16 high.
pub(super) const HIGH_BIAS: u8 = 128;

/// One of the two.
#[derive(Clone, Copy)]
pub(super) enum Half {
    High,
    Low,
}

impl Half {
    /// Writes this half of `code`, which has an even number of lines.
    #[inline(always)]
    pub fn split(self, code: &[Line], out: &mut [u8]) {
        let of = |byte: u8| match self {
            Self::High => byte.wrapping_add(BIAS) >> 4,
            Self::Low => byte.wrapping_add(BIAS) & 15,
        };
        for (out, [first, second]) in
            out.as_chunks_mut::<LINE>().0.iter_mut().zip(code.as_chunks().0)
        {
            *out = std::array::from_fn(|at| of(first.0[at]) | of(second.0[at]) << 4);
        }
    }
}

/// The bytes of one half of a code.
pub(super) fn stride(dim: usize) -> usize {
    dim.div_ceil(2 * LINE) * LINE
}

/// The length of what the high half leaves out of `code`, rounded up.
#[inline(always)]
pub(super) fn slack(code: &[Line]) -> f32 {
    let square = |&byte: &u8| (i32::from(byte.wrapping_add(BIAS) & 15) - 8).pow(2);
    let sum: i32 = bytemuck::cast_slice(code).iter().map(square).sum();
    (f64::from(sum).sqrt() as f32).next_up()
}

/// What stands in for a row's [`slack`] if the low half is to add no more to a product than is
/// likely. The row has `dim` bytes, and `square` is the sum of their squares.
#[inline(always)]
pub(super) fn likely_slack(dim: f32, square: i32) -> f32 {
    /// The mean square of the numbers from -8 to 7.
    const SQUARE: f32 = 21.5;
    const DEVIATIONS: f32 = 3.0;
    // If the low half is much of the row, it is no noise: it points the way that the row does.
    let aligned = dim.sqrt() * SQUARE * dim / (square as f32).max(SQUARE * dim);
    SQUARE.sqrt() * (DEVIATIONS + aligned)
}

/// Fills `code` with the bytes that two halves make.
#[inline(always)]
pub(super) fn join(high: &[u8], low: &[u8], code: &mut [Line]) {
    let halves = high.as_chunks::<LINE>().0.iter().zip(low.as_chunks::<LINE>().0);
    for (lines, (high, low)) in code.chunks_mut(2).zip(halves) {
        for at in 0..LINE {
            lines[0].0[at] = (high[at] << 4 | low[at] & 15).wrapping_sub(BIAS);
        }
        if let Some(Line(second)) = lines.get_mut(1) {
            for at in 0..LINE {
                second[at] = (high[at] & 0xF0 | low[at] >> 4).wrapping_sub(BIAS);
            }
        }
    }
}

/// Fills `values` with the four-bit values of `half`, a byte for each.
#[inline(always)]
pub(super) fn spread(half: &[u8], values: &mut [Line]) {
    for (lines, half) in values.chunks_mut(2).zip(half.as_chunks::<LINE>().0) {
        (0..LINE).for_each(|at| lines[0].0[at] = half[at] & 15);
        if let Some(Line(second)) = lines.get_mut(1) {
            (0..LINE).for_each(|at| second[at] = half[at] >> 4);
        }
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::{cast_slice, cast_slice_mut};

    use super::*;

    #[test]
    fn every_byte_comes_back_and_is_within_the_slack_of_its_high_half() {
        let mut code = [Line([0; LINE]); 4];
        cast_slice_mut(&mut code).iter_mut().zip(-119..=119i8).for_each(|(byte, b)| *byte = b);
        let (mut high, mut low, mut back) = ([0; 2 * LINE], [0; 2 * LINE], [Line([1; LINE]); 4]);
        Half::High.split(&code, &mut high);
        Half::Low.split(&code, &mut low);
        join(&high, &low, &mut back);
        assert_eq!(back, code);

        spread(&high, &mut back);
        let pairs = cast_slice::<_, i8>(&code).iter().zip(cast_slice::<_, i8>(&back));
        let gaps = pairs.map(|(&byte, &high)| i32::from(byte) - 16 * (i32::from(high) - 8));
        assert!(gaps.clone().all(|gap| (-8..8).contains(&gap)));
        let length = f64::from(gaps.map(|gap| gap * gap).sum::<i32>()).sqrt();
        assert!((length..length * 1.000_001).contains(&slack(&code).into()));
    }
}
