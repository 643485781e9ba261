//! `kithdb update`

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use kithdb::Metadata;
use serde::Serialize;

use super::Context;
use crate::args::{Matching, Threads, Timeout, parse_keys, patch};
use crate::interrupt::Interrupt;
use crate::output::{Report, count, watch};

/// Change some fields of records' metadata, by key or by filter, in one durable step
///
/// The other fields stay. If a key has no record, nothing is changed.
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  kithdb update notes.kith 7 8 --set '{"seen": true}'
  kithdb update notes.kith --filter 'year < 2020' --set '{"archived": true, "draft": null}'"#)]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// The keys to change
    #[arg(value_name = "KEY", allow_negative_numbers = true)]
    #[arg(required_unless_present = "filter", conflicts_with = "filter")]
    keys: Vec<String>,
    /// The fields to change, as a JSON merge patch: a null removes one, and objects are merged
    #[arg(long, value_name = "JSON", value_parser = patch)]
    set: Metadata,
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
        self.matching.advise(&store.snapshot(), &context.out)?;
        let updated = match self.matching.filter {
            Some(filter) => store.update_where(filter, self.set)?,
            None => store.update_metadata(&keys, self.set).map(|()| keys.len())?,
        };
        watch(Interrupt::listen().progress(), |progress| store.close_with(progress))
            .context("the records are updated, but the store did not close cleanly")?;
        context.out.report(&Updated { updated })
    }
}

#[derive(Serialize)]
struct Updated {
    updated: usize,
}

impl Report for Updated {
    fn lines(&self) -> Vec<String> {
        vec![format!("Updated {}.", count(self.updated, "record"))]
    }
}
