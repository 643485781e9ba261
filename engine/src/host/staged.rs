//! Committing what was staged, so that it is searchable on return.

use kithdb_formats::host::Ticket;

use super::Collection;
use crate::{Error, Result};

/// The receipt for changes that wait in a host's batch or transaction. Dropping it does no harm.
#[derive(Debug, Default)]
#[must_use = "without it, the changes are searchable only after a refresh"]
pub struct Staged<'a>(Vec<(&'a Collection, Ticket)>);

/// Ends the flight of the notes, however the commit ends.
struct Flight<'a>(Staged<'a>);

impl Drop for Flight<'_> {
    fn drop(&mut self) {
        for (collection, ticket) in &self.0.0 {
            collection.in_flight.lock().remove(ticket);
        }
    }
}

impl<'a> Staged<'a> {
    pub(super) fn one(collection: &'a Collection, ticket: Ticket) -> Self {
        Self(vec![(collection, ticket)])
    }

    /// One receipt for both, if they wait in the same batch. They may be of different collections.
    pub fn and(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    /// Runs `commit`, which commits the host's batch or transaction, and then makes what that stored
    /// searchable: in each collection all at once. What was rolled back is left out.
    ///
    /// It first waits if an index is far behind, and reports a failure of its background work; then
    /// `commit` does not run. After `commit` has succeeded, the only error is
    /// [`Error::NotYetSearchable`].
    pub fn commit<T, E: From<Error>>(self, commit: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let flight = Flight(self);
        for (collection, ticket) in &flight.0.0 {
            collection.writer()?.prepare_to_absorb()?;
            collection.in_flight.lock().insert(*ticket);
        }
        let outcome = commit()?;
        let landed = flight.0.0.iter().map(|(collection, ticket)| collection.land(ticket));
        // Every collection gets its turn, also after one has failed.
        landed
            .fold(Ok(()), Result::and)
            .map_err(|cause| Error::NotYetSearchable(Box::new(cause)))?;
        Ok(outcome)
    }
}
