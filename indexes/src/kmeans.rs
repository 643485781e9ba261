//! Lloyd's k-means. Sums run in the order of the points, so threads do not change the result.

use rand::Rng;
use rayon::prelude::*;

use crate::bank::Bank;
use crate::{Cancelled, Progress};

/// `count` of `points`, drawn at random, or all of them. Both lie end to end.
pub(crate) fn seeds(points: &[f32], dim: usize, count: usize, rng: &mut impl Rng) -> Vec<f32> {
    let len = points.len() / dim;
    let drawn = rand::seq::index::sample(rng, len, count.min(len));
    drawn.iter().flat_map(|at| &points[at * dim..][..dim]).copied().collect()
}

/// Moves `centres` up to `iterations` times. Returns for each point its nearest centre as they end
/// up, and the squared distance to it.
pub(crate) fn refine(
    points: &[f32],
    dim: usize,
    centres: &mut [f32],
    iterations: usize,
    progress: &Progress,
) -> Result<Vec<(usize, f32)>, Cancelled> {
    let mut nearest = assign(points, dim, centres, progress)?;
    for _ in 0..iterations {
        move_centres(points, dim, &nearest, centres);
        let before = std::mem::replace(&mut nearest, assign(points, dim, centres, progress)?);
        if before == nearest {
            break;
        }
    }
    Ok(nearest)
}

fn assign(
    points: &[f32],
    dim: usize,
    centres: &[f32],
    progress: &Progress,
) -> Result<Vec<(usize, f32)>, Cancelled> {
    const TASK_POINTS: usize = 256;
    let (bank, mut nearest) = (Bank::new(centres, dim), vec![(0, 0.0); points.len() / dim]);
    let tasks = nearest.par_chunks_mut(TASK_POINTS).zip(points.par_chunks(TASK_POINTS * dim));
    tasks.try_for_each_init(Vec::new, |squares, (nearest, points)| {
        bank.nearest_of_each(points, squares, nearest);
        progress.advance(0)
    })?;
    Ok(nearest)
}

fn move_centres(points: &[f32], dim: usize, nearest: &[(usize, f32)], centres: &mut [f32]) {
    let (mut sums, mut counts) = (vec![0.0; centres.len()], vec![0u32; centres.len() / dim]);
    for (point, &(centre, _)) in points.chunks(dim).zip(nearest) {
        sums[centre * dim..].iter_mut().zip(point).for_each(|(sum, &x)| *sum += f64::from(x));
        counts[centre] += 1;
    }
    // A centre that has no points takes over one of those that are served worst.
    let mut worst_last = Vec::new();
    if counts.contains(&0) {
        worst_last.extend(0..nearest.len());
        worst_last.sort_by(|&a, &b| nearest[a].1.total_cmp(&nearest[b].1));
    }
    for ((centre, sums), count) in centres.chunks_mut(dim).zip(sums.chunks(dim)).zip(counts) {
        if count > 0 {
            centre.iter_mut().zip(sums).for_each(|(x, sum)| *x = (sum / f64::from(count)) as f32);
        } else if let Some(point) = worst_last.pop() {
            centre.copy_from_slice(&points[point * dim..][..dim]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn centres_that_start_on_one_spot_end_in_separate_clusters() {
        let (points, mut centres) = ([0.0, 2.0, 100.0, 102.0, 1000.0, 1002.0], [0.0; 3]);
        let nearest = refine(&points, 1, &mut centres, 10, &Progress::new()).unwrap();
        assert!(nearest.iter().all(|&(_, square)| square <= 51.0 * 51.0));
        let errors = |nearest: &[(usize, f32)]| nearest.iter().map(|found| found.1).sum::<f32>();
        let mut good = [0.0, 100.0, 1000.0];
        assert_eq!(errors(&refine(&points, 1, &mut good, 10, &Progress::new()).unwrap()), 6.0);
        assert_eq!(good, [1.0, 101.0, 1001.0]);
        assert!(centres[0] != centres[1] && centres[1] != centres[2] && centres[0] != centres[2]);
    }
}
