//! Committing what was staged, so that it is searchable on return.

use std::{mem, ptr};

use kithdb_formats::batch::Change;
use kithdb_formats::host::Ticket;

use super::Collection;
use crate::error::{Conflict, quoted};
use crate::{Error, Key, Result, Snapshot};

/// The receipt for changes that wait in a host's batch or transaction. Dropping it does no harm.
#[derive(Debug, Default)]
#[must_use = "without it, the changes are searchable only after a refresh"]
pub struct Staged<'a>(Vec<Receipt<'a>>);

/// For the changes of one batch.
#[derive(Debug)]
struct Receipt<'a> {
    collection: &'a Collection,
    ticket: Ticket,
    basis: Option<Basis>,
    expected: Expected,
}

/// What the host will hold after the commit, unless another one has the same keys. None can have
/// reached the index or be about to, if the collection has counted no event since and has no other
/// note in flight. The records then need not be read back.
#[derive(Debug, Default)]
pub(super) struct Expected {
    pub changes: Vec<Change>,
    /// The collection's count, with the staging of these.
    pub events: u64,
}

/// The records from which changes were derived, and which those would overwrite.
#[derive(Debug)]
pub(super) struct Basis {
    pub snapshot: Snapshot,
    pub keys: Vec<Key>,
}

/// Takes the notes off the list of those in flight, however the commit ends.
struct InFlight<'a>(Vec<Receipt<'a>>);

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        for Receipt { collection, ticket, .. } in &self.0 {
            collection.in_flight.lock().remove(ticket);
        }
    }
}

impl<'a> Staged<'a> {
    pub(super) fn one(
        collection: &'a Collection,
        ticket: Ticket,
        basis: Option<Basis>,
        expected: Expected,
    ) -> Self {
        Self(vec![Receipt { collection, ticket, basis, expected }])
    }

    /// One receipt for both, if they wait in the same batch. They may be of different collections.
    pub fn and(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    /// Runs `commit`, which commits the host's batch or transaction, and then makes what that stored
    /// searchable: in each collection all at once. What was rolled back is left out.
    ///
    /// It first waits if an index is far behind, and reports a failure of its background work, or
    /// [`Conflict::RecordChanged`]; then `commit` does not run. After `commit` has succeeded, the only
    /// error is [`Error::NotYetSearchable`]. `commit` must make no other commit to these collections.
    pub fn commit<T, E: From<Error>>(
        mut self,
        commit: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        // All threads take their turns in one order, so none waits for another that waits for it.
        self.0.sort_by_key(|receipt| (ptr::from_ref(receipt.collection), receipt.ticket));
        let mut turns = Vec::new();
        for receipts in self.0.chunk_by(|a, b| ptr::eq(a.collection, b.collection)) {
            if receipts[1..].iter().any(|later| later.basis.is_some()) {
                let problem = "a change of metadata or a delete by filter does not see what was \
                               staged before it, and could undo that; stage both as one Batch";
                return Err(Error::InvalidArgument(problem.to_owned()).into());
            }
            let Receipt { collection, ref basis, .. } = receipts[0];
            turns.push(collection.take_turn(basis.is_some()));
            basis.iter().try_for_each(|basis| basis.check(collection))?;
        }
        self.commit_in_turn(commit)
    }

    /// [`commit`](Self::commit) for a caller that has had its turn since before it staged.
    pub(super) fn commit_in_turn<T, E: From<Error>>(
        self,
        commit: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let mut in_flight = InFlight(self.0);
        for Receipt { collection, ticket, .. } in &in_flight.0 {
            collection.writer()?.prepare_to_absorb()?;
            collection.in_flight.lock().insert(*ticket);
        }
        let outcome = commit()?;
        let landed = in_flight.0.iter_mut().map(|receipt| {
            receipt.collection.land(&receipt.ticket, mem::take(&mut receipt.expected))
        });
        // Every collection gets its turn, also after one has failed.
        landed
            .fold(Ok(()), Result::and)
            .map_err(|cause| Error::NotYetSearchable(Box::new(cause)))?;
        Ok(outcome)
    }
}

impl Basis {
    fn check(&self, collection: &Collection) -> Result<()> {
        collection.refresh()?;
        let now = collection.snapshot();
        for key in &self.keys {
            if now.get(key)? != self.snapshot.get(key)? {
                return Err(Conflict::RecordChanged.error(format_args!(
                    "{} since this change of it was staged; drop the batch or roll it back, and stage it again",
                    quoted(key)
                )));
            }
        }
        Ok(())
    }
}
