//! The directions in which a sample varies most.

use faer::{Mat, MatRef};
use rand::Rng;
use rand_distr::StandardNormal;

use super::{eigen, orthonormal, product};

/// The leading principal axes of a sample.
pub(crate) struct PrincipalAxes {
    /// One axis in each column, by falling variance.
    axes: Mat<f32>,
    /// The share of the sample's variance along each axis.
    shares: Vec<f32>,
}

impl PrincipalAxes {
    /// Finds `count` axes of `sample`, which holds centred rows of `dim` elements.
    ///
    /// Subspace iteration costs time linear in `dim`, where the covariance matrix would cost its
    /// square. Returns `None` for a sample with no spread.
    pub fn of(sample: &[f32], dim: usize, count: usize, rng: &mut impl Rng) -> Option<Self> {
        /// The axes need only span most of the variance, and not be the exact ones.
        const ITERATIONS: usize = 2;
        // Scaled, so that products of very large or very small values stay in range.
        let largest = sample.iter().fold(0.0f32, |largest, x| largest.max(x.abs()));
        if !largest.is_normal() {
            return None;
        }
        let scaled: Vec<f32> = sample.iter().map(|x| x / largest).collect();
        let rows = MatRef::from_row_major_slice(&scaled, sample.len() / dim, dim);

        let mut basis = gaussian(dim, count, rng);
        for _ in 0..ITERATIONS {
            basis = orthonormal(product(rows.transpose(), product(rows, basis.as_ref()).as_ref()));
        }
        let projected = product(rows, basis.as_ref());
        let (values, turn) = eigen(product(projected.transpose(), projected.as_ref()).as_ref())?;
        let total = rows.squared_norm_l2();
        Some(Self {
            axes: product(basis.as_ref(), turn.as_ref()),
            shares: values.iter().map(|value| value / total).collect(),
        })
    }

    /// The share of the variance that the first `count` axes keep.
    pub fn share(&self, count: usize) -> f32 {
        self.shares[..count].iter().sum()
    }

    /// A random orthonormal basis of the span of the first `count` axes, one vector after another.
    /// Its coordinates have equal variances, which suits a quantiser with a single step.
    pub fn balanced_basis(&self, count: usize, rng: &mut impl Rng) -> Vec<f32> {
        let turn = orthonormal(gaussian(count, count, rng));
        let basis = product(self.axes.subcols(0, count), turn.as_ref());
        basis.col_iter().flat_map(|column| column.iter().copied()).collect()
    }
}

pub(super) fn gaussian(rows: usize, columns: usize, rng: &mut impl Rng) -> Mat<f32> {
    Mat::from_fn(rows, columns, |_, _| rng.sample(StandardNormal))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rng;

    #[test]
    fn the_axes_span_the_directions_that_vary() {
        let (dim, mut rng) = (20, rng(1));
        let spread = |at: usize| if matches!(at % dim, 3 | 11) { 1e18 } else { 1e16 };
        let sample: Vec<f32> =
            (0..500 * dim).map(|at| spread(at) * rng.sample::<f32, _>(StandardNormal)).collect();
        let axes = PrincipalAxes::of(&sample, dim, 6, &mut rng).unwrap();
        assert!(axes.share(1) > 0.45 && axes.share(2) > 0.99);
        for vector in axes.balanced_basis(2, &mut rng).chunks(dim) {
            assert!((vector[3].hypot(vector[11]) - 1.0).abs() < 1e-3);
        }
        assert!(PrincipalAxes::of(&[0.0; 40], dim, 2, &mut rng).is_none());
    }
}
