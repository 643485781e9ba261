//! A collection that is attached to its host.

use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use kithdb_formats::Key;
use kithdb_formats::batch::Change;
use kithdb_formats::host::{Head, Ticket};
use kithdb_recovery::Ledger;
use parking_lot::{Mutex, RwLock};

use super::attach::{self, Fault, Opening};
use super::backing::{HostState, Stage};
use super::entries::{Entries, Reader};
use super::staged::{Basis, Expected};
use super::{Comparison, Log, Staged, Write, compare};
use crate::batch::Operation;
use crate::error::Conflict;
use crate::state::State;
use crate::write::{first_indexes, resolve};
use crate::{
    Batch, Error, Filter, Metadata, Metric, Options, Progress, Result, Schema, Snapshot, Store,
    budget, validate,
};

/// Records in a host, and their index in a folder.
///
/// It dereferences to the [`Store`] in that folder, for searching, reading and upkeep. That store
/// refuses changes to the records: they go through [`stage`](Self::stage).
pub struct Collection {
    store: Store,
    host: Arc<HostState>,
    opening: Opening,
    /// Random, so that the tickets of this attachment are not those of another.
    epoch: [u8; 8],
    tickets: AtomicU64,
    /// The notes that are being committed through a [`Staged`], and have not been taken in.
    pub(super) in_flight: Mutex<HashSet<Ticket>>,
    /// Held from viewing the host until that view is in the index, so that none overtakes another.
    absorbing: Mutex<()>,
    /// Counts the batches that are staged and the notes that are taken in. See [`Expected`].
    events: AtomicU64,
    /// See [`take_turn`](Self::take_turn).
    committing: RwLock<()>,
}

/// The plain changes that a batch comes to.
struct Resolved {
    changes: Vec<Change>,
    /// The records that its filters matched.
    matched: usize,
    /// The records as it read them, if it did.
    read: Option<Snapshot>,
}

impl Options {
    /// Attaches the collection `name` of a host, and creates it if the host has none. Its index in
    /// `folder` is caught up, or rebuilt if it does not suit the host; [`Collection::opening`] says
    /// which. An ordinary store in that folder is refused.
    ///
    /// A name is 1 to 64 ASCII letters, digits, `_`, `.` and `-`, with no `-` or `.` first.
    pub fn attach(
        &self,
        log: Arc<dyn Log>,
        name: &str,
        folder: impl AsRef<Path>,
        schema: Schema,
        progress: &Progress,
    ) -> Result<Collection> {
        validate::schema(&schema)?;
        if self.read_only {
            let problem = "a collection cannot be attached read-only; open its folder as a store";
            return Err(Error::InvalidArgument(problem.to_owned()));
        }
        let (entries, location) = (Entries::new(log, name)?, self.location(folder.as_ref())?);
        let Some(head) = entries.reader()?.head()? else {
            let head = Head::new(schema, first_indexes(self));
            let ledger = attach::lock(&location, name, &head)?;
            entries.purge(progress)?;
            return Collection::rebuild(ledger, entries, head, Opening::Created, self, progress);
        };
        head.check_writable(entries.log.path())?;
        if head.schema != schema {
            return Err(Conflict::OtherSchema.error(format_args!(
                "the collection {name:?} has {:?}, not {schema:?}; pass that, or choose another name",
                head.schema
            )));
        }
        let ledger = attach::lock(&location, name, &head)?;
        let (ledger, fault) = match attach::standing(ledger.manifest(), &head) {
            Err(fault) => (ledger, fault),
            Ok(token) => {
                let host = HostState::new(entries.clone(), Stage::Live(token));
                match Collection::resume(ledger, host, self, progress) {
                    Err(Error::Corrupt { .. }) => {
                        (attach::lock(&location, name, &head)?, Fault::Damaged)
                    }
                    resumed => return resumed,
                }
            }
        };
        tracing::warn!(collection = name, %fault, "rebuilding the index");
        Collection::rebuild(ledger, entries, head, Opening::Rebuilt(fault), self, progress)
    }

    /// Removes the collection `name` from a host, with its index in `folder`, and returns whether there
    /// was one. It is refused while the collection is attached there.
    ///
    /// The collection goes in one commit. If the removal of its records is interrupted after that, it
    /// is finished by the next call that removes or creates a collection of this name.
    pub fn remove_collection(
        &self,
        log: Arc<dyn Log>,
        name: &str,
        folder: impl AsRef<Path>,
        progress: &Progress,
    ) -> Result<bool> {
        let (entries, location) = (Entries::new(log, name)?, self.location(folder.as_ref())?);
        if entries.reader()?.head()?.is_none() && !entries.reader()?.is_buried()? {
            return Ok(false);
        }
        // A folder that has to be made is only there to be locked, so any schema will do.
        let stand_in = Head::new(Schema::new(1, Metric::L2), first_indexes(self));
        let mut ledger = attach::lock(&location, name, &stand_in)?;
        // Read under the lock, since the collection may have been created again meanwhile.
        let head = entries.reader()?.head()?;
        if let Some(head) = head {
            head.check_writable(entries.log.path())?;
            // Emptied first: without the host's records, its own would be those of no collection.
            attach::discard(&mut ledger, name, &head)?;
            entries.bury()?;
        }
        let purged = entries.purge(progress);
        ledger.remove()?;
        purged
    }
}

impl Collection {
    fn new(store: Store, host: Arc<HostState>, opening: Opening) -> Self {
        let (tickets, in_flight, absorbing, events, committing) = Default::default();
        Self {
            store,
            host,
            opening,
            epoch: rand::random(),
            tickets,
            in_flight,
            absorbing,
            events,
            committing,
        }
    }

    fn resume(
        ledger: Ledger,
        host: Arc<HostState>,
        options: &Options,
        progress: &Progress,
    ) -> Result<Self> {
        let collection = Self::new(attach::resume(ledger, &host, options)?, host, Opening::Created);
        let replayed = collection.refresh_with(progress)?;
        Ok(Self { opening: Opening::Resumed { replayed }, ..collection })
    }

    fn rebuild(
        mut ledger: Ledger,
        entries: Entries,
        head: Head,
        opening: Opening,
        options: &Options,
        progress: &Progress,
    ) -> Result<Self> {
        attach::discard(&mut ledger, &entries.name, &head)?;
        // From here on no other folder suits the host, and so none can remove a note that we need.
        let claim = rand::random();
        entries.write(vec![entries.put_head(&Head { tokens: vec![claim], ..head })])?;
        let host = HostState::new(entries, Stage::Incomplete);
        let store = attach::resume(ledger, &host, options)?;
        {
            let reader = host.entries.reader()?;
            attach::fill(&store, &reader, progress)?;
            let notes = reader.notes(&store.schema(), |_| true)?;
            host.absorbed.lock().extend(notes.into_iter().map(|(ticket, _)| (ticket, 0)));
        }
        *host.stage.lock() = Stage::Live(claim);
        store.writer()?.republish()?;
        Ok(Self::new(store, host, opening))
    }

    /// The host's name for the collection.
    pub fn name(&self) -> &str {
        &self.host.entries.name
    }

    /// What attaching found, and did.
    pub fn opening(&self) -> Opening {
        self.opening
    }

    /// Checks `batch`, and returns the writes that the host must commit, in
    /// their order and all in one commit, with whatever else it likes. Until then nothing has
    /// changed, here or there.
    ///
    /// Commit them through the [`Staged`], and they are searchable on return. Otherwise they are
    /// after [`refresh`](Self::refresh), or once the collection is attached again.
    ///
    /// A change of metadata or a delete by filter becomes puts and deletes of the records that the host
    /// has committed by now. [`Staged::commit`] refuses it if one of those changes meanwhile, or if
    /// something was staged before it. A commit without the receipt would undo such changes.
    pub fn stage(&self, batch: Batch) -> Result<(Vec<Write>, Staged<'_>)> {
        let Resolved { changes, read, .. } = self.resolve(batch)?;
        let keys = || changes.iter().map(Change::key).cloned().collect();
        let basis = read.map(|snapshot| Basis { snapshot, keys: keys() });
        Ok(self.stage_changes(changes, basis))
    }

    fn resolve(&self, mut batch: Batch) -> Result<Resolved> {
        validate::operations(&self.schema(), &mut batch.operations)?;
        if !batch.needs_resolving() {
            let plain = |operation| {
                if let Operation::Change(change) = operation { Some(change) } else { None }
            };
            let changes = batch.operations.into_iter().filter_map(plain).collect();
            return Ok(Resolved { changes, matched: 0, read: None });
        }
        self.refresh()?;
        let (read, mut changes, vector_bytes) =
            (self.snapshot(), Vec::new(), 4 * self.schema().dim);
        let matched = resolve(&mut State::clone(&read.state), batch.operations, &mut |change| {
            changes.push(change.clone());
            budget::claim(3 * vector_bytes)
        })?;
        Ok(Resolved { changes, matched, read: Some(read) })
    }

    fn stage_changes(
        &self,
        changes: Vec<Change>,
        basis: Option<Basis>,
    ) -> (Vec<Write>, Staged<'_>) {
        if changes.is_empty() && basis.is_none() {
            return (Vec::new(), Staged::default());
        }
        let number = self.tickets.fetch_add(1, Ordering::Relaxed);
        let ticket: Ticket = bytemuck::cast([self.epoch, number.to_be_bytes()]);
        let writes = match &changes[..] {
            [] => Vec::new(),
            changes => self.host.entries.writes_of(&self.schema(), &ticket, changes),
        };
        let expected = Expected { changes, events: self.count_event() };
        (writes, Staged::one(self, ticket, basis, expected))
    }

    fn count_event(&self) -> u64 {
        self.events.fetch_add(1, Ordering::SeqCst) + 1
    }

    /// Commits share their turn, but one that reads records to change them has it alone.
    pub(super) fn take_turn(&self, reads: bool) -> impl Sized {
        (reads.then(|| self.committing.write()), (!reads).then(|| self.committing.read()))
    }

    /// Commits `batch` to the host by itself. On return it is searchable, and durable unless
    /// [`Options::unsynced_commits`] was chosen.
    pub fn commit(&self, batch: Batch) -> Result<()> {
        self.commit_and_count(batch).map(drop)
    }

    /// [`Store::delete_where`], as one commit to the host.
    pub fn delete_where(&self, filter: Filter) -> Result<usize> {
        self.commit_and_count(Batch { operations: vec![Operation::DeleteWhere(filter)] })
    }

    /// [`Store::update_metadata`], as one commit to the host.
    pub fn update_metadata<K: Into<Key>>(
        &self,
        keys: impl IntoIterator<Item = K>,
        patch: impl Into<Metadata>,
    ) -> Result<()> {
        self.commit(Batch::updating(keys, &patch.into()))
    }

    /// [`Store::update_where`], as one commit to the host.
    pub fn update_where(&self, filter: Filter, patch: impl Into<Metadata>) -> Result<usize> {
        self.commit_and_count(Batch {
            operations: vec![Operation::UpdateWhere(filter, patch.into().into_text())],
        })
    }

    fn commit_and_count(&self, batch: Batch) -> Result<usize> {
        let _turn = self.take_turn(batch.needs_resolving());
        let Resolved { changes, matched, .. } = self.resolve(batch)?;
        let (entries, (writes, staged)) = (&self.host.entries, self.stage_changes(changes, None));
        let is_synced = !self.store.writer()?.options.unsynced_commits;
        staged.commit_in_turn(|| {
            let written = entries.write(writes);
            let synced = written.and_then(|()| if is_synced { entries.sync() } else { Ok(()) });
            synced.map(|()| matched).map_err(|cause| Error::OutcomeUnknown(Box::new(cause)))
        })
    }

    /// Commits many batches to the host, one by one, and then indexes them all at once. That is much
    /// faster than committing each. If it fails, those before stay committed.
    pub fn load<E: From<Error>>(
        &self,
        batches: impl IntoIterator<Item = Result<Batch, E>>,
        progress: &Progress,
    ) -> Result<(), E> {
        progress.begin("Writing to the host", 0).map_err(Error::from)?;
        for batch in batches {
            let batch = batch?;
            let turn = self.take_turn(batch.needs_resolving());
            self.host.entries.write(self.stage(batch)?.0)?;
            drop(turn);
            progress.advance(0).map_err(Error::from)?;
        }
        self.host.entries.sync()?;
        Ok(self.refresh_with(progress).map(drop)?)
    }

    /// Makes everything that the host has committed searchable, in one step. Returns the number of
    /// keys that had changed. If they are more than a tail holds they go straight into segments, and
    /// commits to this collection wait for that.
    pub fn refresh(&self) -> Result<usize> {
        self.refresh_with(&Progress::new())
    }

    /// [`refresh`](Self::refresh), watched and perhaps cancelled through `progress`.
    pub fn refresh_with(&self, progress: &Progress) -> Result<usize> {
        let (writer, _turn) = (self.store.writer()?, self.absorbing.lock());
        writer.prepare_to_absorb()?;
        let (reader, notes) = self.unabsorbed()?;
        let (tickets, keys) = gather(notes);
        let count = keys.len();
        if count < writer.options.tail_rows {
            return self.absorb(&reader, tickets, keys).map(|()| count);
        }
        progress.begin("Reading the host's records", count)?;
        self.count_event();
        let schema = self.schema();
        writer.absorb_in_bulk(keys.into_iter().map(|key| reader.change(&schema, key)), progress)?;
        self.host.absorbed.lock().extend(tickets.into_iter().map(|ticket| (ticket, 0)));
        writer.republish().map(|()| count)
    }

    /// Compares the index with the host, key by key. Commits go on meanwhile.
    pub fn compare(&self, progress: &Progress) -> Result<Comparison> {
        let turn = self.absorbing.lock();
        let ((reader, notes), snapshot) = (self.unabsorbed()?, self.snapshot());
        drop(turn);
        compare::run(reader.records(self.schema()), &snapshot, &gather(notes).1, progress)
    }

    /// Seals the tail, and gives up the folder's lock. Dropping the collection does the same.
    pub fn close(self) -> Result<()> {
        self.store.close()
    }

    /// Takes in the note `own`, which the host has committed, with all others that have landed.
    /// A record is read as it is now, so leaving a later commit out could show a part of it.
    pub(super) fn land(&self, own: &Ticket, expected: Expected) -> Result<()> {
        let _turn = self.absorbing.lock();
        if !self.in_flight.lock().contains(own) {
            return Ok(());
        }
        let (reader, schema, mut notes) = (self.host.entries.reader()?, self.schema(), Vec::new());
        let tickets: Vec<_> = self.in_flight.lock().iter().copied().collect();
        if tickets.len() == 1 && self.events.load(Ordering::SeqCst) == expected.events {
            let has_landed = reader.has_note(own)?;
            return if has_landed { self.show(tickets, expected.changes) } else { Ok(()) };
        }
        for ticket in tickets {
            notes.extend(reader.note(&schema, &ticket)?.map(|keys| (ticket, keys)));
        }
        let (tickets, keys) = gather(notes);
        self.absorb(&reader, tickets, keys)
    }

    /// The host as it is now, and the notes there that the index has not taken in.
    fn unabsorbed(&self) -> Result<(Reader<'_>, Vec<Note>)> {
        // Copied first. A note that is sealed and forgotten meanwhile would seem new.
        let known: HashSet<Ticket> = self.host.absorbed.lock().keys().copied().collect();
        let reader = self.host.entries.reader()?;
        let notes = reader.notes(&self.schema(), |ticket| !known.contains(ticket))?;
        Ok((reader, notes))
    }

    fn absorb(&self, reader: &Reader<'_>, tickets: Vec<Ticket>, keys: BTreeSet<Key>) -> Result<()> {
        if tickets.is_empty() {
            return Ok(());
        }
        let schema = self.schema();
        let changes = keys.into_iter().map(|key| reader.change(&schema, key));
        self.show(tickets, changes.collect::<Result<_>>()?)
    }

    /// Makes `changes` searchable, which are what the notes of `tickets` come to.
    fn show(&self, tickets: Vec<Ticket>, changes: Vec<Change>) -> Result<()> {
        self.count_event();
        self.store.writer()?.absorb(changes, |sequence| {
            self.host.absorbed.lock().extend(tickets.iter().map(|&ticket| (ticket, sequence)));
        })?;
        let mut in_flight = self.in_flight.lock();
        for ticket in &tickets {
            in_flight.remove(ticket);
        }
        Ok(())
    }
}

type Note = (Ticket, Vec<Key>);

pub(super) fn gather(notes: Vec<Note>) -> (Vec<Ticket>, BTreeSet<Key>) {
    let (tickets, keys): (_, Vec<_>) = notes.into_iter().unzip();
    (tickets, keys.into_iter().flatten().collect())
}

impl Deref for Collection {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl fmt::Debug for Collection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Collection")
            .field("name", &self.name())
            .field("store", &self.store)
            .finish()
    }
}
