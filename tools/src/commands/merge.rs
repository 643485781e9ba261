//! `kithdb merge`

use std::path::PathBuf;

use anyhow::Result;
use kithdb::{Conflict, Error};
use serde::Serialize;

use super::Context;
use crate::args::Resources;
use crate::interrupt::Interrupt;
use crate::output::{Report, count, watch};

/// Join stores into one, with no rebuild
///
/// Their segments are adopted as they are: as hard links on the same file system, or else as copies.
/// The stores must have the same dimension, metric and types, and are not changed. Either all their
/// records arrive or none does.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb merge all.kith monday.kith tuesday.kith
  kithdb merge notes.kith corrections.kith --keep last")]
pub struct Args {
    /// The store that gets the records; a new one is made like the first STORE
    dest: PathBuf,
    /// The stores to take them from
    #[arg(value_name = "STORE", required = true)]
    stores: Vec<PathBuf>,
    /// Which record stays if stores share a key; DEST is the first [default: refuse to merge]
    #[arg(long)]
    keep: Option<Keep>,
    #[command(flatten)]
    resources: Resources,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Keep {
    First,
    Last,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let keep = self.keep.map(|keep| match keep {
            Keep::First => kithdb::Keep::First,
            Keep::Last => kithdb::Keep::Last,
        });
        let kithdb::Merged { records, clashes, segments, .. } =
            watch(Interrupt::listen().progress(), |progress| {
                let merged =
                    self.resources.options().merge(&self.dest, &self.stores, keep, progress);
                merged.map_err(|error| match error.conflict() {
                    Some(Conflict::KeyInSeveralStores) => {
                        Error::InvalidArgument(format!("{error} (`--keep first` or `--keep last`)"))
                    }
                    _ => error,
                })
            })?;
        let store = self.dest.display().to_string();
        context.out.report(&Merged { store, records, clashes, segments })
    }
}

#[derive(Serialize)]
struct Merged {
    store: String,
    records: usize,
    clashes: usize,
    segments: usize,
}

impl Report for Merged {
    fn lines(&self) -> Vec<String> {
        let (records, segments) = (count(self.records, "record"), count(self.segments, "segment"));
        let mut lines = vec![format!("{} now has {records} in {segments}.", self.store)];
        if self.clashes > 0 {
            lines.push(format!(
                "{} gave way to one with the same key.",
                count(self.clashes, "record")
            ));
        }
        if self.segments > 2 {
            lines.push("Each segment slows every search; `kithdb compact` joins them.".to_owned());
        }
        lines
    }
}
