//! `kithdb export`

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use kithdb::Store;
use kithdb_files::Export;
use serde::Serialize;

use super::Context;
use crate::args::Matching;
use crate::interrupt::Interrupt;
use crate::output::{Report, count, size, watch};

/// Write the records to a file, in key order
///
/// The file appears only once it is complete, and replaces any file of that name. Parquet, JSON
/// Lines and CSV import back to the same records; the other formats hold the vectors alone.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb export notes.kith notes.parquet
  kithdb export notes.kith vectors.npy
  kithdb export notes.kith recent.jsonl --filter 'year >= 2020'
  kithdb export notes.kith - --format jsonl | jq .metadata")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The file to write: .parquet, .jsonl, .csv, .npy, .fvecs, or .bvecs if every value fits a byte;
    /// or - for standard output
    file: PathBuf,
    /// The format, named as those endings are [default: by the file's name, or jsonl for -]
    #[arg(long)]
    format: Option<String>,
    #[command(flatten)]
    matching: Matching,
}

impl Args {
    pub fn run(self, Context { out, .. }: &mut Context<'_>) -> Result<()> {
        let snapshot = Store::open_read_only(&self.store)?.snapshot();
        self.matching.advise(&snapshot, out)?;
        let export = self.matching.filter.into_iter().fold(Export::new(), Export::filter);
        let export = self.format.iter().fold(export, Export::format);
        if self.file != Path::new("-") {
            let exported = watch(Interrupt::listen().progress(), |it| {
                export.progress(it).to_file(&snapshot, &self.file)
            })?;
            return out.report(&Exported::new(&self.file, exported));
        }
        let is_for_people =
            self.format.is_none_or(|it| ["jsonl", "ndjson"].contains(&it.to_lowercase().as_str()));
        let exported = if io::stdout().is_terminal() {
            ensure!(
                is_for_people,
                "only jsonl is written to a terminal; redirect the output, or name a file"
            );
            export.to_writer(&snapshot, io::stdout())?
        } else {
            watch(&<_>::default(), |it| export.progress(it).to_writer(&snapshot, io::stdout()))?
        };
        out.warn(&Exported::new(&self.file, exported).lines()[1..]);
        Ok(())
    }
}

#[derive(Serialize)]
struct Exported {
    file: String,
    records: usize,
    bytes: u64,
    /// What the store has and the file cannot give back.
    left_out: Vec<&'static str>,
}

impl Exported {
    fn new(
        file: &Path,
        kithdb_files::Exported { records, bytes, left_out, .. }: kithdb_files::Exported,
    ) -> Self {
        Self { file: file.display().to_string(), records, bytes, left_out }
    }
}

impl Report for Exported {
    fn lines(&self) -> Vec<String> {
        let (records, bytes) = (count(self.records, "record"), size(self.bytes));
        let mut lines = vec![format!("Exported {records} to {} ({bytes}).", self.file)];
        if !self.left_out.is_empty() {
            let parts = self.left_out.join(" and ");
            lines.push(format!(
                "This format has no place for the {parts}; .parquet, .jsonl and .csv have."
            ));
        }
        lines
    }
}
