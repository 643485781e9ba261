//! What an index achieves at rising efforts, and reading between those points.

use serde::Serialize;

#[derive(Clone, Copy, Serialize)]
pub struct Point {
    /// `None` for an exact search.
    pub effort: Option<usize>,
    pub recall: f64,
    pub recall_standard_error: f64,
    pub queries_per_second: f64,
    pub speedup: f64,
    /// The share of the rows of which anything was compared with the query.
    pub examined: f64,
    /// The share whose distance was estimated in all their dimensions.
    pub scored: f64,
    /// The pages that the vectors fill over those that a query would read from a disk, if the kind counts them.
    pub page_speedup: Option<f64>,
}

/// The best that a curve does at one recall.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Reading {
    pub recall: f64,
    pub queries_per_second: f64,
    pub speedup: f64,
    pub examined: f64,
    pub scored: f64,
    pub page_speedup: Option<f64>,
}

/// The best recall at no less than `speedup`: that of a point, or of the crossing between two points.
pub fn recall_at(curve: &[Point], speedup: f64) -> Option<f64> {
    let reached = curve.iter().filter(|point| point.speedup >= speedup).map(|point| point.recall);
    let crossings = (curve.iter().zip(curve.iter().skip(1)))
        .filter(|(fast, slow)| fast.speedup >= speedup && speedup > slow.speedup)
        .map(|(fast, slow)| {
            let share = (fast.speedup / speedup).ln() / (fast.speedup / slow.speedup).ln();
            fast.recall + share * (slow.recall - fast.recall)
        });
    reached.chain(crossings).reduce(f64::max)
}

/// The fastest way to `recall`: a point that reaches it, or the crossing between two points. It is
/// `None` if no point does, for nothing is extrapolated.
pub fn read(curve: &[Point], recall: f64) -> Option<Reading> {
    let between = |low: &Point, high: &Point, share: f64| {
        // On a logarithmic scale, where these curves are nearly straight.
        let blend = |of: fn(&Point) -> f64| of(low).powf(1.0 - share) * of(high).powf(share);
        Reading {
            recall,
            queries_per_second: blend(|point| point.queries_per_second),
            speedup: blend(|point| point.speedup),
            examined: blend(|point| point.examined),
            scored: blend(|point| point.scored),
            page_speedup: low
                .page_speedup
                .map(|_| blend(|point| point.page_speedup.unwrap_or(0.0))),
        }
    };
    let reached = curve.iter().filter(|point| point.recall >= recall);
    let crossings = (curve.iter().zip(curve.iter().skip(1)))
        .filter(|(low, high)| low.recall < recall && recall <= high.recall)
        .map(|(low, high)| between(low, high, (recall - low.recall) / (high.recall - low.recall)));
    let readings = reached.map(|point| between(point, point, 0.0)).chain(crossings);
    readings.max_by(|a, b| a.speedup.total_cmp(&b.speedup))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve(points: &[(f64, f64)]) -> Vec<Point> {
        let point = |&(recall, speedup): &(f64, f64)| Point {
            effort: None,
            recall,
            recall_standard_error: 0.0,
            queries_per_second: speedup,
            speedup,
            examined: 1.0,
            scored: 1.0,
            page_speedup: None,
        };
        points.iter().map(point).collect()
    }

    fn speedup_at(points: &[(f64, f64)], recall: f64) -> Option<f64> {
        read(&curve(points), recall).map(|it| it.speedup)
    }

    #[test]
    fn a_recall_is_read_at_a_speedup_as_a_speedup_is_at_a_recall() {
        let curve = curve(&[(0.5, 100.0), (1.0, 4.0)]);
        assert!((recall_at(&curve, 20.0).unwrap() - 0.75).abs() < 1e-12);
        assert_eq!([2.0, 101.0].map(|speedup| recall_at(&curve, speedup)), [Some(1.0), None]);
    }

    #[test]
    fn a_crossing_is_interpolated_on_a_logarithmic_scale() {
        assert_eq!(speedup_at(&[(0.5, 100.0), (1.0, 4.0)], 0.75), Some(20.0));
    }

    #[test]
    fn nothing_is_extrapolated() {
        let points = [(0.8, 100.0), (0.9, 4.0)];
        assert_eq!(speedup_at(&points, 0.5), Some(100.0));
        assert_eq!(speedup_at(&points, 0.9), Some(4.0));
        assert_eq!(speedup_at(&points, 0.91), None);
    }

    #[test]
    fn a_faster_point_at_a_higher_recall_wins() {
        assert_eq!(speedup_at(&[(0.5, 9.0), (0.8, 2.0), (0.99, 7.0)], 0.75), Some(7.0));
    }
}
