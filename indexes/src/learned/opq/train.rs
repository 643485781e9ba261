//! Learning the rotation and the centres, each in turn as the best for the other.

use rand::Rng;

use super::quantiser::Quantiser;
use super::residual::LINE_DIMENSIONS;
use crate::bank::Bank;
use crate::kernels::Isa;
use crate::learned::rows::Sample;
use crate::learned::solve::Matrix;
use crate::linalg::PrincipalAxes;
use crate::{Cancelled, Progress, kmeans};

pub(super) fn train(
    sample: Sample,
    dimensions: Option<usize>,
    centres: usize,
    rounds: usize,
    progress: &Progress,
) -> Result<Quantiser, Cancelled> {
    let Sample { positions, mut rng, .. } = sample;
    let mut basis = subspace(&positions, dimensions, &mut rng);
    // A last coordinate of zero makes the halves equal.
    basis.values.resize(basis.len().next_multiple_of(2) * basis.columns, 0.0);
    let points = positions.row_products(&basis);
    let square = |matrix: &Matrix| Isa::best().dot(&matrix.values, &matrix.values);
    let outside = (square(&positions) - square(&points)).max(0.0);
    drop(positions);

    // The rounds find only a local optimum, so the start matters. The natural order suits data
    // whose neighbouring elements belong together, and the principal axes most other data.
    let natural = Matrix::identity(points.columns, points.columns);
    let natural = Fit::start(&points, natural, centres, &mut rng, progress)?;
    let dealt = Fit::start(&points, dealt_axes(&points), centres, &mut rng, progress)?;
    let mut fit = if natural.distortion <= dealt.distortion { natural } else { dealt };
    for _ in 0..rounds {
        fit.improve(&points, progress)?;
        progress.advance(1)?;
    }
    let lost = (outside / (outside + fit.distortion).max(1e-30)) as f32;
    let rotation = Bank::new(&fit.rotation.times(&basis).values, basis.columns);
    let halves = fit.centres.map(|centres| Bank::new(&centres, points.columns / 2));
    Ok(Quantiser { rotation, halves, lost })
}

/// An orthonormal basis of the directions to keep.
fn subspace(positions: &Matrix, wanted: Option<usize>, rng: &mut impl Rng) -> Matrix {
    const ENOUGH: f32 = 0.9;
    const MOST_SAMPLED: usize = 8192;
    let dim = positions.columns;
    // A query pays for every element of the rotation, so very long vectors get fewer directions.
    let most = wanted.unwrap_or(if dim > 8192 { 1 } else { 4 } * LINE_DIMENSIONS).min(dim);
    let fewest = wanted.unwrap_or(LINE_DIMENSIONS).min(dim);
    let sample = &positions.values[..positions.len().min(MOST_SAMPLED) * dim];
    let axes = if fewest < dim { PrincipalAxes::of(sample, dim, most, rng) } else { None };
    let Some(axes) = axes else { return Matrix::identity(fewest, dim) };
    let mut counts = (fewest..most).step_by(LINE_DIMENSIONS);
    match counts.find(|&count| axes.share(count) >= ENOUGH).unwrap_or(most) {
        count if count == dim => Matrix::identity(dim, dim),
        count => Matrix { values: axes.balanced_basis(count, rng), columns: dim },
    }
}

/// The principal axes, dealt out so that the two halves have like variances. For Gaussian data that
/// is close to the best rotation.
fn dealt_axes(points: &Matrix) -> Matrix {
    let (size, axes) = (points.columns, points.column_products(points).eigen().1);
    Matrix::from_fn(size, size, |row, column| {
        let (half, turn) = (row / (size / 2), row % (size / 2));
        axes.row(2 * turn + (half + turn) % 2)[column]
    })
}

/// A rotation with the centres that were fitted under it.
struct Fit {
    /// Each row gives one rotated coordinate.
    rotation: Matrix,
    /// For each half, its centres end to end.
    centres: [Vec<f32>; 2],
    /// For each point, the centre of its cell.
    rounded: Matrix,
    /// The sum of the squared distances from the points to those.
    distortion: f64,
}

impl Fit {
    fn start(
        points: &Matrix,
        axes: Matrix,
        centres: usize,
        rng: &mut impl Rng,
        progress: &Progress,
    ) -> Result<Self, Cancelled> {
        const ITERATIONS: usize = 10;
        // Turning a half within itself changes no cell. It evens out the variances of the
        // coordinates, which the residual codes round with a single step.
        let half = points.columns / 2;
        let spin = Matrix::gaussian(half, half, rng).nearest_orthogonal();
        let spin = spin.unwrap_or_else(|| Matrix::identity(half, half));
        let spun = halves(&axes).map(|axes| spin.times(&axes).values);
        let rotation = Matrix { values: spun.concat(), columns: points.columns };

        let parts = halves(&rotation).map(|axes| points.row_products(&axes));
        let centres = parts.each_ref().map(|part| kmeans::seeds(&part.values, half, centres, rng));
        let rounded = Matrix::zeros(points.len(), points.columns);
        let mut fit = Self { rotation, centres, rounded, distortion: 0.0 };
        fit.move_centres(&parts, ITERATIONS, progress)?;
        Ok(fit)
    }

    /// Turns the points as near as can be to their cells' centres, and then moves the centres.
    fn improve(&mut self, points: &Matrix, progress: &Progress) -> Result<(), Cancelled> {
        if let Some(rotation) = self.rounded.column_products(points).nearest_orthogonal() {
            self.rotation = rotation;
        }
        let parts = halves(&self.rotation).map(|axes| points.row_products(&axes));
        self.move_centres(&parts, 1, progress)
    }

    fn move_centres(
        &mut self,
        parts: &[Matrix; 2],
        iterations: usize,
        progress: &Progress,
    ) -> Result<(), Cancelled> {
        self.distortion = 0.0;
        for (side, (part, centres)) in parts.iter().zip(&mut self.centres).enumerate() {
            let half = part.columns;
            let nearest = kmeans::refine(&part.values, half, centres, iterations, progress)?;
            for (rounded, (centre, square)) in self.rounded.rows_mut().zip(nearest) {
                rounded[side * half..][..half].copy_from_slice(&centres[centre * half..][..half]);
                self.distortion += f64::from(square);
            }
        }
        Ok(())
    }
}

/// The upper and the lower rows.
fn halves(matrix: &Matrix) -> [Matrix; 2] {
    let (upper, lower) = matrix.values.split_at(matrix.values.len() / 2);
    [upper, lower].map(|rows| Matrix { values: rows.to_vec(), columns: matrix.columns })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::rng;

    /// Gaussian points that vary in `rank` random directions.
    fn flat(rows: usize, rank: usize, dim: usize, rng: &mut impl Rng) -> Matrix {
        Matrix::gaussian(rows, rank, rng).times(&Matrix::gaussian(rank, dim, rng))
    }

    #[test]
    fn the_distortion_falls_in_every_round_and_below_that_of_any_more_k_means() {
        let (mut rng, progress) = (rng(1), Progress::new());
        let points = flat(1000, 4, 12, &mut rng);
        let mut fit =
            Fit::start(&points, Matrix::identity(12, 12), 16, &mut rng, &progress).unwrap();
        let parts = halves(&fit.rotation).map(|axes| points.row_products(&axes));
        fit.move_centres(&parts, 100, &progress).unwrap();
        let mut distortions = vec![fit.distortion];
        for _ in 0..30 {
            fit.improve(&points, &progress).unwrap();
            distortions.push(fit.distortion);
        }
        assert!(distortions.is_sorted_by(|a, b| a > b), "{distortions:?}");
        assert!(distortions[30] < 0.8 * distortions[0], "{distortions:?}");
        let (square, identity) =
            (fit.rotation.row_products(&fit.rotation), Matrix::identity(12, 12));
        assert!(square.values.iter().zip(identity.values).all(|(a, b)| (a - b).abs() < 1e-4));

        let dealt = Fit::start(&points, dealt_axes(&points), 16, &mut rng, &progress).unwrap();
        assert!(dealt.distortion < 0.7 * distortions[0], "{}", dealt.distortion);
    }

    #[test]
    fn long_vectors_keep_only_the_directions_that_vary() {
        let trained = |dimensions| {
            let mut rng = rng(1);
            let sample = Sample { positions: flat(200, 20, 150, &mut rng), radius: 1.0, rng };
            let quantiser = train(sample, dimensions, 4, 0, &Progress::new()).unwrap();
            (quantiser.width(), quantiser.lost)
        };
        assert!(matches!(trained(None), (128, 0.0..0.001)));
        assert!(matches!(trained(Some(10)), (10, 0.2..0.6)));
    }
}
