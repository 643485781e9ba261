//! A replica's folder: a store with no log, whose manifest names the revision that it holds.

use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
use kithdb_formats::manifest::{HostEntry, IndexEntry, Manifest};
use kithdb_recovery::sharing::Sharing::Exclusive;
use kithdb_recovery::{Backing, Ledger, Location, ManifestHead};

use super::{Revision, View};
use crate::state::State;
use crate::write::{Delta, Log, Writer, first_indexes};
use crate::{Error, Options, Progress, Result, Schema, Store};

pub(super) struct Folder {
    pub location: Location,
    pub options: Options,
    name: String,
    schema: Schema,
    indexes: Vec<IndexEntry>,
}

/// The folder, locked for writing.
pub(super) struct Locked {
    pub store: Store,
    /// The last commit that was published, and the one that is on its way.
    commits: Arc<ArcSwap<[Commit; 2]>>,
}

/// A number in the folder's own sequence, and the revision that it holds then.
type Commit = (u64, Option<Revision>);

/// Gives each manifest its token. A merge keeps the records, and so the token.
struct Tokens {
    name: String,
    commits: Arc<ArcSwap<[Commit; 2]>>,
}

impl Folder {
    pub fn new(name: &str, path: &Path, schema: Schema, options: &Options) -> Result<Self> {
        let (location, indexes) = (options.location(path)?, first_indexes(options));
        Ok(Self { location, options: options.clone(), name: name.to_owned(), schema, indexes })
    }

    pub fn manifest_head(&self) -> ManifestHead {
        self.location.open().and_then(|directory| directory.manifest_head()).unwrap_or(None)
    }

    /// What it holds, unless it is missing, unfinished or of another schema. The segments of `known`
    /// are not opened again.
    pub fn read(&self, known: &View) -> Result<Option<View>> {
        let read = self.location.open().map_err(Error::from).and_then(|directory| {
            directory.with_stable_manifest(|manifest| {
                let Some(revision) = self.revision_of(manifest) else { return Ok(None) };
                let state = State::load(&directory, manifest, &known.snapshot.state.segments)?;
                Ok(Some(View::of(Arc::new(state), Some(revision), &self.options)))
            })
        });
        match read {
            Err(Error::NotFound(_) | Error::NotAStore(_)) => Ok(None),
            read => read,
        }
    }

    /// Locks it, and makes it if need be. It is emptied if it is of no use, or if `from_scratch`. An
    /// ordinary store is refused.
    pub fn lock(&self, from_scratch: bool) -> Result<Locked> {
        let mut ledger = self.ledger()?;
        let load = |ledger: &Ledger| State::load(ledger.directory(), ledger.manifest(), &[]);
        let revision = self.revision_of(ledger.manifest()).filter(|_| !from_scratch);
        let (state, revision) = match revision.map(|_| load(&ledger)) {
            None | Some(Err(Error::Corrupt { .. })) => {
                let empty = self.empty_manifest(ledger.manifest().store);
                ledger.publish(empty, ledger.staging())?;
                (load(&ledger)?, None)
            }
            Some(state) => (state?, revision),
        };
        let commits = Arc::new(ArcSwap::from_pointee([(state.sequence(), revision); 2]));
        let tokens = Tokens { name: self.name.clone(), commits: Arc::clone(&commits) };
        let writer = Writer::new(ledger, Log::Host(Box::new(tokens)), state, true, &self.options)?;
        Ok(Locked { store: Store::writing(writer)?, commits })
    }

    /// Removes it, unless another process has its lock.
    pub fn remove(&self) -> Result<()> {
        match self.location.open().map_err(Error::from) {
            Err(Error::NotFound(_)) => Ok(()),
            _ => Ok(self.ledger()?.remove()?),
        }
    }

    fn ledger(&self) -> Result<Ledger> {
        let empty = self.empty_manifest(rand::random());
        let opened = self.location.open().and_then(|directory| Ledger::open_hosted(&directory));
        match opened.map_err(Error::from) {
            Err(Error::NotFound(_) | Error::NotAStore(_)) => {}
            Err(Error::Corrupt { .. }) => {
                Ledger::destroy_wreck(&self.location.open()?, empty.clone())?
            }
            opened => return opened,
        }
        Ok(Ledger::create(&self.location, empty.schema, empty.indexes, empty.host, Exclusive)?)
    }

    fn empty_manifest(&self, store: kithdb_formats::StoreId) -> Manifest {
        let host = Some(HostEntry { collection: self.name.clone(), token: None });
        Manifest { host, ..Manifest::new(store, self.schema, self.indexes.clone()) }
    }

    fn revision_of(&self, manifest: &Manifest) -> Option<Revision> {
        let suits = manifest.schema == self.schema && manifest.indexes == self.indexes;
        manifest.host.as_ref()?.token.filter(|_| suits).map(Revision::from_token)
    }
}

impl Locked {
    pub fn writer(&self) -> Result<&Writer> {
        self.store.writer()
    }

    pub fn view(&self) -> Result<View> {
        let writer = self.writer()?;
        let state = writer.state.load_full();
        let revision = revision_at(&self.commits.load(), state.sequence());
        Ok(View::of(state, revision, &writer.options))
    }

    /// Makes the folder hold `revision`. Only one call may be under way.
    pub fn publish(&self, delta: Delta, revision: Revision, progress: &Progress) -> Result<()> {
        let last = self.view()?;
        let sequence = last.snapshot.state.sequence();
        self.commits.store(Arc::new([(sequence, last.revision), (sequence + 1, Some(revision))]));
        self.writer()?.seal_delta(delta, sequence + 1, progress)
    }
}

fn revision_at(commits: &[Commit; 2], sequence: u64) -> Option<Revision> {
    commits.iter().find(|commit| commit.0 == sequence)?.1
}

/// The host has made its commits as durable as it wants them, and a folder that is ahead is noticed.
impl Backing for Tokens {
    fn sync(&mut self, _: &mut Ledger) -> kithdb_recovery::Result<()> {
        Ok(())
    }

    fn mark_boundary(&mut self) {}

    fn checkpoint(&mut self, _: &mut Ledger, next: &mut Manifest) -> kithdb_recovery::Result<()> {
        let token = revision_at(&self.commits.load(), next.sealed_sequence).map(Revision::to_token);
        next.host = Some(HostEntry { collection: self.name.clone(), token });
        Ok(())
    }

    fn close(&mut self, ledger: &mut Ledger) -> kithdb_recovery::Result<()> {
        ledger.check()
    }
}
