//! The seam between the engine and whatever makes its commits durable.

use kithdb_formats::manifest::Manifest;

use crate::{Ledger, Result};

/// Holds the commits that are not yet in a segment: the store's own log, or a host.
pub trait Backing: Send {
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
