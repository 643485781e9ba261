//! Upkeep of a collection whose application is not running. The host is only read.

use std::path::Path;
use std::sync::Arc;

use kithdb_formats::host::Head;
use kithdb_recovery::Location;

use super::attach::{self, Fault};
use super::backing::{HostState, Stage};
use super::collection::gather;
use super::entries::Entries;
use super::{Comparison, Log, collections, compare};
use crate::{Error, Info, Options, Progress, Report, Result, Store, fsck};

/// A collection and its index folder, for a tool that must not write to the host.
///
/// A change that the index lacks stays in the host's journal until the collection is attached.
pub struct Offline {
    entries: Entries,
    head: Head,
    location: Location,
    options: Options,
}

/// What [`Offline::fsck`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checkup {
    /// Why the index has to be rebuilt, if it has to.
    pub fault: Option<Fault>,
    /// The check of its files, if they suit the host.
    pub files: Option<Report>,
    /// The comparison of its records, if its files are sound.
    pub comparison: Option<Comparison>,
}

impl Offline {
    /// Finds the collection `name`, whose index is in `folder`.
    pub fn new(
        log: Arc<dyn Log>,
        name: &str,
        folder: impl AsRef<Path>,
        options: &Options,
    ) -> Result<Self> {
        let entries = Entries::new(log, name)?;
        let Some(head) = entries.reader()?.head()? else {
            let (host, names) = (entries.log.path().display(), collections(&*entries.log)?);
            let problem = format!("{host} has no collection {name:?}; it has {names:?}");
            return Err(Error::InvalidArgument(problem));
        };
        let options = options.clone().background(false).read_only(false);
        Ok(Self { entries, head, location: options.location(folder.as_ref())?, options })
    }

    /// Checks every byte of the index, and compares it with the host key by key. It changes
    /// nothing, but holds the folder's lock so that the two stay in step.
    pub fn fsck(&self, progress: &Progress) -> Result<Checkup> {
        let faulty = |fault, files| Ok(Checkup { fault: Some(fault), files, comparison: None });
        let ledger = match attach::open(&self.location) {
            Err(Error::NotFound(_) | Error::NotAStore(_)) => return faulty(Fault::Missing, None),
            Err(Error::Corrupt { .. }) => None,
            opened => Some(opened?),
        };
        if let Some(Err(fault)) =
            ledger.as_ref().map(|it| attach::standing(it.manifest(), &self.head))
        {
            return faulty(fault, None);
        }
        let files = fsck::check_folder(&*self.location.open()?, &self.options, progress)?;
        if files.found_damage() {
            return faulty(Fault::Damaged, Some(files));
        }
        let index = Store::reading(self.location.clone(), &self.options)?.snapshot();
        let reader = self.entries.reader()?;
        let (_, pending) = gather(reader.notes(&self.head.schema, |_| true)?);
        let comparison = compare::run(reader.records(index.schema()), &index, &pending, progress)?;
        let fault = (comparison.mismatches > 0).then_some(Fault::Damaged);
        Ok(Checkup { fault, files: Some(files), comparison: Some(comparison) })
    }

    /// Makes the index anew, and returns true. If the host's journal is not empty that would take a
    /// write to the host: the index is then only emptied, and attaching it will do the rest.
    pub fn rebuild(&self, progress: &Progress) -> Result<bool> {
        let (name, head, reader) = (&self.entries.name, &self.head, self.entries.reader()?);
        let mut ledger = attach::lock(&self.location, name, head)?;
        attach::discard(&mut ledger, name, head)?;
        // An older copy of the host can have the same token, and would lack the noted changes.
        if !reader.notes(&head.schema, |_| true)?.is_empty() {
            return Ok(false);
        }
        let host = HostState::new(self.entries.clone(), Stage::Incomplete);
        let store = attach::resume(ledger, &host, &self.options)?;
        attach::fill(&store, &reader, progress)?;
        *host.stage.lock() = Stage::Offline(head.tokens[0]);
        store.writer()?.republish()?;
        store.close().map(|()| true)
    }

    /// Does what [`Store::compact`] does, and describes the index before and after.
    pub fn compact(&self, progress: &Progress) -> Result<[Info; 2]> {
        let ledger = attach::open(&self.location)?;
        let token = attach::standing(ledger.manifest(), &self.head).map_err(|fault| {
            let cause = std::io::Error::other(format!("{fault}; attach or repair it first"));
            Error::io("compact", self.location.path(), cause)
        })?;
        let host = HostState::new(self.entries.clone(), Stage::Offline(token));
        let store = attach::resume(ledger, &host, &self.options)?;
        let before = store.info()?;
        store.compact_with(progress)?;
        let after = store.info()?;
        store.close().map(|()| [before, after])
    }
}
