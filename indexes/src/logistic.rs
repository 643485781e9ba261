//! Logistic regression that gives the same bits on every machine.
//!
//! The standard `ln` and `exp` come from the platform's library, whose last digits differ. These use
//! only the four operations that IEEE 754 fixes, in a fixed order, and are good to nine digits.

use std::f64::consts::{LN_2, SQRT_2};

const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: i64 = 1023;

/// The natural logarithm. Less than the least normal number counts as that, and NaN stays NaN.
pub fn ln(x: f64) -> f64 {
    if !x.is_finite() {
        return x;
    }
    let bits = x.max(f64::MIN_POSITIVE).to_bits();
    let exponent = (bits >> MANTISSA_BITS) as i64 - EXPONENT_BIAS;
    let mantissa = f64::from_bits(bits & ((1 << MANTISSA_BITS) - 1) | 1f64.to_bits());
    // The series of 2 atanh(t), around the middle of the mantissa's range.
    let t = (mantissa - SQRT_2) / (mantissa + SQRT_2);
    let terms = [2.0 / 11.0, 2.0 / 9.0, 2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0];
    (exponent as f64 + 0.5) * LN_2 + t * terms.iter().fold(0.0, |sum, term| sum * (t * t) + term)
}

/// e to the power `x`, which is clamped so that the result is a normal number.
pub fn exp(x: f64) -> f64 {
    let x = x.clamp(-700.0, 700.0);
    let exponent = (x / LN_2 + 0.5f64.copysign(x)) as i64;
    let rest = x - exponent as f64 * LN_2;
    let series = (1..=9).rev().fold(1.0, |sum, n| 1.0 + sum * rest * (1.0 / f64::from(n)));
    series * f64::from_bits(((exponent + EXPONENT_BIAS) as u64) << MANTISSA_BITS)
}

/// The logarithm of the odds of `probability`.
pub fn logit(probability: f64) -> f64 {
    ln(probability / (1.0 - probability))
}

/// The terms of a model. They fill whole registers.
pub const TERMS: usize = 16;

/// One observation.
pub struct Sample {
    /// What the outcome is predicted from.
    pub terms: [f32; TERMS],
    /// The share of successes, from 0 to 1.
    pub outcome: f32,
    /// How many observations it stands for.
    pub weight: f32,
}

/// The log odds that `weights` give for `terms`.
pub fn predict(weights: &[f32; TERMS], terms: &[f32; TERMS]) -> f32 {
    weights.iter().zip(terms).map(|(weight, term)| weight * term).sum()
}

/// The most likely weights, by Newton's method. `ridge` draws them to zero, which keeps them
/// finite when the samples are few or all alike. It must be positive.
pub fn fit(samples: &[Sample], ridge: f64) -> [f32; TERMS] {
    /// Newton's method converges in a few, so this only bounds a fit that does not.
    const MOST_STEPS: usize = 12;
    /// A step that gains less likelihood than this changes no prediction that matters.
    const CONVERGED: f64 = 0.05;
    let mut weights = [0.0; TERMS];
    for _ in 0..MOST_STEPS {
        let mut gradient = weights.map(|weight| -ridge * f64::from(weight));
        let mut curvature = [[0.0; TERMS]; TERMS];
        (0..TERMS).for_each(|at| curvature[at][at] = ridge);
        for Sample { terms, outcome, weight } in samples {
            let expected = 1.0 / (1.0 + exp(-f64::from(predict(&weights, terms))));
            let error = f64::from(*weight) * (f64::from(*outcome) - expected);
            let variance = f64::from(*weight) * expected * (1.0 - expected);
            let terms = terms.map(f64::from);
            for ((slope, row), term) in gradient.iter_mut().zip(&mut curvature).zip(terms) {
                *slope += error * term;
                row.iter_mut().zip(terms).for_each(|(sum, other)| *sum += variance * term * other);
            }
        }
        let step = solve(curvature, gradient);
        weights = std::array::from_fn(|at| weights[at] + step[at] as f32);
        if step.iter().zip(gradient).map(|(step, slope)| step * slope).sum::<f64>() < CONVERGED {
            break;
        }
    }
    weights
}

/// Gauss-Jordan elimination. The matrix is positive definite, so it needs no pivoting.
fn solve(mut matrix: [[f64; TERMS]; TERMS], mut right: [f64; TERMS]) -> [f64; TERMS] {
    for at in 0..TERMS {
        let (pivot, value) = (matrix[at], right[at]);
        for other in (0..TERMS).filter(|&other| other != at) {
            let factor = matrix[other][at] / pivot[at];
            matrix[other].iter_mut().zip(pivot).for_each(|(x, pivot)| *x -= factor * pivot);
            right[other] -= factor * value;
        }
    }
    std::array::from_fn(|at| right[at] / matrix[at][at])
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::rng;

    #[test]
    fn the_functions_agree_with_the_platform_s() {
        for x in (-3000..3000).map(|step| f64::from(step) * 0.173) {
            assert!((exp(x) / x.exp() - 1.0).abs() < 1e-9, "{x}");
            assert!((ln(x.exp()) - x).abs() < 1e-9, "{x}");
        }
        assert!(ln(0.0) < -700.0 && ln(f64::NAN).is_nan() && exp(-1e9) > 0.0);
    }

    #[test]
    fn a_fit_finds_the_weights_that_made_the_samples() {
        let (mut rng, truth) = (rng(1), std::array::from_fn(|at| at as f32 / 8.0 - 1.0));
        let sample = |_| {
            let terms = std::array::from_fn(|_| rng.random_range(-1.0..1.0));
            Sample { terms, outcome: 1.0 / (1.0 + (-predict(&truth, &terms)).exp()), weight: 1.0 }
        };
        let mut samples: Vec<_> = (0..2000).map(sample).collect();
        let weights = fit(&samples, 0.01);
        assert!(weights.iter().zip(truth).all(|(found, truth)| (found - truth).abs() < 0.01));

        samples.iter_mut().for_each(|sample| (sample.terms, sample.outcome) = ([1.0; TERMS], 1.0));
        assert!((8.0..20.0).contains(&predict(&fit(&samples, 0.1), &[1.0; TERMS])));
    }
}
