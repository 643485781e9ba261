//! The records of one revision: some segments, and a tail of what differs from them.

use std::sync::Arc;

use kithdb_formats::batch::Change;

use super::FEW_CHANGES;
use super::source::{self, Revision, Source};
use crate::host::compare;
use crate::state::{Part, State, Tail};
use crate::{IndexInfo, Key, Options, Progress, Result, Schema, Snapshot, budget, validate};

/// A host's records at one revision, ready to be searched.
#[derive(Clone)]
pub struct View {
    /// The empty view has none.
    pub(super) revision: Option<Revision>,
    /// Counts the contents of the folder that the replica has seen, up to that with these segments.
    pub(super) generation: u64,
    /// Whether the segments are of a revision that the host did not know.
    pub(super) is_estranged: bool,
    pub(super) snapshot: Snapshot,
}

impl View {
    pub(super) fn empty(schema: Schema, options: &Options) -> Self {
        let index = IndexInfo { name: "default".to_owned(), spec: options.index.clone() };
        Self::of(Arc::new(State::empty(schema, [index].into())), None, options)
    }

    pub(super) fn of(state: Arc<State>, revision: Option<Revision>, options: &Options) -> Self {
        let (threads, memory) = (options.threads, options.memory);
        let snapshot = Snapshot { state, threads, memory, auditor: None };
        Self { revision, generation: 0, is_estranged: false, snapshot }
    }

    pub(super) fn sequence(&self) -> u64 {
        self.revision.map_or(0, |revision| revision.sequence)
    }

    /// The puts and deletes that the segments lack.
    pub(super) fn changes(&self) -> u64 {
        self.snapshot.state.active_tail().changes as u64
    }

    pub(super) fn awaits_index(&self) -> bool {
        self.snapshot.state.awaits_index()
    }

    pub(super) fn is_known_to(&self, source: &dyn Source) -> Result<bool> {
        self.revision.map_or(Ok(false), |revision| source.has(revision))
    }

    pub(super) fn has_few_changes_until(
        &self,
        head: Revision,
        source: &dyn Source,
    ) -> Result<bool> {
        Ok(head.sequence.abs_diff(self.sequence()) < FEW_CHANGES && self.is_known_to(source)?)
    }

    /// Ascending, and with every key whose record is not that of `source`.
    pub(super) fn keys_that_differ(&self, source: &dyn Source) -> Result<Vec<Key>> {
        let mut keys = Vec::new();
        match self.revision {
            Some(revision) if source.has(revision)? => {
                keys = source.changed_since(revision)?;
                keys.sort_unstable();
                keys.dedup();
            }
            _ => {
                compare::each_mismatch(
                    source.records(),
                    &self.snapshot,
                    &Progress::new(),
                    |key, _| {
                        keys.push(key.clone());
                        budget::claim(2 * size_of::<Key>())
                    },
                )?;
            }
        }
        Ok(keys)
    }

    /// The view at `head`, given the keys that differ there.
    pub(super) fn advance(
        &self,
        source: &dyn Source,
        head: Revision,
        keys: Vec<Key>,
    ) -> Result<Self> {
        let mut state = State::clone(&self.snapshot.state);
        for (row, key) in keys.into_iter().enumerate() {
            let mut change = source::change(source, key)?;
            validate::change(&state.schema, row, &mut change)?;
            if let Change::Put(put) = &change {
                let metadata = put.metadata.as_deref().map_or(0, str::len);
                budget::claim(2 * (size_of_val(&*put.vector) + metadata))?;
            }
            state.change(change)?;
        }
        purge_tail(&mut state);
        Ok(Self {
            revision: Some(head),
            generation: self.generation,
            is_estranged: self.is_estranged || !self.is_known_to(source)?,
            snapshot: Snapshot { state: Arc::new(state), ..self.snapshot.clone() },
        })
    }
}

/// Drops the tail's deleted rows once they outnumber the others. With no folder, nothing else would.
fn purge_tail(state: &mut State) {
    let old = state.active_tail();
    if old.deleted.len() as usize > old.live() + FEW_CHANGES as usize {
        let mut tail = Tail::after(old.sequence);
        tail.changes = old.changes;
        for row in old.deleted.absent(old.rows()) {
            tail.push(state.schema.metric, &state.indexes, old.put(row).clone());
        }
        state.tails = vec![tail];
    }
}
