//! Taking in the changes that a host has committed. They are durable already, so none is logged.

use kithdb_formats::batch::Change;

use super::{Import, Writer};
use crate::state::State;
use crate::{Progress, Result};

impl Writer {
    /// Does what can hold a change up or refuse it, while the host has yet to commit it.
    pub fn prepare_to_absorb(&self) -> Result<()> {
        self.apply_back_pressure()
    }

    /// Shows valid `changes` as one commit, and tells `note` its sequence number first.
    pub fn absorb(&self, changes: Vec<Change>, note: impl FnOnce(u64)) -> Result<()> {
        let mut durable = self.lock_durable();
        let mut state = State::clone(&self.state.load());
        let size = |change: &Change| match change {
            Change::Put(put) => 4 * put.vector.len() + put.metadata.as_deref().map_or(0, str::len),
            Change::Delete(_) => 0,
        };
        let bytes = changes.iter().map(|change| size(change) + size_of::<Change>()).sum();
        state.apply(changes, bytes)?;
        note(state.sequence());
        self.show(&mut durable, state, false);
        Ok(())
    }

    /// Publishes `changes`, whose keys differ, straight as segments.
    pub fn absorb_in_bulk(
        &self,
        changes: impl Iterator<Item = Result<Change>>,
        progress: &Progress,
    ) -> Result<()> {
        let (mut import, mut deleted) = (Import::start(self)?, Vec::new());
        for change in changes {
            match change? {
                Change::Put(put) => import.push(put)?,
                Change::Delete(key) => deleted.push(key),
            }
            progress.advance(1)?;
        }
        import.publish(&deleted, progress).map(drop)
    }

    /// Publishes the segments as they are, which gives the host's log its turn.
    pub fn republish(&self) -> Result<()> {
        self.install(self.staging(), |_| Ok(()))
    }
}
