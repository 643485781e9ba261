//! Scalable graph hashing (Jiang and Li, 2015).
//!
//! The inner products of the codes are fitted to the similarities 2 exp(-|x - y|^2 / rho) - 1 of
//! all pairs of rows, one bit at a time. The matrix of similarities is a product of two thin ones,
//! and is never formed.

use std::f32::consts::E;

use rand::Rng;
use rand::seq::SliceRandom;

use super::encoder::{Cut, Encoder};
use super::features::{Kernel, means, signed_sum, squared_distances};
use super::{BITS, Learner, MAX_PIVOTS, method};
use crate::bank::Bank;
use crate::kernels::Isa;
use crate::learned::rows::Sample;
use crate::learned::solve::{Matrix, add_scaled};
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Cancelled, Progress, Shape, kmeans};

pub(crate) const KIND: Kind = Kind {
    name: "sgh",
    family: "learned",
    about: "Scalable graph hashing: binary codes fitted to the similarities of all pairs",
    parameters: &[
        BITS,
        Parameter {
            name: "bases",
            about: "The random rows that the kernel features are measured from",
            default: "a sixteenth of the rows, from 32 to 300",
            values: Values::Whole(2..=MAX_PIVOTS as u32),
        },
        Parameter {
            name: "rho",
            about: "The width of the similarity, for data scaled into the unit ball",
            default: "2",
            values: Values::Real(0.1..=100.0),
        },
        SEED,
    ],
    method: |spec| {
        let rho = spec.value("rho").unwrap_or(2.0) as f32;
        method(spec, Settings { bases: spec.whole("bases"), rho })
    },
};

struct Settings {
    bases: Option<usize>,
    rho: f32,
}

impl Learner for Settings {
    fn learn(
        &self,
        sample: Sample,
        shape: Shape,
        bits: usize,
        progress: &Progress,
    ) -> Result<Encoder, Cancelled> {
        let Sample { positions, radius, mut rng } = sample;
        let (dim, bases) =
            (positions.columns, self.bases.unwrap_or((shape.rows as usize / 16).clamp(32, 300)));
        let pivots = Bank::new(&kmeans::seeds(&positions.values, dim, bases, &mut rng), dim);
        let squares = squared_distances(&positions, &pivots, progress)?;
        let delta = means(&squares).into_iter().map(f64::from).sum::<f64>() / pivots.len() as f64;
        let kernel = Kernel::new(2.0 * delta, 0);
        let mut features = kernel.apply_to_rows(squares);
        let centre = means(&features);
        features.rows_mut().for_each(|row| add_scaled(row, -1.0, &centre));

        progress.begin("Learning bits", 2 * bits)?;
        let whitening = whitening(&features);
        let features = features.row_products(&whitening);
        let factor = similarity_factor(&positions, radius.max(1e-6), self.rho);
        let planes = fit(&features, &factor, bits, &mut rng, progress)?.times(&whitening);
        let cuts = planes.rows().map(|plane| Cut::at(Isa::best().dot(plane, &centre) as f32));
        let (cuts, planes) = (cuts.collect(), Bank::new(&planes.values, planes.columns));
        Ok(Encoder { pivots, kernel, planes, cuts, layers: 1 })
    }
}

/// The axes along which `features` have orthonormal columns. That turns the method's generalised
/// eigenproblems into plain ones.
fn whitening(features: &Matrix) -> Matrix {
    let (values, mut axes) = features.column_products(features).eigen();
    // Without a ridge, directions that hold only rounding noise would count as much as any.
    let ridge = 1e-6 * (1.0 + values[0]);
    for (axis, value) in axes.rows_mut().zip(values) {
        let gain = (value.max(0.0) + ridge).sqrt().recip();
        axis.iter_mut().for_each(|x| *x *= gain);
    }
    axes
}

/// The matrix P for which `P P^T - 1` is about the similarities of `positions` over `radius`. It
/// takes exp(u) for its chord from -1 to 1. Against centred features the 1 drops out.
fn similarity_factor(positions: &Matrix, radius: f32, rho: f32) -> Matrix {
    let (slope, level) = ((2.0 * (E - E.recip()) / rho).sqrt() / radius, (E + E.recip()).sqrt());
    let mut factor = Matrix::zeros(0, positions.columns + 1);
    for position in positions.rows() {
        let square = Isa::best().dot(position, position) as f32 / (radius * radius);
        let fade = (-square / rho).exp();
        factor.values.extend(position.iter().map(|x| slope * fade * x).chain([level * fade]));
    }
    factor
}

/// Learns a plane for each bit from what the other bits leave unexplained, and then learns each
/// again, in random order. `features` must be whitened.
fn fit(
    features: &Matrix,
    factor: &Matrix,
    bits: usize,
    rng: &mut impl Rng,
    progress: &Progress,
) -> Result<Matrix, Cancelled> {
    let seen = features.column_products(factor);
    let mut unexplained = seen.row_products(&seen);
    unexplained.values.iter_mut().for_each(|x| *x *= bits as f32);
    let add_square = |matrix: &mut Matrix, sign: f32, vector: &[f32]| {
        matrix.rows_mut().zip(vector).for_each(|(row, x)| add_scaled(row, sign * x, vector));
    };

    let mut order: Vec<usize> = (0..bits).chain(0..bits).collect();
    order[bits..].shuffle(rng);
    let (mut planes, mut explained) = (vec![Vec::new(); bits], vec![Vec::new(); bits]);
    for bit in order {
        add_square(&mut unexplained, 1.0, &explained[bit]);
        planes[bit] = unexplained.leading_eigenvector(rng);
        explained[bit] = signed_sum(features, &planes[bit]);
        add_square(&mut unexplained, -1.0, &explained[bit]);
        progress.advance(1)?;
    }
    Ok(Matrix { values: planes.concat(), columns: features.columns })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learned::hashing::sample_for_tests;

    #[test]
    fn the_factor_gives_the_similarities_to_within_the_chord() {
        let positions = Matrix { values: vec![3.0, 0.0, -3.0, 0.0, 0.0, 2.0], columns: 2 };
        let factor = similarity_factor(&positions, 3.0, 2.0);
        let products = factor.row_products(&factor);
        // The chord meets the curve at its ends: a unit vector with itself or its opposite.
        assert!((products.row(0)[0] - 2.0).abs() < 1e-5);
        assert!((products.row(0)[1] - 2.0 * (-2.0f32).exp()).abs() < 1e-5);
        let at_right_angles = 2.0 * (-13.0f32 / 18.0).exp();
        assert!((products.row(0)[2] / at_right_angles - 1.0f32.cosh()).abs() < 1e-5);
    }

    #[test]
    fn the_codes_follow_the_similarities_better_with_more_bits_and_than_random_ones() {
        let Sample { positions, radius, mut rng } = sample_for_tests(200);
        let centred = |mut matrix: Matrix| {
            let centre = means(&matrix);
            matrix.rows_mut().for_each(|row| add_scaled(row, -1.0, &centre));
            matrix
        };
        let (factor, features) = (similarity_factor(&positions, radius, 2.0), centred(positions));
        let features = features.row_products(&whitening(&features));
        let target = centred(factor.clone()).row_products(&centred(factor.clone())).values;
        let error = |planes: Matrix| {
            let (mut signs, mut misses) = (features.row_products(&planes), target.clone());
            signs.values.iter_mut().for_each(|y| *y = y.signum());
            add_scaled(&mut misses, -1.0 / planes.len() as f32, &signs.row_products(&signs).values);
            Isa::best().dot(&misses, &misses)
        };
        let [short, long] = [16, 64].map(|bits| {
            let learned = error(fit(&features, &factor, bits, &mut rng, &Progress::new()).unwrap());
            let random = error(Matrix::gaussian(bits, features.columns, &mut rng));
            assert!(learned < 0.8 * random, "{bits} bits: {learned} against {random}");
            learned
        });
        assert!(long < short, "{long} against {short}");
    }
}
