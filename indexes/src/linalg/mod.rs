//! Dense linear algebra for training. It runs on one thread, so results do not depend on the pool.
//!
//! Every product and decomposition goes through here, because faer cannot be used on every processor.

mod axes;
mod plain;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};

pub(crate) use axes::PrincipalAxes;

/// For small products, also those within its decompositions, faer takes FMA for granted wherever there is AVX2.
/// Some virtual machines offer the one without the other.
fn faer_would_crash() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && !is_x86_feature_detected!("fma");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// Sets `out` to `left * right`.
pub(crate) fn multiply(mut out: MatMut<'_, f32>, left: MatRef<'_, f32>, right: MatRef<'_, f32>) {
    // In multiplications. Well above the 4,096 that faer calls small.
    const SMALL: usize = 1 << 16;
    if left.nrows() * left.ncols() * right.ncols() <= SMALL && faer_would_crash() {
        out.copy_from(plain::product(left, right));
    } else {
        matmul(out, Accum::Replace, left, right, 1.0, Par::Seq);
    }
}

fn product(left: MatRef<'_, f32>, right: MatRef<'_, f32>) -> Mat<f32> {
    let mut out = Mat::zeros(left.nrows(), right.ncols());
    multiply(out.as_mut(), left, right);
    out
}

/// Orthonormal columns that span those of `matrix`: the Q of its QR decomposition.
fn orthonormal(matrix: Mat<f32>) -> Mat<f32> {
    if faer_would_crash() { plain::orthonormal(matrix) } else { matrix.qr().compute_thin_Q() }
}

/// The eigenvalues of a symmetric matrix, falling, and a unit eigenvector for each as a column.
/// `None` if the solver does not converge.
pub(crate) fn eigen(matrix: MatRef<'_, f32>) -> Option<(Vec<f32>, Mat<f32>)> {
    let (values, vectors) = if faer_would_crash() {
        plain::eigen(matrix)
    } else {
        let eigen = matrix.self_adjoint_eigen(Side::Lower).ok()?;
        let values = eigen.S().column_vector().iter().rev().copied().collect();
        (values, eigen.U().reverse_cols().to_owned())
    };
    vectors.is_all_finite().then_some((values, vectors))
}

/// The left and the right singular vectors of a square matrix, as columns.
pub(crate) fn singular_vectors(matrix: MatRef<'_, f32>) -> Option<(Mat<f32>, Mat<f32>)> {
    if faer_would_crash() {
        return Some(plain::singular_vectors(matrix));
    }
    matrix.svd().ok().map(|svd| (svd.U().to_owned(), svd.V().to_owned()))
}
