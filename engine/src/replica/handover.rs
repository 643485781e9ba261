//! The changes that take the folder to another revision, on their way from the host to a segment.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use super::folder::Locked;
use super::indexer::{Indexer, Turn};
use super::source::{self, Revision, Source};
use crate::write::Delta;
use crate::{Error, Progress, Result};

/// Changes that have been read from the host. Dropping it leaves the folder as it was.
#[must_use]
pub(super) struct Handover {
    pub revision: Revision,
    /// None if the folder has the revision already.
    delta: Option<Delta>,
    locked: Arc<Locked>,
    turn: Turn,
}

/// Stands for changes that wait for the host's commit. Dropping it leaves the folder as it was.
#[must_use]
pub struct Receipt {
    indexer: Arc<Indexer>,
    revision: Revision,
}

impl Handover {
    /// Locks the folder, and reads what it lacks.
    pub fn gather(turn: Turn, source: &dyn Source, from_scratch: bool) -> Result<Self> {
        let (locked, revision) = (turn.lock_folder(source, from_scratch)?, source.head()?);
        let (view, mut delta) = (locked.view()?, None);
        if view.revision != Some(revision) {
            let keys = view.keys_that_differ(source)?;
            let delta = delta.insert(Delta::start_if_space(locked.writer()?, keys.len())?);
            let memory = turn.0.folder.options.memory;
            keys.into_iter()
                .try_for_each(|key| delta.push(source::change(source, key)?, memory))?;
        }
        Ok(Self { revision, delta, locked, turn })
    }

    pub fn put_by(self) -> Receipt {
        let receipt = Receipt { indexer: Arc::clone(&self.turn.0), revision: self.revision };
        receipt.indexer.put_by(self);
        receipt
    }

    /// Has the changes published, which the host has committed.
    pub fn confirm(self) {
        match Arc::clone(&self.turn.0) {
            indexer if indexer.folder.options.background => indexer.submit(self),
            _ => self.run(&Progress::new()),
        }
    }

    pub fn run(self, progress: &Progress) {
        // A failure has been noted, and the host still has the changes.
        let _ = self.publish_and(progress, |_| Ok(()));
    }

    /// Publishes the changes on this thread, and then does `more` with the folder.
    pub fn publish_and(
        self,
        progress: &Progress,
        more: impl FnOnce(&Locked) -> Result<()>,
    ) -> Result<()> {
        let Self { revision, delta, locked, turn } = self;
        let changes = delta.as_ref().map_or(0, Delta::changes);
        let work = move || {
            delta.map_or(Ok(()), |delta| locked.publish(delta, revision, progress))?;
            more(&locked)
        };
        let outcome = panic::catch_unwind(AssertUnwindSafe(work))
            .unwrap_or_else(|cause| Err(Error::panicked(&*cause)));
        turn.0.end_job(changes, outcome.as_ref().err());
        outcome
    }
}

impl Receipt {
    /// Says that the host has committed.
    pub fn confirm(self) {
        self.indexer.take_back(self.revision).into_iter().for_each(Handover::confirm);
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        drop(self.indexer.take_back(self.revision));
    }
}
