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
    /// The share of the rows whose distance was estimated or measured.
    pub examined: f64,
}

/// The best that a curve does at one recall.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Reading {
    pub recall: f64,
    pub queries_per_second: f64,
    pub speedup: f64,
    pub examined: f64,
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

    fn speedup_at(points: &[(f64, f64)], recall: f64) -> Option<f64> {
        let point = |&(recall, speedup): &(f64, f64)| Point {
            effort: None,
            recall,
            recall_standard_error: 0.0,
            queries_per_second: speedup,
            speedup,
            examined: 1.0,
        };
        read(&points.iter().map(point).collect::<Vec<_>>(), recall).map(|it| it.speedup)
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
