//! `kithdb export`

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use kithdb::{Snapshot, Store};
use serde::Serialize;

use super::Context;
use crate::args::Matching;
use crate::interrupt::Interrupt;
use crate::output::{Bar, Report, count, size};
use crate::write::{Contents, Draft, Format};

/// Write the records to a file, in key order
///
/// The file appears only once it is complete, and replaces any file of that name. Parquet, JSON
/// Lines and CSV import back to the same records; the other formats hold the vectors alone.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb export notes.kith notes.parquet
  kithdb export notes.kith vectors.npy
  kithdb export notes.kith recent.jsonl --filter 'year >= 2020'")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The file to write: .parquet, .jsonl, .csv, .npy, .fvecs, or .bvecs if every value fits a byte
    file: PathBuf,
    #[command(flatten)]
    matching: Matching,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let snapshot = Store::open_read_only(&self.store)?.snapshot();
        let exported = (self.export(&snapshot))
            .with_context(|| format!("cannot export to {}", self.file.display()))?;
        context.out.report(&exported)
    }

    fn export(&self, snapshot: &Snapshot) -> Result<Exported> {
        let format = Format::of(&self.file)?;
        let interrupt = Interrupt::listen();
        let draft = Draft::new(&self.file)?;
        let records = self.matching.count(snapshot)?;
        let mut writer = format.start(&draft, Contents { schema: snapshot.schema(), records })?;
        let bar = Bar::new("Exporting", Some(records as u64));
        let (mut has_own_keys, mut has_metadata) = (false, false);
        let filter = self.matching.filter.clone();
        let chosen = filter.map_or_else(|| snapshot.records(), |it| snapshot.records_where(it));
        for (row, record) in (0..).zip(chosen) {
            interrupt.check()?;
            let record = record?;
            writer.write(&record)?;
            has_own_keys |= record.key.as_int() != Some(row);
            has_metadata |= record.metadata.is_some();
            bar.advance(1);
        }
        writer.finish()?;
        let left_out = [("keys", has_own_keys), ("metadata", has_metadata)].into_iter();
        let left_out = left_out.filter(|&(_, had)| had && format.vectors_only);
        Ok(Exported {
            file: self.file.display().to_string(),
            records,
            bytes: draft.publish()?,
            left_out: left_out.map(|(part, _)| part).collect(),
        })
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
