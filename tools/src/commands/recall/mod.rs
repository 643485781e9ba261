//! `kithdb recall`

mod curve;
mod report;
mod sample;

use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use clap::builder::RangedU64ValueParser;
use kithdb::{Progress, Search, Store};

use self::curve::Curve;
use self::report::{Measured, worst};
use self::sample::Sample;
use super::Context;
use crate::args::{Accuracy, Scope, Threads, Timeout, share};
use crate::interrupt::Interrupt;
use crate::output::{Estimate, watch};
use kithdb_files::Hints;

/// Measure the recall that searches get, or calibrate it on your queries
///
/// Searches are compared with exact ones. It shows the mean recall with its 95% confidence interval,
/// the worst queries, and what each effort gives and costs. Without --queries it also tries made-up
/// queries that are harder than the stored records.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb recall notes.kith
  kithdb recall notes.kith --queries queries.npy --recall 0.99 --min 0.98
  kithdb recall notes.kith --queries questions.npy --calibrate")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// A file with a query in each row [default: up to 1,000 stored records, each hidden from itself]
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// The number of neighbours to find
    #[arg(short, value_name = "N", default_value_t = 10)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    k: usize,
    #[command(flatten)]
    accuracy: Accuracy,
    #[command(flatten)]
    scope: Scope,
    /// Exit with 1 if the mean recall is below this
    #[arg(long, value_name = "R", value_parser = share)]
    min: Option<f64>,
    /// First tune the store to these queries, for good; of 500 or more, a fifth is held out to measure on
    #[arg(long, requires = "queries")]
    calibrate: bool,
    /// First make the store forget the queries that it was calibrated on
    #[arg(long, conflicts_with = "calibrate")]
    reset_calibration: bool,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    hints: Hints,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let store = self.threads.options().read_only(true).open(&self.store)?;
        let search = self.scope.apply(self.accuracy.apply(Search::top(self.k)));
        let mut sample = self.checked_sample(&store, &search)?;
        let measured = watch(Interrupt::listen().progress(), |progress| {
            if self.calibrate {
                self.calibrate_on(Some(&sample.split_for_calibration()), progress)?;
            } else if self.reset_calibration {
                self.calibrate_on(None, progress)?;
            }
            let measured = self.measure(&store, &sample, &search.progress(progress));
            if self.calibrate || self.reset_calibration {
                return measured.context("the calibration is changed, but was not measured");
            }
            measured
        })?;
        // A closed pipe must not turn a failed check into a success.
        let said = sample.sentences.iter().try_for_each(|sentence| context.out.say(sentence));
        let (printed, mean) =
            (said.and_then(|()| context.out.report(&measured)), measured.recall.mean);
        if let Some(min) = self.min {
            ensure!(mean >= min, "the mean recall, {mean:.6}, is below --min {min}");
        }
        printed
    }

    /// Finds every mistake in the request before the calibration is touched.
    fn checked_sample(&self, store: &Store, search: &Search) -> Result<Sample> {
        let snapshot = store.snapshot();
        snapshot.search_many::<Vec<f32>>(&[], search)?;
        // With no true neighbours every search is perfect, and --min would pass for no reason.
        ensure!(!snapshot.is_empty(), "the store is empty; import some records first");
        ensure!(
            self.scope.matching.count(&snapshot)? > 0,
            "no record matches the filter, so there is no recall to measure"
        );
        self.queries
            .as_ref()
            .map_or(Ok(Sample::probes()), |file| Sample::read(file, &self.hints, &snapshot))
    }

    fn calibrate_on(
        &self,
        queries: Option<&[Vec<f32>]>,
        progress: &Progress,
    ) -> kithdb::Result<()> {
        let writer = self.timeout.apply(self.threads.options()).open(&self.store)?;
        let calibrated = match queries {
            Some(queries) => writer.calibrate_with(queries, progress),
            None => writer.reset_calibration_with(progress),
        };
        calibrated.and(writer.close_with(progress))
    }

    fn measure(&self, store: &Store, sample: &Sample, search: &Search) -> Result<Measured> {
        store.refresh()?;
        let snapshot = store.snapshot();
        let truth = sample.truth(&snapshot, usize::MAX, search)?;
        // This pass also reads and verifies the pages, so that the timed ones do not.
        let recall = truth.report(search)?;
        let exact_seconds = curve::time_exact(&snapshot, sample, search)?;
        let efforts = self.k..=self.scope.matching.count(&snapshot)?;
        Ok(Measured {
            k: self.k,
            queries: recall.per_query.len(),
            measured_on: sample.origin,
            calibration_queries: store.info()?.calibration_queries,
            recall: Estimate::from(&recall),
            hard_probes: recall.hard_probes.iter().map(Into::into).collect(),
            worst: worst(&recall, sample),
            curve: Curve::trace(&truth, search, efforts, exact_seconds)?,
        })
    }
}
