//! `kithdb head`

use std::path::PathBuf;

use anyhow::Result;
use kithdb::Store;

use super::Context;
use crate::args::Matching;
use crate::output::json::JsonRecord;
use crate::output::{Align, Table, shortened};

/// Show the first records, in key order
///
/// The table cuts vectors and metadata short. With --json each record is whole.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb head notes.kith
  kithdb head notes.kith -n 3 --filter \"title ILIKE '%wave%'\" --json")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The most records to show
    #[arg(short, value_name = "N", default_value_t = 10)]
    n: usize,
    #[command(flatten)]
    matching: Matching,
}

impl Args {
    pub fn run(self, Context { out, .. }: &mut Context<'_>) -> Result<()> {
        let snapshot = Store::open_read_only(&self.store)?.snapshot();
        self.matching.advise(&snapshot, out)?;
        let records = self
            .matching
            .filter
            .map_or_else(|| snapshot.records(), |it| snapshot.records_where(it));
        let mut table =
            Table::new([("key", Align::Left), ("vector", Align::Left), ("metadata", Align::Left)]);
        for record in records.take(self.n) {
            let record = record?;
            if out.is_json() {
                out.json_line(&JsonRecord::from(&record))?;
                continue;
            }
            let shown = Vec::from_iter(record.vector.iter().take(3).map(|x| format!("{x:.3}")));
            let vector = format!(
                "[{}{}]",
                shown.join(", "),
                if record.vector.len() > 3 { ", ..." } else { "" }
            );
            let metadata = record.metadata.map(|it| shortened(it.as_json(), 100));
            table.push([record.key.to_string(), vector, metadata.unwrap_or_default()]);
        }
        table.lines().iter().try_for_each(|line| out.say(line))
    }
}
