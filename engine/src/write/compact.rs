//! Compaction: everything into the fewest segments, with indexes built anew.

use super::Writer;
use super::rewrite::Rewrite;
use super::upkeep::{compaction_bytes, ensure_space};
use crate::{Progress, Result};

impl Writer {
    /// What is committed meanwhile is sealed and merged beside it.
    pub fn compact(&self, progress: &Progress) -> Result<()> {
        let reservation = self.reservation(progress)?;
        self.check_usable()?;
        self.run_job("compaction", self.state.load_full().len(), progress, || {
            ensure_space(&self.directory, compaction_bytes(&self.state.load()))?;
            // Before the seal too, or the pool would begin merges that this makes needless.
            reservation.extend(progress)?;
            self.seal_everything(progress)?;
            reservation.extend(progress)?;
            let claim = reservation.claim(|_| true);
            match claim.views() {
                [] => Ok(()),
                _ => self.merge(
                    &claim,
                    Rewrite::Anew(&claim.state.indexes),
                    self.staging(),
                    progress,
                ),
            }
        })
    }
}
