//! Finding out whether an index folder suits its host, and rebuilding it if not.

use std::sync::Arc;
use std::{fmt, io};

use kithdb_formats::batch::Change;
use kithdb_formats::host::Head;
use kithdb_formats::manifest::{HostEntry, Manifest, Token};
use kithdb_recovery::sharing::Sharing::Exclusive;
use kithdb_recovery::{Ledger, Location};

use super::backing::{HostBacking, HostState};
use super::entries::Reader;
use crate::state::State;
use crate::write::{Log, Writer};
use crate::{Error, Options, Progress, Result, Store};

/// What attaching a collection found, and did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Opening {
    /// The host had no such collection.
    Created,
    /// The folder suited the host, and lacked only what had not been sealed.
    Resumed {
        /// The keys that were read from the host.
        replayed: usize,
    },
    /// The folder was made anew from the host's records.
    Rebuilt(Fault),
}

/// Why an index folder is of no use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// There is none, or it was never finished.
    Missing,
    /// It is older or newer than the host's records, or another host's.
    OutOfStep,
    /// Its files are damaged, or their records differ from the host's.
    Damaged,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "the index is missing or unfinished",
            Self::OutOfStep => "the index is stale, ahead of the database, or another database's",
            Self::Damaged => "the index is damaged",
        })
    }
}

/// The token of `manifest`, if that suits `head`.
pub(super) fn standing(manifest: &Manifest, head: &Head) -> Result<Token, Fault> {
    let token = manifest.host.as_ref().and_then(|host| host.token).ok_or(Fault::Missing)?;
    let suits = head.tokens.contains(&token) && manifest.schema == head.schema;
    if suits { Ok(token) } else { Err(Fault::OutOfStep) }
}

/// Locks the index folder of `name`, and makes it if there is none. It never takes an ordinary store.
pub(super) fn lock(location: &Location, name: &str, head: &Head) -> Result<Ledger> {
    match open(location) {
        Err(Error::NotFound(_) | Error::NotAStore(_)) => Ok(Ledger::create(
            location,
            head.schema,
            head.indexes.clone(),
            unfinished(name),
            Exclusive,
        )?),
        Err(Error::Corrupt { problem, .. }) => {
            let cause = format!(
                "its manifest is damaged ({problem}); if it is the index of {name:?}, remove the folder and it will be rebuilt"
            );
            Err(Error::io(
                "use",
                location.path(),
                io::Error::new(io::ErrorKind::InvalidData, cause),
            ))
        }
        opened => opened,
    }
}

/// Locks an index folder that exists.
pub(super) fn open(location: &Location) -> Result<Ledger> {
    Ok(Ledger::open_hosted(&location.open()?)?)
}

fn unfinished(name: &str) -> Option<HostEntry> {
    Some(HostEntry { collection: name.to_owned(), token: None })
}

/// Opens the folder as it is.
pub(super) fn resume(ledger: Ledger, host: &Arc<HostState>, options: &Options) -> Result<Store> {
    let state = State::load(ledger.directory(), ledger.manifest(), &[])?;
    let log = Log::Host(Box::new(HostBacking(Arc::clone(host))));
    Store::writing(Writer::new(ledger, log, state, true, options)?)
}

/// Leaves the folder empty, and marked as unfinished.
pub(super) fn discard(ledger: &mut Ledger, name: &str, head: &Head) -> Result<()> {
    let empty = Manifest::new(ledger.manifest().store, head.schema, head.indexes.clone());
    Ok(ledger.publish(Manifest { host: unfinished(name), ..empty }, ledger.staging()).map(drop)?)
}

/// Gives the empty `store` all that `reader` shows. It still has to be published with a token.
pub(super) fn fill(store: &Store, reader: &Reader<'_>, progress: &Progress) -> Result<()> {
    let schema = store.schema();
    if let Some(queries) = reader.queries()? {
        store.calibrate_with(&queries.chunks(schema.dim).collect::<Vec<_>>(), progress)?;
    }
    reader.properties()?.map_or(Ok(()), |properties| store.set_properties(properties))?;
    progress.begin("Reading the host's records", 0)?;
    store.writer()?.absorb_in_bulk(reader.records(schema).map(|put| put.map(Change::Put)), progress)
}
