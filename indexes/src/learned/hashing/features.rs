//! Features: how near a position is to each pivot, by a Gaussian kernel.

use rayon::prelude::*;

use crate::bank::{Bank, rank_all, unrank};
use crate::kernels::Isa;
use crate::learned::rows::{BATCH, Sample};
use crate::learned::solve::{Matrix, add_scaled};
use crate::{Cancelled, Progress, kmeans};

/// The map from squared distances to features.
#[derive(Clone, Copy)]
pub(super) struct Kernel {
    /// A feature is exp(-sharpness * squared distance).
    pub sharpness: f32,
    /// Unless zero, only so many nearest pivots have a feature, and these sum to 1.
    pub nearest: usize,
}

impl Kernel {
    /// The kernel exp(-squared distance / `width`). Copies of one point have a width of zero.
    pub fn new(width: f64, nearest: usize) -> Self {
        Self { sharpness: width.max(1e-12).recip() as f32, nearest }
    }

    /// Turns the squared distances from one position to the pivots into its features.
    pub fn apply(&self, values: &mut [f32], ranks: &mut Vec<u64>) {
        let Self { sharpness, nearest } = *self;
        if nearest == 0 {
            return Isa::best().vectorize(
                #[inline(always)]
                || values.iter_mut().for_each(|value| *value = decay(sharpness * *value)),
            );
        }
        keep_nearest(values, nearest, ranks);
        // Measured from the nearest, so that a remote position's weights do not all vanish.
        let least = unrank(ranks[0]).0;
        let weights = ranks.iter().map(|&rank| unrank(rank));
        let weights = weights.map(|(square, at)| (decay(sharpness * (square - least)), at));
        let total: f32 = weights.clone().map(|(weight, _)| weight).sum();
        values.fill(0.0);
        weights.for_each(|(weight, at)| values[at as usize] = weight / total);
    }

    /// Turns each row of squared distances into features.
    pub fn apply_to_rows(&self, mut squares: Matrix) -> Matrix {
        let rows = squares.values.par_chunks_mut(squares.columns).with_min_len(BATCH);
        rows.for_each_init(Vec::new, |ranks, row| self.apply(row, ranks));
        squares
    }
}

/// Replaces `ranks` with those of the `count` least of `squares`, ascending.
pub(super) fn keep_nearest(squares: &[f32], count: usize, ranks: &mut Vec<u64>) {
    rank_all(squares, ranks);
    ranks.select_nth_unstable(count - 1);
    ranks.truncate(count);
    ranks.sort_unstable();
}

/// exp(-x) for x from 0 up, to five digits, and never so small that products with it are slow. The
/// system's `exp` rounds differently from one machine to another, and a stored code must not.
#[inline(always)]
fn decay(x: f32) -> f32 {
    /// Adding this rounds to an integer, and leaves it in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let power = if x < 40.0 { x } else { 40.0 } * -std::f32::consts::LOG2_E;
    let shifted = power + ROUNDER;
    let rest = (power - (shifted - ROUNDER)) * std::f32::consts::LN_2;
    let terms = [1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0];
    let series = terms.into_iter().fold(1.0f32 / 120.0, |sum, term| sum * rest + term);
    f32::from_bits(series.to_bits().wrapping_add(shifted.to_bits() << 23))
}

/// Up to `count` k-means centres of the sample, end to end. Each stands for two rows or more.
pub(super) fn centres(
    sample: &mut Sample,
    count: usize,
    progress: &Progress,
) -> Result<Vec<f32>, Cancelled> {
    const ITERATIONS: usize = 10;
    let count = count.min(sample.positions.len().div_ceil(2));
    let Matrix { values, columns } = &sample.positions;
    let mut centres = kmeans::seeds(values, *columns, count, &mut sample.rng);
    kmeans::refine(values, *columns, &mut centres, ITERATIONS, progress)?;
    Ok(centres)
}

/// For each of `positions`, a row of squared distances to the pivots.
pub(super) fn squared_distances(
    positions: &Matrix,
    pivots: &Bank,
    progress: &Progress,
) -> Result<Matrix, Cancelled> {
    let mut all = Matrix::zeros(positions.len(), pivots.len());
    let batches = positions.values.par_chunks(BATCH * positions.columns);
    let tasks = all.values.par_chunks_mut(BATCH * pivots.len()).zip(batches);
    tasks.try_for_each_init(Vec::new, |squares, (out, positions)| {
        pivots.squared_distances_of_each(positions, squares);
        out.copy_from_slice(squares);
        progress.advance(0)
    })?;
    Ok(all)
}

/// The sum of the rows of `features`, each with the sign of its side of `plane`: `F^T sign(F w)`.
/// A plane's product with it tells how far that plane's projections follow this one's bit.
pub(super) fn signed_sum(features: &Matrix, plane: &[f32]) -> Vec<f32> {
    const TASK_ROWS: usize = 1024;
    let (isa, columns) = (Isa::best(), features.columns);
    let parts = features.values.par_chunks(TASK_ROWS * columns).map(|rows| {
        let mut sum = vec![0.0; columns];
        for row in rows.chunks(columns) {
            add_scaled(&mut sum, if isa.dot(row, plane) > 0.0 { 1.0 } else { -1.0 }, row);
        }
        sum
    });
    let mut sum = vec![0.0; columns];
    parts.collect::<Vec<_>>().iter().for_each(|part| add_scaled(&mut sum, 1.0, part));
    sum
}

/// The mean of each column.
pub(super) fn means(features: &Matrix) -> Vec<f32> {
    let mut sums = vec![0.0; features.columns];
    for row in features.rows() {
        sums.iter_mut().zip(row).for_each(|(sum, &x)| *sum += f64::from(x));
    }
    sums.into_iter().map(|sum| (sum / features.len() as f64) as f32).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decay_is_the_exponential() {
        for x in (0..4000).map(|step| step as f32 / 100.0) {
            assert!((decay(x) / (-x).exp() - 1.0).abs() < 1e-5, "{x}");
        }
        assert!([f32::INFINITY, f32::NAN, 1e9].iter().all(|&x| decay(x) == decay(40.0)));
    }

    #[test]
    fn only_the_nearest_pivots_share_the_weight_however_far_they_are() {
        let mut values = [5003.0, 5000.0, 5009.0, 5002.0];
        Kernel::new(2.0, 2).apply(&mut values, &mut Vec::new());
        let first = 1.0 / (1.0 + (-1.0f32).exp());
        let expected = [0.0, first, 0.0, 1.0 - first];
        assert!(values.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5), "{values:?}");
    }
}
