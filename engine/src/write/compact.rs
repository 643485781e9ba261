//! Compaction: everything into the fewest segments, with indexes built anew.

use kithdb_recovery::Directory;

use super::Writer;
use super::maintain::wait_for;
use super::rewrite::Rewrite;
use crate::state::{Part, State};
use crate::{Error, Progress, Result};

impl Writer {
    pub fn compact(&self, progress: &Progress) -> Result<()> {
        self.report_failure()?;
        let _merging = wait_for(&self.merging, progress)?;
        ensure_space(&self.directory, headroom(&self.state.load()))?;
        self.seal_everything(progress)?;

        let state = self.state.load_full();
        let views: Vec<_> = state.segments.iter().collect();
        if views.is_empty() {
            return Ok(());
        }
        self.merge(&state, &views, Rewrite::Anew(&state.indexes), progress)
    }
}

/// The bytes that a compaction writes before it can remove anything.
fn headroom(state: &State) -> u64 {
    /// What a row takes beside its record, at most: codes for its bytes, and edges.
    const DERIVED_BYTES: usize = 300;
    let segments = state.segments.iter().map(|view| {
        let bytes = view.segment.entry.bytes();
        (bytes as f64 * view.live() as f64 / f64::from(view.rows())) as u64
    });
    let per_row = DERIVED_BYTES + 2 * state.schema.dim;
    // A tail is written twice: it is sealed first.
    let tails = state.tails.iter().map(|tail| 2 * (tail.log_bytes + tail.live() * per_row) as u64);
    segments.chain(tails).sum()
}

/// Fails unless `bytes` more can be written in `directory`.
pub(crate) fn ensure_space(directory: &Directory, bytes: u64) -> Result<()> {
    let path = directory.path();
    let free =
        directory.fs().available_space(path).map_err(|error| Error::io("measure", path, error))?;
    match bytes.saturating_sub(free) {
        0 => Ok(()),
        missing => Err(Error::OutOfSpace { path: path.to_owned(), missing_bytes: Some(missing) }),
    }
}
