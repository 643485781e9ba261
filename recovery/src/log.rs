//! The seam between the engine and whatever makes its commits durable.

use std::path::Path;

use kithdb_formats::manifest::Manifest;

use crate::{Ledger, Result};

/// Holds the commits that are not yet in a segment.
pub trait Backing: Send {
    /// Adds the next commits, one for each payload.
    fn append(&mut self, ledger: &mut Ledger, payloads: &[Vec<u8>]) -> Result<()>;

    /// Makes every commit so far durable.
    #[track_caller]
    fn sync(&mut self, ledger: &mut Ledger) -> Result<()>;

    /// Notes that the commits so far will be sealed together, apart from those that follow.
    fn mark_boundary(&mut self);

    /// Prepares `next` for publishing: makes every commit durable, because its segments may reflect
    /// any of them, and drops from it what `next.sealed_sequence` makes needless.
    fn checkpoint(&mut self, ledger: &mut Ledger, next: &mut Manifest) -> Result<()>;

    /// Lets go of what the manifest that has just been published makes needless.
    fn release(&mut self, _ledger: &Ledger) {}

    /// Makes every commit durable and records that nothing follows.
    fn close(&mut self, ledger: &mut Ledger) -> Result<()>;
}

/// A commit read back from a log.
pub struct Commit<'a> {
    /// Its place in the store's history.
    pub sequence: u64,
    /// Its encoded changes.
    pub payload: &'a [u8],
    /// The file that held it, for error messages.
    pub file: &'a Path,
    /// Where the payload starts in that file.
    pub offset: u64,
}
