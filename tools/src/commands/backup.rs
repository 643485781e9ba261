//! `kithdb backup`

use std::path::PathBuf;

use anyhow::Result;
use kithdb::Store;
use serde::Serialize;

use super::Context;
use crate::args::Threads;
use crate::interrupt::Interrupt;
use crate::output::{Report, count, size, watch};

/// Make a verified copy of a store, even one that is being written
///
/// The copy is a store like any other. It holds every commit acknowledged before the command
/// started, and has passed the checks of `fsck`.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb backup notes.kith /backups/notes-monday.kith")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// A new or empty folder for the copy
    dest: PathBuf,
    #[command(flatten)]
    threads: Threads,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        let checked = watch(Interrupt::listen().progress(), |progress| {
            self.threads.options().backup(&self.store, &self.dest, progress)
        })?;
        context.out.report(&Copied {
            backup: self.dest.display().to_string(),
            records: Store::open_read_only(&self.dest)?.len(),
            files: checked.files,
            bytes: checked.bytes,
        })
    }
}

#[derive(Serialize)]
struct Copied {
    backup: String,
    records: usize,
    files: usize,
    bytes: u64,
}

impl Report for Copied {
    fn lines(&self) -> Vec<String> {
        let (records, files) = (count(self.records, "record"), count(self.files, "file"));
        let (backup, bytes) = (&self.backup, size(self.bytes));
        vec![format!("Copied {records} to {backup} ({files}, {bytes}), and verified the copy.")]
    }
}
