//! The matrix algebra of the learned kinds. It runs on one thread, so results do not depend on the
//! pool.

use faer::{MatMut, MatRef};
use rand::Rng;
use rand_distr::StandardNormal;

use crate::kernels::Isa;
use crate::linalg;

/// A matrix with at least one column, row after row.
#[derive(Clone)]
pub(super) struct Matrix {
    pub values: Vec<f32>,
    pub columns: usize,
}

impl Matrix {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { values: vec![0.0; rows * columns], columns }
    }

    pub fn from_fn(rows: usize, columns: usize, value: impl Fn(usize, usize) -> f32) -> Self {
        let values = (0..rows * columns).map(|at| value(at / columns, at % columns));
        Self { values: values.collect(), columns }
    }

    /// Ones on the diagonal, and zeros elsewhere.
    pub fn identity(rows: usize, columns: usize) -> Self {
        Self::from_fn(rows, columns, |row, column| f32::from(row == column))
    }

    pub fn gaussian(rows: usize, columns: usize, rng: &mut impl Rng) -> Self {
        Self { values: (0..rows * columns).map(|_| rng.sample(StandardNormal)).collect(), columns }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.values.len() / self.columns
    }

    pub fn row(&self, at: usize) -> &[f32] {
        &self.values[at * self.columns..][..self.columns]
    }

    pub fn rows(&self) -> std::slice::Chunks<'_, f32> {
        self.values.chunks(self.columns)
    }

    pub fn rows_mut(&mut self) -> std::slice::ChunksMut<'_, f32> {
        self.values.chunks_mut(self.columns)
    }

    /// The product `self * other`.
    pub fn times(&self, other: &Self) -> Self {
        product(self.view(), other.view())
    }

    /// The product `self * other^T`: the inner products of the rows.
    pub fn row_products(&self, other: &Self) -> Self {
        product(self.view(), other.view().transpose())
    }

    /// The product `self^T * other`: the inner products of the columns.
    pub fn column_products(&self, other: &Self) -> Self {
        product(self.view().transpose(), other.view())
    }

    /// The eigenvalues of a symmetric matrix, falling, and a unit eigenvector for each as a row.
    ///
    /// If the solver does not converge, the values are zero and the vectors the coordinate axes.
    /// That gives a poor index, whose measured recall says so, where an error would give none.
    pub fn eigen(&self) -> (Vec<f32>, Self) {
        let size = self.columns;
        match linalg::eigen(self.view()) {
            Some((values, vectors)) => {
                (values, Self::from_fn(size, size, |row, column| vectors[(column, row)]))
            }
            None => (vec![0.0; size], Self::identity(size, size)),
        }
    }

    /// The unit eigenvector of a symmetric matrix's greatest eigenvalue, which need not be the
    /// largest in size. Lanczos's method finds it, or one nearly as good, in quadratic time.
    pub fn leading_eigenvector(&self, rng: &mut impl Rng) -> Vec<f32> {
        const STEPS: usize = 16;
        let (mut basis, mut images) = (Self::zeros(0, self.columns), Self::zeros(0, self.columns));
        let mut next = Self::gaussian(1, self.columns, rng).values;
        while basis.len() < STEPS.min(self.columns) && basis.orthonormalise(&mut next) {
            basis.values.extend(&next);
            next = self.rows().map(|row| Isa::best().dot(row, &next) as f32).collect();
            images.values.extend(&next);
        }
        let mut leading = basis.row_products(&images).eigen().1;
        leading.values.truncate(leading.columns);
        leading.times(&basis).values
    }

    /// The orthogonal matrix nearest to a square one: `U * V^T` of its SVD.
    pub fn nearest_orthogonal(&self) -> Option<Self> {
        let (left, right) = linalg::singular_vectors(self.view())?;
        let nearest = product(left.as_ref(), right.transpose());
        nearest.view().is_all_finite().then_some(nearest)
    }

    /// Makes `vector` a unit vector at right angles to the rows, which must be orthonormal.
    /// Returns false if next to nothing is left of it.
    pub fn orthonormalise(&self, vector: &mut [f32]) -> bool {
        let isa = Isa::best();
        let before = isa.dot(vector, vector);
        // The second pass removes what rounding left in the first.
        for row in self.rows().chain(self.rows()) {
            add_scaled(vector, -isa.dot(row, vector) as f32, row);
        }
        let after = isa.dot(vector, vector);
        let is_left = after > (1e-10 * before).max(1e-30);
        if is_left {
            let gain = after.sqrt().recip() as f32;
            vector.iter_mut().for_each(|x| *x *= gain);
        }
        is_left
    }

    fn view(&self) -> MatRef<'_, f32> {
        MatRef::from_row_major_slice(&self.values, self.len(), self.columns)
    }
}

/// Adds `factor` times `vector` to `sum`.
pub(super) fn add_scaled(sum: &mut [f32], factor: f32, vector: &[f32]) {
    Isa::best().vectorize(
        #[inline(always)]
        || sum.iter_mut().zip(vector).for_each(|(sum, x)| *sum += factor * x),
    );
}

fn product(left: MatRef<'_, f32>, right: MatRef<'_, f32>) -> Matrix {
    let mut out = Matrix::zeros(left.nrows(), right.ncols());
    let view = MatMut::from_row_major_slice_mut(&mut out.values, left.nrows(), right.ncols());
    linalg::multiply(view, left, right);
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rng;

    #[test]
    fn the_leading_eigenvector_is_that_of_the_greatest_value_and_not_the_largest() {
        let mut rng = rng(1);
        let axes = Matrix::gaussian(40, 40, &mut rng).nearest_orthogonal().unwrap();
        let value = |axis: usize| [3.0, -9.0].get(axis).copied().unwrap_or(axis as f32 / 40.0);
        let stretched = Matrix::from_fn(40, 40, |axis, at| value(axis) * axes.row(axis)[at]);
        let matrix = axes.column_products(&stretched);
        let (values, vectors) = matrix.eigen();
        assert!((values[0] - 3.0).abs() < 1e-4 && (values[39] + 9.0).abs() < 1e-4);
        for found in [vectors.row(0), &matrix.leading_eigenvector(&mut rng)] {
            assert!((Isa::best().dot(found, axes.row(0)).abs() - 1.0).abs() < 1e-4);
        }
    }
}
