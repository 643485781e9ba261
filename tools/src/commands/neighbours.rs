//! `kithdb neighbours`

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use kithdb::Search;
use serde::Serialize;

use super::Context;
use crate::args::{Accuracy, Resources, Scope};
use crate::interrupt::Interrupt;
use crate::output::{Report, count, duration, size, watch};

/// Write every record's nearest others to a file
///
/// Records come in key order. With --filter, both they and their neighbours are those that match.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb neighbours notes.kith related.parquet -k 5
  kithdb neighbours notes.kith graph.npy -k 15 --recall 0.99")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The file to write: .parquet or .jsonl with the columns key, neighbours and distances, or .npy with
    /// a matrix of the neighbours' keys
    #[arg(value_name = "OUT")]
    file: PathBuf,
    /// The number of neighbours of each record
    #[arg(short, value_name = "N", default_value_t = 10)]
    k: usize,
    /// Leave out the neighbours that are farther than this
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    radius: Option<f64>,
    #[command(flatten)]
    accuracy: Accuracy,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    resources: Resources,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let (started, interrupt) = (Instant::now(), Interrupt::listen());
        let snapshot = self.resources.options().read_only(true).open(&self.store)?.snapshot();
        self.scope.matching.advise(&snapshot, &context.out)?;
        let search = self.radius.into_iter().fold(Search::top(self.k), Search::radius);
        let search = self.scope.apply(self.accuracy.apply(search)).progress(interrupt.progress());
        let written = watch(interrupt.progress(), |_| {
            kithdb_files::export_neighbours(&snapshot, &search, &self.file)
        })?;
        context.out.report(&Written {
            file: self.file.display().to_string(),
            records: written.records,
            bytes: written.bytes,
            left_out: written.left_out,
            seconds: started.elapsed().as_secs_f64(),
        })
    }
}

#[derive(Serialize)]
struct Written {
    file: String,
    records: usize,
    bytes: u64,
    left_out: Vec<&'static str>,
    seconds: f64,
}

impl Report for Written {
    fn lines(&self) -> Vec<String> {
        let (records, bytes, time) =
            (count(self.records, "record"), size(self.bytes), duration(self.seconds));
        let written =
            format!("Wrote the neighbours of {records} to {} ({bytes}) in {time}.", self.file);
        let order = self
            .left_out
            .contains(&"keys")
            .then(|| "Its rows are in key order; .parquet and .jsonl name the keys.".to_owned());
        [written].into_iter().chain(order).collect()
    }
}
