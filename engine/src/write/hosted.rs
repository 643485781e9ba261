//! Taking in the changes that a host has committed. They are durable already, so none is logged.

use kithdb_formats::batch::{Change, Put};
use kithdb_indexes::Haste;

use super::Writer;
use super::import::Load;
use super::upkeep::{ensure_space_for_rows, haste_of_load};
use crate::state::{State, Tail};
use crate::{Key, Progress, Result, budget};

/// Changes whose keys differ, to be published at once and straight as segments.
pub(crate) struct Delta {
    load: Load,
    /// The last puts are left to whoever publishes them, who does not hold up the host.
    unwritten: Vec<Put>,
    unwritten_bytes: usize,
    deleted: Vec<Key>,
}

impl Delta {
    const MOST_UNWRITTEN_BYTES: usize = 48 << 20;

    pub fn start(writer: &Writer) -> Result<Self> {
        Ok(Self {
            load: Load::start(writer)?,
            unwritten: Vec::new(),
            unwritten_bytes: 0,
            deleted: Vec::new(),
        })
    }

    /// The same, unless so many `changes` would leave the host too little of the disk.
    pub fn start_if_space(writer: &Writer, changes: usize) -> Result<Self> {
        ensure_space_for_rows(&writer.directory, writer.state.load().schema, changes)?;
        Self::start(writer)
    }

    pub fn changes(&self) -> usize {
        self.load.rows() + self.unwritten.len() + self.deleted.len()
    }

    pub fn push(&mut self, change: Change, memory: usize) -> Result<()> {
        let bytes = size_of_change(&change);
        budget::claim(bytes)?;
        match change {
            Change::Put(put) => self.unwritten.push(put),
            Change::Delete(key) => self.deleted.push(key),
        }
        self.unwritten_bytes += bytes;
        if self.unwritten_bytes > Self::MOST_UNWRITTEN_BYTES.min(memory / 8) {
            self.write()
        } else {
            Ok(())
        }
    }

    fn write(&mut self) -> Result<()> {
        self.unwritten_bytes = 0;
        self.unwritten.drain(..).try_for_each(|put| self.load.push(put))
    }

    fn finish(mut self) -> Result<(Load, Vec<Key>)> {
        self.write().map(|()| (self.load, self.deleted))
    }
}

fn size_of_change(change: &Change) -> usize {
    size_of::<Change>()
        + match change {
            Change::Put(put) => 4 * put.vector.len() + put.metadata.as_deref().map_or(0, str::len),
            Change::Delete(_) => 0,
        }
}

fn delete_all(state: &mut State, keys: &[Key]) -> Result<()> {
    keys.iter().try_for_each(|key| state.delete(key).map(drop))
}

impl Writer {
    /// Does what can hold a change up or refuse it, while the host has yet to commit it.
    pub fn prepare_to_absorb(&self) -> Result<()> {
        self.apply_back_pressure()
    }

    /// Shows valid `changes` as one commit, and tells `note` its sequence number first.
    pub fn absorb(&self, changes: Vec<Change>, note: impl FnOnce(u64)) -> Result<()> {
        let mut durable = self.lock_durable();
        let mut state = State::clone(&self.state.load());
        let bytes = changes.iter().map(size_of_change).sum();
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
        let mut delta = Delta::start(self)?;
        for change in changes {
            delta.push(change?, self.options.memory)?;
            progress.advance(1)?;
        }
        let (load, deleted) = delta.finish()?;
        load.publish(self, Haste::None, progress, |state| delete_all(state, &deleted)).map(drop)
    }

    /// Publishes `delta` as commit `sequence`, which upkeep treats like a seal. There must be no tail.
    pub fn seal_delta(&self, delta: Delta, sequence: u64, progress: &Progress) -> Result<()> {
        let ((load, deleted), state) = (delta.finish()?, self.state.load_full());
        let (rows, haste) = (load.rows(), haste_of_load(&state, load.rows(), &self.options));
        let first = |state: &mut State| {
            (state.sealed_sequence, state.tails) = (sequence, vec![Tail::after(sequence)]);
            delete_all(state, &deleted)
        };
        self.run_job("seal", rows, progress, || {
            load.publish(self, haste, progress, first).map(drop)
        })?;
        self.upkeep.count_sealed(rows);
        Ok(())
    }

    /// Publishes the segments as they are, which gives the host's log its turn.
    pub fn republish(&self) -> Result<()> {
        self.install(self.staging(), |_| Ok(()))
    }
}
