//! Random rotations that take d log d steps: rounds of random signs and Hadamard's transform.

use rand::Rng;

use crate::kernels::Isa;

/// The rounds that all rotations share. They spread any vector over all coordinates.
const SHARED_ROUNDS: usize = 2;

/// The sizes that follow from the points' dimensions.
#[derive(Clone, Copy)]
pub(super) struct Widths {
    /// Points are padded with zeros to this power of two.
    pub padded: usize,
    /// The rotated coordinates that are kept.
    pub planes: usize,
}

impl Widths {
    /// A query uses its largest coordinates, and those say more the more there are to choose from.
    /// So a short point is rotated in several ways.
    pub fn of(dim: usize) -> Self {
        let padded = dim.next_power_of_two().max(64);
        Self { padded, planes: if padded < 512 { (4 * padded).min(512) } else { padded.min(1024) } }
    }

    /// The signs of all rounds.
    pub fn flips(self) -> usize {
        SHARED_ROUNDS * self.padded + self.planes.max(self.padded)
    }
}

pub(super) struct Rotation {
    pub widths: Widths,
    /// Each is 1 or -1.
    pub flips: Vec<f32>,
}

/// The memory that rotating takes.
#[derive(Default)]
pub(super) struct Rotated {
    shared: Vec<f32>,
    spare: Vec<f32>,
    coordinates: Vec<f32>,
}

impl Rotation {
    pub fn draw(widths: Widths, rng: &mut impl Rng) -> Self {
        let flips = (0..widths.flips()).map(|_| if rng.random() { 1.0 } else { -1.0 }).collect();
        Self { widths, flips }
    }

    /// The rotated coordinates of `point - origin`. Their root mean square is about its length
    /// times [`Widths::padded`].
    pub fn apply<'w>(
        &self,
        point: &[f32],
        origin: Option<&[f32]>,
        work: &'w mut Rotated,
    ) -> &'w [f32] {
        let (Widths { padded, planes }, Rotated { shared, spare, coordinates }) =
            (self.widths, work);
        shared.clear();
        shared.resize(padded, 0.0);
        spare.resize(padded, 0.0);
        coordinates.resize(planes.max(padded), 0.0);
        let (first, rest) = self.flips.split_at(padded);
        let (second, own) = rest.split_at(padded);
        Isa::best().vectorize(
            #[inline(always)]
            || {
                shared[..point.len()].copy_from_slice(point);
                shared.iter_mut().zip(origin.unwrap_or(&[])).for_each(|(x, origin)| *x -= origin);
                let once = &mut coordinates[..padded];
                round(shared, first, once, spare);
                round(once, second, shared, spare);
                for (out, flips) in coordinates.chunks_mut(padded).zip(own.chunks(padded)) {
                    round(shared, flips, out, spare);
                }
            },
        );
        &coordinates[..planes]
    }
}

/// Sets `out` to a Hadamard transform of `input` times `flips`.
///
/// Butterflies between near elements would have to work within registers. So the first three pair
/// the two halves and interleave the results, which leaves only those between whole registers.
#[inline(always)]
fn round(input: &[f32], flips: &[f32], out: &mut [f32], spare: &mut [f32]) {
    spare.iter_mut().zip(input.iter().zip(flips)).for_each(|(out, (x, flip))| *out = x * flip);
    interleave(spare, out);
    interleave(out, spare);
    interleave(spare, out);
    let (mut width, registers) = (1, out.as_chunks_mut::<8>().0);
    while width < registers.len() {
        for pair in registers.chunks_exact_mut(2 * width) {
            let (left, right) = pair.split_at_mut(width);
            for (left, right) in left.iter_mut().zip(right) {
                let (a, b) = (*left, *right);
                (0..8).for_each(|at| (left[at], right[at]) = (a[at] + b[at], a[at] - b[at]));
            }
        }
        width *= 2;
    }
}

#[inline(always)]
fn interleave(input: &[f32], out: &mut [f32]) {
    let (left, right) = input.split_at(input.len() / 2);
    for (out, (a, b)) in out.as_chunks_mut::<2>().0.iter_mut().zip(left.iter().zip(right)) {
        *out = [a + b, a - b];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{gaussian, rng};

    #[test]
    fn a_rotation_keeps_products_and_spreads_a_single_coordinate() {
        let (mut rng, isa) = (rng(1), Isa::best());
        for dim in [32, 100, 384, 1024] {
            let rotation = Rotation::draw(Widths::of(dim), &mut rng);
            let (Widths { padded, planes }, zeros) = (rotation.widths, vec![0.0; dim]);
            let rotate = |point: &[f32]| rotation.apply(point, None, &mut <_>::default()).to_vec();
            let (a, mut b) = (gaussian(dim, &mut rng), zeros.clone());
            b[7] = 1.0;
            let unit = (planes * padded * padded) as f64;
            assert!((isa.dot(&rotate(&a), &rotate(&b)) / unit - f64::from(a[7])).abs() < 1e-3);
            assert!(rotate(&b).iter().all(|x| x.abs() < 5.0 * padded as f32));
        }
    }
}
