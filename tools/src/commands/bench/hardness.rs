//! How hard queries are, and making them harder.
//!
//! Both measures need a true distance. Under cosine that is the distance between unit vectors, which
//! has the same neighbours. The inner product has none, so the Euclidean distance stands in.

use kithdb::{Metric, MetricKind};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::Serialize;

use super::scan::{Scan, length};
use crate::interrupt;
use crate::output::Bar;

const LID_NEIGHBOURS: usize = 100;
/// The rows that each query's mean distance is estimated on.
const MEAN_ROWS: usize = 500;

/// A measure is `None` where the distances leave it undefined, as when every query is also a row.
#[derive(Serialize)]
pub struct Hardness {
    relative_contrast: Option<f64>,
    relative_contrast_at_k: Option<f64>,
    lid: Option<f64>,
}

impl Hardness {
    pub fn measure(
        scan: &Scan,
        metric: Metric,
        queries: &[Vec<f32>],
        k: usize,
    ) -> kithdb::Result<Self> {
        let metric = match metric.kind() {
            MetricKind::L2 | MetricKind::Dot | MetricKind::Hamming => Metric::L2,
            MetricKind::Cosine => Metric::Cosine,
        };
        let bar = Bar::new("Measuring hardness", Some(queries.len() as u64));
        let mut radii = Vec::new();
        for query in queries {
            interrupt::check()?;
            let nearest = scan.nearest(query, metric, k.max(LID_NEIGHBOURS));
            let mut own: Vec<_> = nearest.iter().map(|row| distance(metric, query, row)).collect();
            own.sort_unstable_by(f64::total_cmp);
            radii.push(own);
            bar.advance(1);
        }
        let typical = mean_distance(scan, metric, queries);
        let contrast = |rank: usize| finite(typical / mean(radii.iter().map(|own| own[rank - 1])));
        let lids = radii.iter().filter_map(|own| lid(&own[..own.len().min(LID_NEIGHBOURS)]));
        Ok(Self {
            relative_contrast: contrast(1),
            relative_contrast_at_k: contrast(k),
            lid: finite(mean(lids)),
        })
    }

    pub fn sentence(&self) -> String {
        let [contrast, lid] = [(self.relative_contrast, 2), (self.lid, 1)].map(|(x, digits)| {
            x.map_or_else(|| "undefined".to_owned(), |x| format!("{x:.digits$}"))
        });
        format!(
            "Hardness: relative contrast {contrast} (near 1 is hard), \
             local intrinsic dimensionality {lid} (by maximum likelihood; high is hard)."
        )
    }
}

/// Moves each query in a random direction by `stride` mean distances, and returns that length.
pub fn harden(scan: &Scan, metric: Metric, queries: &mut [Vec<f32>], stride: f64) -> f64 {
    let moved_by = stride * mean_distance(scan, metric, queries);
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for query in queries {
        let direction: Vec<f32> = query.iter().map(|_| random.sample(StandardNormal)).collect();
        let (own, step) = (scale(metric, query), moved_by / length(&direction));
        for (x, towards) in query.iter_mut().zip(direction) {
            *x = (own * f64::from(*x) + step * f64::from(towards)) as f32;
        }
    }
    moved_by
}

/// The maximum-likelihood estimate from ascending neighbour distances. Zeros are left out.
fn lid(radii: &[f64]) -> Option<f64> {
    let farthest = radii.last()?;
    let logs = radii.iter().filter(|&&radius| radius > 0.0).map(|radius| (radius / farthest).ln());
    finite(-1.0 / mean(logs))
}

fn mean_distance(scan: &Scan, metric: Metric, queries: &[Vec<f32>]) -> f64 {
    let step = scan.rows().len().div_ceil(MEAN_ROWS);
    // Each query starts at another row, so that together they see all of the data.
    mean(queries.iter().enumerate().flat_map(|(at, query)| {
        scan.rows().skip(at % step).step_by(step).map(move |row| distance(metric, query, row))
    }))
}

fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let (a_scale, b_scale) = (scale(metric, a), scale(metric, b));
    let gaps = a.iter().zip(b).map(|(&a, &b)| a_scale * f64::from(a) - b_scale * f64::from(b));
    gaps.map(|gap| gap * gap).sum::<f64>().sqrt()
}

fn scale(metric: Metric, vector: &[f32]) -> f64 {
    match metric.kind() {
        MetricKind::L2 | MetricKind::Dot | MetricKind::Hamming => 1.0,
        MetricKind::Cosine => length(vector).recip(),
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), x| (sum + x, count + 1.0));
    sum / count
}

fn finite(x: f64) -> Option<f64> {
    x.is_finite().then_some(x)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line() -> Scan {
        Scan::new(2, [1.0, 2.0, 4.0, 9.0].into_iter().map(|x| vec![x, 0.0]))
    }

    #[test]
    fn contrast_is_a_ratio_of_means() {
        // The mean distances are 4 and 7, the nearest 1 and 2, the second nearest 2 and 7.
        let queries = [vec![0.0, 0.0], vec![11.0, 0.0]];
        let hardness = Hardness::measure(&line(), Metric::L2, &queries, 2).unwrap();
        assert_eq!(hardness.relative_contrast, Some(5.5 / 1.5));
        assert_eq!(hardness.relative_contrast_at_k, Some(5.5 / 4.5));
    }

    #[test]
    fn contrast_is_undefined_for_queries_that_are_rows() {
        let hardness = Hardness::measure(&line(), Metric::L2, &[vec![4.0, 0.0]], 2).unwrap();
        assert_eq!(hardness.relative_contrast, None);
    }

    #[test]
    fn lid_finds_the_dimension_of_evenly_spread_points() {
        for dim in [1.0, 4.0, 30.0] {
            // A ball's volume, and so its count of points, grows as the radius to the dimension.
            let radii: Vec<_> = (0..=1000).map(|rank| f64::from(rank).powf(1.0 / dim)).collect();
            assert!((lid(&radii).unwrap() / dim - 1.0).abs() < 0.01, "{dim}");
        }
        assert_eq!(lid(&[0.0, 0.0]), None);
        assert_eq!(lid(&[3.0, 3.0]), None);
    }

    #[test]
    fn a_harder_query_has_moved_by_the_stated_length() {
        let mut queries = [vec![0.0, 0.0]];
        assert_eq!(harden(&line(), Metric::L2, &mut queries, 0.5), 2.0);
        assert!((length(&queries[0]) - 2.0).abs() < 1e-6);
    }
}
