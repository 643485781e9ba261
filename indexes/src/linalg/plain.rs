//! The textbook methods, slow and sure, for processors that faer cannot be used on.

use faer::{Mat, MatRef};

pub(super) fn product(left: MatRef<'_, f32>, right: MatRef<'_, f32>) -> Mat<f32> {
    Mat::from_fn(left.nrows(), right.ncols(), |row, column| {
        left.row(row).iter().zip(right.col(column).iter()).map(|(a, b)| a * b).sum()
    })
}

/// By Gram and Schmidt. A coordinate axis stands in for a column that adds no direction.
pub(super) fn orthonormal(matrix: Mat<f32>) -> Mat<f32> {
    let rows = matrix.nrows();
    let mut basis: Vec<Vec<f64>> = Vec::new();
    let mut axes = (0..rows).map(|axis| (0..rows).map(|at| f64::from(at == axis)).collect());
    for column in matrix.col_iter().take(rows) {
        let own = column.iter().map(|&x| f64::from(x)).collect();
        let next = std::iter::once(own).chain(&mut axes).find_map(|it| unit_beside(&basis, it));
        basis.push(next.unwrap_or_else(|| vec![0.0; rows]));
    }
    Mat::from_fn(rows, basis.len(), |row, column| basis[column][row] as f32)
}

/// What is left of `vector` at right angles to `basis`, as a unit vector, unless that is next to nothing.
fn unit_beside(basis: &[Vec<f64>], mut vector: Vec<f64>) -> Option<Vec<f64>> {
    let before = dot(&vector, &vector);
    for other in basis {
        let overlap = dot(other, &vector);
        vector.iter_mut().zip(other).for_each(|(x, y)| *x -= overlap * y);
    }
    let after = dot(&vector, &vector);
    (after > 1e-12 * before).then(|| vector.iter().map(|x| x / after.sqrt()).collect())
}

/// By Jacobi's rotations, applied to one side, which needs a matrix with no negative eigenvalue. So all are
/// raised first. The columns end at right angles, each an eigenvector as long as its value.
pub(super) fn eigen(matrix: MatRef<'_, f32>) -> (Vec<f32>, Mat<f32>) {
    const MOST_SWEEPS: usize = 30;
    let size = matrix.nrows();
    let raise = 2.0 * f64::from(matrix.norm_l2()).max(1e-30);
    let raised = |row, column| f64::from(matrix[(row, column)]) + raise * f64::from(row == column);
    let mut columns: Vec<Vec<f64>> =
        (0..size).map(|column| (0..size).map(|row| raised(row, column)).collect()).collect();
    for _ in 0..MOST_SWEEPS {
        let mut has_turned = false;
        for later in 1..size {
            let (earlier, rest) = columns.split_at_mut(later);
            earlier.iter_mut().for_each(|column| has_turned |= turn_apart(column, &mut rest[0]));
        }
        if !has_turned {
            break;
        }
    }
    let mut found: Vec<_> = columns.into_iter().map(|it| (dot(&it, &it).sqrt(), it)).collect();
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let values = found.iter().map(|(length, _)| (length - raise) as f32).collect();
    (values, Mat::from_fn(size, size, |row, at| (found[at].1[row] / found[at].0) as f32))
}

/// Turns two vectors in their plane until they are at right angles. Returns false if they were.
fn turn_apart(a: &mut [f64], b: &mut [f64]) -> bool {
    let (aa, bb, ab) = (dot(a, a), dot(b, b), dot(a, b));
    let is_skew = ab * ab > 1e-20 * aa * bb;
    if is_skew {
        let (sin, cos) = (0.5 * (2.0 * ab / (aa - bb)).atan()).sin_cos();
        for (x, y) in a.iter_mut().zip(b) {
            (*x, *y) = (cos * *x + sin * *y, cos * *y - sin * *x);
        }
    }
    is_skew
}

pub(super) fn singular_vectors(matrix: MatRef<'_, f32>) -> (Mat<f32>, Mat<f32>) {
    let right = eigen(super::product(matrix.transpose(), matrix).as_ref()).1;
    (orthonormal(super::product(matrix, right.as_ref())), right)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(x, y)| x * y).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::axes::gaussian;
    use crate::testing::rng;

    fn assert_close(found: Mat<f32>, expected: Mat<f32>) {
        assert!((&found - &expected).norm_max() < 1e-3, "{found:?} is not {expected:?}");
    }

    #[test]
    fn eigenvectors_and_singular_vectors_are_faers() {
        let square = gaussian(24, 24, &mut rng(1));
        let symmetric = &square + square.transpose();
        let (values, vectors) = eigen(symmetric.as_ref());
        let (expected_values, expected) = crate::linalg::eigen(symmetric.as_ref()).unwrap();
        assert!(values.iter().zip(expected_values).all(|(a, b)| (a - b).abs() < 1e-3));
        let overlaps = product(vectors.transpose(), expected.as_ref());
        assert_close(product(overlaps.as_ref(), overlaps.as_ref()), Mat::identity(24, 24));

        let turn = |(u, v): (Mat<f32>, Mat<f32>)| product(u.as_ref(), v.transpose());
        let expected = crate::linalg::singular_vectors(square.as_ref()).unwrap();
        assert_close(turn(singular_vectors(square.as_ref())), turn(expected));
    }

    #[test]
    fn columns_that_add_no_direction_still_give_an_orthonormal_basis() {
        let basis = orthonormal(Mat::from_fn(6, 4, |row, column| (row * column) as f32));
        assert_close(product(basis.transpose(), basis.as_ref()), Mat::identity(4, 4));
        assert!((basis[(5, 1)] - 5.0 / 55f32.sqrt()).abs() < 1e-6);
        assert_close(eigen(Mat::zeros(3, 3).as_ref()).1, Mat::identity(3, 3));
    }
}
