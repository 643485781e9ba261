//! `kithdb count`

use std::path::PathBuf;

use anyhow::Result;
use kithdb::Store;
use serde::Serialize;

use super::Context;
use crate::args::Matching;
use crate::output::Report;

/// Print the number of records, or of those that match a filter
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb count notes.kith
  kithdb count notes.kith --filter \"lang = 'en' AND year >= 2020\"")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    #[command(flatten)]
    matching: Matching,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let snapshot = Store::open_read_only(&self.store)?.snapshot();
        context.out.report(&Counted { records: self.matching.count(&snapshot)? })
    }
}

#[derive(Serialize)]
struct Counted {
    records: usize,
}

impl Report for Counted {
    /// Bare digits, for `$(kithdb count ...)`.
    fn lines(&self) -> Vec<String> {
        vec![self.records.to_string()]
    }
}
