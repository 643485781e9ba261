//! Giving each index its turn, and its share of the time.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::Result;
use kithdb::{Error, IndexSpec};
use serde::Serialize;

use super::curve::{self, Point, Reading};
use super::measure::{Ending, Judge};
use super::scratch::{Build, Scratch, ScratchStore};
use super::workload::Workload;
use crate::interrupt;
use crate::output::Bar;

/// The kind that is kithdb's own exact scan.
pub const EXACT: &str = "flat";
/// The recalls at which every curve is read.
pub const RECALLS: [f64; 4] = [0.8, 0.9, 0.95, 0.99];
/// The part of a turn that the build may take. The rest is for the curve.
const BUILD_SHARE: f64 = 0.75;

pub fn spec(kind: &str) -> IndexSpec {
    kind.parse().expect("a kind's name is a spec")
}

pub struct Standings {
    /// The exact scan is the first.
    pub indexes: Vec<Contender>,
    pub skipped: Vec<Skipped>,
    pub budget: Duration,
}

#[derive(Serialize)]
pub struct Contender {
    pub index: String,
    pub family: &'static str,
    /// Whether it is no more than the exact scan, as `flann` may choose to be.
    pub exact: bool,
    #[serde(flatten)]
    pub build: Build,
    /// The plain scan, at the better of its timings before and after the curve.
    pub scan_queries_per_second: f64,
    pub curve: Vec<Point>,
    pub ending: Ending,
    /// For those of [`RECALLS`] that it reaches.
    at_recall: Vec<Reading>,
    /// None if it is never so fast.
    pub recall_at_speedup_50: Option<f64>,
    /// The index's bytes over those of the vectors.
    pub index_over_data: f64,
}

#[derive(Serialize)]
pub struct Skipped {
    pub index: String,
    #[serde(flatten)]
    pub reason: Reason,
}

#[derive(Serialize)]
#[serde(tag = "reason", rename_all = "snake_case")]
pub enum Reason {
    OutOfTime { allowed_seconds: f64 },
    Failed { error: String },
}

pub struct Contest<'a> {
    workload: &'a Workload,
    scratch: &'a Scratch,
    judge: Judge<'a>,
    /// The description of an index that is only a scan.
    exact_description: String,
}

impl<'a> Contest<'a> {
    /// Measures the exact scan whatever the budget, for it supplies the true answers, then `specs`.
    pub fn run(
        workload: &'a Workload,
        scratch: &'a Scratch,
        specs: Vec<IndexSpec>,
        recall: f64,
        budget: Duration,
    ) -> Result<Standings> {
        let (exact, end) = (spec(EXACT), Instant::now() + budget);
        let spinner = Bar::spinning("Finding the true neighbours");
        let (store, build) = scratch.build(&exact, &workload.scan, None)?;
        let judge = Judge::new(workload, &store.snapshot(), recall)?;
        let exact_description = build.description.clone();
        let contest = Self { workload, scratch, judge, exact_description };
        let indexes = vec![contest.measure(&exact, store, build, end)?];
        drop(spinner);
        let mut standings = Standings { indexes, skipped: Vec::new(), budget };
        contest.take_turns(specs, end, &mut standings)?;
        Ok(standings)
    }

    /// A build that overran goes to the back, and is tried again if it can have much longer then.
    fn take_turns(
        &self,
        specs: Vec<IndexSpec>,
        end: Instant,
        Standings { indexes, skipped, .. }: &mut Standings,
    ) -> Result<()> {
        let total = specs.len();
        let mut waiting: VecDeque<_> = specs.into_iter().map(|spec| (spec, None)).collect();
        while let Some((spec, overran)) = waiting.pop_front() {
            let (index, left) = (spec.to_string(), end.saturating_duration_since(Instant::now()));
            // Twice an even share, since most kinds need far less than the slowest.
            let turn = left.mul_f64(2.0 / (waiting.len() + 2) as f64);
            if let Some(earlier) = overran.filter(|&earlier: &Duration| turn <= earlier * 3 / 2) {
                let allowed_seconds = earlier.as_secs_f64() * BUILD_SHARE;
                skipped.push(Skipped { index, reason: Reason::OutOfTime { allowed_seconds } });
                continue;
            }
            let label = format!("{index} ({} of {total})", total - waiting.len());
            let outcome = self.try_out(&spec, &label, turn);
            interrupt::check()?;
            match outcome {
                Ok(contender) => indexes.push(contender),
                Err(error) if matches!(error.downcast_ref(), Some(Error::Cancelled)) => {
                    waiting.push_back((spec, Some(turn)));
                }
                Err(error) => {
                    let reason = Reason::Failed { error: format!("{error:#}") };
                    skipped.push(Skipped { index, reason });
                }
            }
        }
        Ok(())
    }

    fn try_out(&self, spec: &IndexSpec, label: &str, turn: Duration) -> Result<Contender> {
        let (started, allowed) = (Instant::now(), turn.mul_f64(BUILD_SHARE));
        let spinner = Bar::spinning(&format!("Building {label} within {}s", allowed.as_secs()));
        let (store, build) =
            self.scratch.build(spec, &self.workload.scan, Some(started + allowed))?;
        drop(spinner);
        let _spinner = Bar::spinning(&format!("Searching {label}"));
        self.measure(spec, store, build, started + turn)
    }

    fn measure(
        &self,
        spec: &IndexSpec,
        store: ScratchStore,
        build: Build,
        deadline: Instant,
    ) -> Result<Contender> {
        let exact = build.description == self.exact_description;
        // A machine's speed drifts, so each curve is set against the scans on either side of it.
        let before = self.judge.time_scan()?;
        let (mut curve, ending) = self.judge.trace(&store.snapshot(), exact, before, deadline)?;
        let scan_seconds = before.min(self.judge.time_scan()?);
        curve.iter_mut().for_each(|point| point.speedup *= scan_seconds / before);
        let data_bytes = self.workload.summary.rows * store.snapshot().schema().vector_bytes();
        let kind = IndexSpec::kinds().find(|kind| kind.name == spec.kind());
        Ok(Contender {
            index: spec.to_string(),
            family: kind.expect("a spec has a kind").family,
            exact,
            recall_at_speedup_50: curve::recall_at(&curve, 50.0),
            index_over_data: build.index_bytes as f64 / data_bytes as f64,
            build,
            scan_queries_per_second: scan_seconds.recip(),
            at_recall: RECALLS.iter().filter_map(|&recall| curve::read(&curve, recall)).collect(),
            curve,
            ending,
        })
    }
}
