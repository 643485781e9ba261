//! Scoring an approximate search against an exact one.

use std::collections::{HashMap, HashSet};

use crate::{Hit, Key, Search};

/// One search beside the truth.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verification {
    /// What the search found.
    pub hits: Vec<Hit>,
    /// How many of the hits are true neighbours or tie with one. They are the first so many,
    /// unless the search has groups or diversity.
    pub true_hits: usize,
    /// The true neighbours whose places the other hits have taken, nearest first.
    pub missed: Vec<Hit>,
}

impl Verification {
    pub(crate) fn new(hits: Vec<Hit>, mut truth: Vec<Hit>, search: &Search) -> Self {
        let (true_hits, wanted) = (true_hits(&hits, &truth, search), truth.len());
        let found: HashSet<&Key> = hits.iter().map(|hit| &hit.key).collect();
        truth.retain(|hit| !found.contains(&hit.key));
        truth.truncate(wanted - true_hits);
        Self { hits, true_hits, missed: truth }
    }

    /// The share of the true neighbours that was found; 1 if there are none.
    pub fn recall(&self) -> f64 {
        share(self.true_hits, self.true_hits + self.missed.len())
    }
}

pub(crate) fn true_hits(hits: &[Hit], truth: &[Hit], search: &Search) -> usize {
    if search.is_in_order_of_distance() {
        return truth
            .last()
            .map_or(0, |last| hits.partition_point(|hit| hit.distance <= last.distance));
    }
    // Being near is not enough here. A hit must be one of the truth, or tie with one that it replaces.
    let mut places = HashMap::<u64, usize>::new();
    truth.iter().for_each(|hit| *places.entry(hit.distance.to_bits()).or_default() += 1);
    let takes_place = |hit: &&Hit| {
        places
            .get_mut(&hit.distance.to_bits())
            .filter(|free| **free > 0)
            .map(|free| *free -= 1)
            .is_some()
    };
    hits.iter().filter(takes_place).count()
}

pub(crate) fn share(found: usize, wanted: usize) -> f64 {
    if wanted == 0 { 1.0 } else { found as f64 / wanted as f64 }
}

/// The mean, with Wilson's interval. A query's recall varies less than a coin's toss would, so it
/// counts as as many tosses as give the same variance. Near 1 this stays honest where the mean plus
/// or minus two standard errors would not.
pub(crate) fn interval(recalls: &[f64]) -> (f64, f64, f64) {
    /// 95% of a normal distribution lies within so many standard deviations.
    const Z: f64 = 1.96;
    let count = recalls.len() as f64;
    let mean = recalls.iter().sum::<f64>() / count;
    let variance =
        recalls.iter().map(|recall| (recall - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0);
    let tosses = if variance > 1e-12 { count * mean * (1.0 - mean) / variance } else { count };
    let centre = (mean + Z * Z / (2.0 * tosses)) / (1.0 + Z * Z / tosses);
    let half = Z * (mean * (1.0 - mean) / tosses + (Z / (2.0 * tosses)).powi(2)).sqrt()
        / (1.0 + Z * Z / tosses);
    (mean, (centre - half).clamp(0.0, mean), (centre + half).clamp(mean, 1.0))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn the_interval_covers_the_true_mean_95_times_in_100() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut query = || (0..10).filter(|_| rng.random_bool(0.97)).count() as f64 / 10.0;
        let intervals = (0..2000).map(|_| interval(&(0..100).map(|_| query()).collect::<Vec<_>>()));
        let covered = intervals.filter(|&(_, low, high)| (low..=high).contains(&0.97)).count();
        assert!((1860..=1940).contains(&covered), "{covered}");
        let (mean, low, high) = interval(&[1.0; 100]);
        assert!(mean == 1.0 && high == 1.0 && (0.96..0.97).contains(&low));
    }

    #[test]
    fn a_tie_with_the_last_true_neighbour_is_no_miss() {
        let hits = |pairs: [(u64, f64); 3]| {
            pairs
                .map(|(key, distance)| Hit {
                    key: key.into(),
                    distance,
                    metadata: None,
                    group: None,
                })
                .to_vec()
        };
        let truth = hits([(1, 0.1), (2, 0.5), (3, 0.5)]);
        let verified =
            Verification::new(hits([(2, 0.5), (9, 0.5), (4, 0.7)]), truth.clone(), &Search::top(3));
        assert_eq!(
            (verified.true_hits, verified.recall(), verified.missed),
            (2, 2.0 / 3.0, truth[..1].to_vec())
        );
    }
}
