//! `kithdb delete`

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use kithdb::Batch;
use serde::Serialize;

use super::Context;
use crate::args::{Matching, Threads, Timeout, parse_keys};
use crate::interrupt::Interrupt;
use crate::output::json::JsonKey;
use crate::output::{Report, count, grouped, quoted, watch};

/// Delete records by key or by filter, in one durable step
///
/// A key that has no record is reported, and is no error.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb delete notes.kith 7 8
  xargs kithdb delete notes.kith < stale-keys.txt
  kithdb delete notes.kith --filter 'year < 2020'")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The keys to delete
    #[arg(value_name = "KEY", allow_negative_numbers = true)]
    #[arg(required_unless_present = "filter", conflicts_with = "filter")]
    keys: Vec<String>,
    #[command(flatten)]
    matching: Matching,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    timeout: Timeout,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let store = self.timeout.apply(self.threads.options()).open(&self.store)?;
        let keys = BTreeSet::from_iter(parse_keys(&self.keys, store.schema().keys)?);
        let (mut batch, mut missing) = (Batch::new(), Vec::new());
        for key in &keys {
            if store.contains(key)? {
                batch.delete(key);
            } else {
                missing.push(JsonKey(key));
            }
        }
        self.matching.advise(&store.snapshot(), &context.out)?;
        if let Some(filter) = self.matching.filter {
            batch.delete_where(filter);
        }
        let before = store.len();
        store.commit(batch)?;
        let (deleted, records) = (before - store.len(), store.len());
        watch(Interrupt::listen().progress(), |progress| store.close_with(progress))
            .context("the records are deleted, but the store did not close cleanly")?;
        context.out.report(&Deleted { deleted, missing, records })
    }
}

#[derive(Serialize)]
struct Deleted<'a> {
    deleted: usize,
    missing: Vec<JsonKey<'a>>,
    records: usize,
}

impl Report for Deleted<'_> {
    fn lines(&self) -> Vec<String> {
        let (deleted, left) = (count(self.deleted, "record"), grouped(self.records));
        let mut lines = vec![format!("Deleted {deleted}; the store now holds {left}.")];
        if !self.missing.is_empty() {
            let keys: Vec<_> = self.missing.iter().map(|key| quoted(key.0)).collect();
            lines.push(format!("Not found: {}", keys.join(", ")));
        }
        lines
    }
}
