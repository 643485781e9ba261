//! Timing searches and judging their hits, one query at a time on this thread.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Result;
use kithdb::{Metric, Search, Snapshot, Step};
use serde::Serialize;

use super::curve::Point;
use super::workload::Workload;
use crate::interrupt;

const EFFORT_STEP: f64 = 1.4;
const ENOUGH_RECALL: f64 = 0.999;
/// The step of a curve that is [hopeless](HOPELESS_SCANS), and goes on only to reach the wanted recall.
const LONG_STEP: f64 = 2.5;
const PAGE_BYTES: usize = 4096;
/// A curve is hopeless when a query takes this many scans, and long enough to matter.
const HOPELESS_SCANS: f64 = 2.0;
const HOPELESS_SECONDS: f64 = 0.002;
/// Queries are timed twice, and then again while that has taken less than this.
const TIMING: Duration = Duration::from_millis(200);
/// A first pass that takes this long serves as the timing too.
const LONG_PASS: Duration = Duration::from_millis(500);
const MOST_PASSES: usize = 3;
const MOST_SCANS: usize = 200;

/// Why a curve goes no further.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    FullRecall,
    FullEffort,
    SlowerThanScan,
    OutOfTime,
}

pub struct Judge<'a> {
    workload: &'a Workload,
    metric: Metric,
    /// For each query, the distance of its k-th true neighbour.
    radii: Vec<f64>,
    /// The recall that the table is for.
    wanted: f64,
}

impl<'a> Judge<'a> {
    /// Learns the true answers from any store of the workload's rows.
    pub fn new(workload: &'a Workload, store: &Snapshot, wanted: f64) -> Result<Self> {
        let (k, mut radii) = (workload.summary.k, Vec::new());
        for query in &workload.queries {
            interrupt::check()?;
            radii.push(store.search(query, &Search::top(k).exact())?[k - 1].distance);
        }
        Ok(Self { workload, metric: store.schema().metric, radii, wanted })
    }

    /// The seconds that a plain scan takes just now. That is the same for any query, so one will do.
    pub fn time_scan(&self) -> Result<f64> {
        let Workload { scan, queries, summary } = self.workload;
        seconds_per_query(&queries[..1], MOST_SCANS, |query| {
            black_box(scan.nearest(black_box(query), self.metric, summary.k));
            Ok(())
        })
    }

    /// Searches at rising efforts, or just once if the store `is_exact`. A curve is never empty.
    pub fn trace(
        &self,
        store: &Snapshot,
        is_exact: bool,
        scan_seconds: f64,
        deadline: Instant,
    ) -> Result<(Vec<Point>, Ending)> {
        let (rows, mut effort) = (store.len(), self.workload.summary.k);
        let mut curve = Vec::new();
        loop {
            let point = self.point(store, (!is_exact).then_some(effort), scan_seconds)?;
            curve.push(point);
            let seconds = point.queries_per_second.recip();
            let is_hopeless = seconds > HOPELESS_SECONDS.max(HOPELESS_SCANS * scan_seconds);
            let step = if is_hopeless { LONG_STEP } else { EFFORT_STEP };
            let next_point = MOST_PASSES as f64 * EFFORT_STEP * seconds * self.radii.len() as f64;
            let ending = if point.recall >= ENOUGH_RECALL {
                Ending::FullRecall
            } else if effort == rows {
                Ending::FullEffort
            } else if is_hopeless && point.recall >= self.wanted {
                Ending::SlowerThanScan
            } else if Instant::now() + Duration::from_secs_f64(next_point) > deadline {
                Ending::OutOfTime
            } else {
                effort = rows.min((effort as f64 * step).ceil() as usize);
                continue;
            };
            return Ok((curve, ending));
        }
    }

    fn point(&self, store: &Snapshot, effort: Option<usize>, scan_seconds: f64) -> Result<Point> {
        let (queries, k) = (&self.workload.queries, self.workload.summary.k);
        let search = match effort {
            Some(effort) => Search::top(k).effort(effort).without_fallback(),
            None => Search::top(k).exact(),
        };
        // This pass also warms up: it pays for reading pages and verifying their checksums.
        let (mut found, mut steps, started) = (Vec::new(), Vec::new(), Instant::now());
        for (query, &radius) in queries.iter().zip(&self.radii) {
            interrupt::check()?;
            let explanation = store.explain(query, &search)?;
            // By distance and not by key, so that a tie counts as a hit.
            found.push(explanation.hits.iter().filter(|hit| hit.distance <= radius).count());
            steps.extend(explanation.steps);
        }
        let (count, first_pass) = (queries.len() as f64, started.elapsed());
        let seconds = if first_pass >= LONG_PASS && effort.is_some_and(|effort| effort > k) {
            first_pass.as_secs_f64() / count
        } else {
            seconds_per_query(queries, MOST_PASSES, |query| {
                black_box(store.search(query, &search)?);
                Ok(())
            })?
        };
        let recall = found.iter().sum::<usize>() as f64 / (k as f64 * count);
        let spread: f64 = found.iter().map(|&own| (own as f64 / k as f64 - recall).powi(2)).sum();
        let mean = |of: fn(&Step) -> usize| steps.iter().map(of).sum::<usize>() as f64 / count;
        let (rows, vector_bytes) = (store.len() as f64, store.schema().vector_bytes());
        let scored = mean(|step| {
            if step.strategy.effort().is_some() { step.index_work.scored } else { step.examined }
        });
        // As in the paper, no vector is in a cache.
        let pages = mean(|step| step.index_work.pages.unwrap_or(0))
            + scored * vector_bytes.div_ceil(PAGE_BYTES) as f64;
        let counts_pages = steps.iter().all(|step| step.index_work.pages.is_some());
        Ok(Point {
            effort,
            recall,
            recall_standard_error: (spread / (count - 1.0).max(1.0) / count).sqrt(),
            queries_per_second: seconds.recip(),
            speedup: scan_seconds / seconds,
            examined: mean(|step| step.examined) / rows,
            scored: scored / rows,
            page_speedup: counts_pages
                .then(|| rows * vector_bytes as f64 / PAGE_BYTES as f64 / pages),
        })
    }
}

/// The mean of each query's best time in several passes. Whatever else the machine does only adds
/// to a time, and a single query, unlike a whole pass, often escapes it.
fn seconds_per_query(
    queries: &[Vec<f32>],
    most_passes: usize,
    answer: impl Fn(&[f32]) -> Result<()>,
) -> Result<f64> {
    let (started, mut best) = (Instant::now(), vec![Duration::MAX; queries.len()]);
    for pass in 1..=most_passes {
        for (query, best) in queries.iter().zip(&mut best) {
            interrupt::check()?;
            let asked = Instant::now();
            answer(query)?;
            *best = asked.elapsed().min(*best);
        }
        if pass > 1 && started.elapsed() > TIMING {
            break;
        }
    }
    // A coarse clock may see no time pass, and speeds divide by this.
    let total = best.iter().sum::<Duration>().max(Duration::from_nanos(1));
    Ok(total.as_secs_f64() / queries.len() as f64)
}
