//! What each effort gives and costs.

use std::iter;
use std::ops::RangeInclusive;
use std::time::Instant;

use anyhow::Result;
use kithdb::{Search, Snapshot, Truth};
use serde::Serialize;

use super::sample::Sample;
use crate::output::{Align, Table};

/// Exact searches are slow and all cost much the same, so a few are enough to time them.
const EXACT_QUERIES: usize = 64;

/// Every time is the mean for one query, on one thread.
#[derive(Serialize)]
pub struct Curve {
    /// Of the search as it was asked for.
    seconds_per_query: f64,
    exact_seconds_per_query: f64,
    #[serde(rename = "curve")]
    points: Vec<Point>,
}

#[derive(Serialize)]
struct Point {
    effort: usize,
    recall: f64,
    seconds_per_query: f64,
}

impl Curve {
    /// Doubles the effort until nothing is missed, or an exact search would be quicker.
    pub fn trace(
        truth: &Truth,
        search: &Search,
        efforts: RangeInclusive<usize>,
        exact_seconds_per_query: f64,
    ) -> Result<Self> {
        let mut points = Vec::new();
        for effort in iter::successors(Some(*efforts.start()), |effort| effort.checked_mul(2)) {
            let (recall, seconds_per_query) = timed(truth, search.clone().effort(effort))?;
            points.push(Point { effort, recall, seconds_per_query });
            let is_slower_than_exact = seconds_per_query > exact_seconds_per_query;
            if recall == 1.0 || is_slower_than_exact || effort >= *efforts.end() {
                break;
            }
        }
        let (_, seconds_per_query) = timed(truth, search.clone())?;
        Ok(Self { seconds_per_query, exact_seconds_per_query, points })
    }

    /// `recall` is that of the search as it was asked for.
    pub fn lines(&self, recall: f64) -> Vec<String> {
        let mut table = Table::new([
            ("effort", Align::Right),
            ("recall", Align::Right),
            ("ms per query", Align::Right),
        ]);
        let mut row = |effort: &str, recall: f64, seconds: f64| {
            table.push([effort.into(), format!("{recall:.4}"), format!("{:.3}", seconds * 1e3)]);
        };
        for point in &self.points {
            row(&point.effort.to_string(), point.recall, point.seconds_per_query);
        }
        row("exact", 1.0, self.exact_seconds_per_query);
        row("as asked", recall, self.seconds_per_query);
        table.lines()
    }
}

/// The seconds that an exact search takes.
pub fn time_exact(snapshot: &Snapshot, sample: &Sample, search: &Search) -> Result<f64> {
    let truth = sample.truth(snapshot, EXACT_QUERIES, search)?;
    Ok(timed(&truth, search.clone().exact())?.1)
}

/// The mean recall, and the seconds for each query.
fn timed(truth: &Truth, search: Search) -> Result<(f64, f64)> {
    let started = Instant::now();
    let recall = truth.measure(&search.threads(1))?;
    Ok((recall.mean, started.elapsed().as_secs_f64() / recall.per_query.len() as f64))
}
