//! The writer's hold on a store: the lock, and the replacing of the manifest.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use kithdb_formats::manifest::{HostEntry, IndexEntry, Manifest};
use kithdb_formats::page::PAGE_SIZE;
use kithdb_formats::{
    FileKind, FileName, FormatError, LOCK_FILE, MANIFEST_FILE, Schema, StoreId, Versions,
};

use crate::directory::seat_of;
use crate::fs::{is_busy, patiently};
use crate::sharing::{Marks, Role, RoleGuard, Sharing};
use crate::{Directory, Error, Garbage, IoContext, Location, Lock, Result, Staging};

/// The right to change a store, and the last manifest published under it.
///
/// A failure that leaves the disk in doubt poisons the ledger. From then on it publishes and
/// removes nothing, because a sync that is tried again can succeed without storing anything.
pub struct Ledger {
    lock: Arc<Lock>,
    manifest: Manifest,
    manifest_size: u64,
    poison: Option<String>,
    /// A member's right to append and to publish.
    turn: Option<RoleGuard>,
    pub(crate) made_folder: bool,
}

const REFUSED: &str = "that is refused; close any program that keeps it open, check the folder's rights, and try again";

impl Ledger {
    /// Makes an empty store in a folder that is new or empty.
    pub fn create(
        location: &Location,
        schema: Schema,
        indexes: Vec<IndexEntry>,
        host: Option<HostEntry>,
        sharing: Sharing,
    ) -> Result<Self> {
        let mut ledger = Self::claim_as(location, rand::random(), schema, sharing)?;
        let features = Manifest::features_for(&schema, &indexes);
        ledger.publish(
            Manifest { indexes, features, host, ..ledger.manifest.clone() },
            ledger.staging(),
        )?;
        ledger.remove_leftovers()?;
        Ok(ledger)
    }

    /// Locks a folder that is new or empty. It is no store until a manifest is published.
    pub fn claim(location: &Location, store: StoreId, schema: Schema) -> Result<Self> {
        Self::claim_as(location, store, schema, Sharing::Exclusive)
    }

    fn claim_as(
        location: &Location,
        store: StoreId,
        schema: Schema,
        sharing: Sharing,
    ) -> Result<Self> {
        let (directory, made_folder) = location.create()?;
        // Before locking, so that no lock file is left in a stranger's folder; and again after,
        // because another process may have been creating the store too.
        ensure_vacant(&directory)?;
        let (lock, turn) = Lock::take(&directory, sharing)?;
        ensure_vacant(&directory)?;
        Ok(Self {
            made_folder,
            turn,
            ..Self::hold(lock, Manifest::new(store, schema, Vec::new()))?
        })
    }

    /// Locks an existing store. This changes nothing in it.
    pub fn open(directory: &Arc<Directory>, sharing: Sharing) -> Result<Self> {
        Self::open_for(directory, false, sharing)
    }

    /// Locks an existing index folder for its host. This changes nothing in it.
    pub fn open_hosted(directory: &Arc<Directory>) -> Result<Self> {
        Self::open_for(directory, true, Sharing::Exclusive)
    }

    fn open_for(directory: &Arc<Directory>, is_host: bool, sharing: Sharing) -> Result<Self> {
        // Twice, for the same two reasons as in `claim`.
        read_to_write(directory, is_host)?;
        let (lock, turn) = Lock::take(directory, sharing)?;
        let manifest = read_to_write(directory, is_host)?;
        directory.check_not_foreign(&manifest)?;
        Ok(Self { turn, ..Self::hold(lock, manifest)? })
    }

    /// Locks a store whatever has become of its manifest, to repair or destroy it. Returns the manifest
    /// too, if there is one that is of this store.
    pub fn seize(directory: &Arc<Directory>) -> Result<(Arc<Lock>, Option<Manifest>)> {
        let read = || match read_to_write(directory, false) {
            Err(Error::Format(FormatError::Corrupt { .. })) => Ok(None),
            manifest => manifest.map(Some),
        };
        if read()?.is_none() && !bears_signature(directory)? {
            return Err(Error::NotAStore(directory.path().to_owned()));
        }
        let (lock, _) = Lock::take(directory, Sharing::Exclusive)?;
        match read()? {
            Some(manifest) if !directory.is_foreign(&manifest)? => Ok((lock, Some(manifest))),
            _ => Ok((lock, None)),
        }
    }

    /// Takes `manifest` to be the current one of the locked folder.
    pub fn hold(lock: Arc<Lock>, manifest: Manifest) -> Result<Self> {
        let highest = lock.directory().numbered_files()?.last().map_or(0, |name| name.number);
        lock.directory().number_from(manifest.next_file.max(highest + 1));
        lock.note_manifest(&manifest);
        Ok(Self {
            lock,
            manifest,
            manifest_size: 2 * PAGE_SIZE as u64,
            poison: None,
            turn: None,
            made_folder: false,
        })
    }

    /// The lock.
    pub fn lock(&self) -> &Arc<Lock> {
        &self.lock
    }

    /// The store's folder.
    pub fn directory(&self) -> &Arc<Directory> {
        self.lock.directory()
    }

    /// The current manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// About what the next manifest will take on the disk.
    pub(crate) fn manifest_size(&self) -> u64 {
        self.manifest_size
    }

    /// A place for new files.
    pub fn staging(&self) -> Staging {
        Staging::new(&self.lock, self.manifest.store)
    }

    /// Fails if the ledger is poisoned.
    pub fn check(&self) -> Result<()> {
        self.poison.clone().map_or(Ok(()), |cause| Err(Error::Poisoned(cause)))
    }

    /// The same, and fails too if the folder no longer holds the store.
    pub fn verify(&self) -> Result<()> {
        self.check().and_then(|()| self.lock.verify())
    }

    /// Poisons the ledger if `result` is a failure, whose outcome is then reported as unknown.
    pub fn latch<T>(&mut self, result: Result<T>) -> Result<T> {
        result.map_err(|error| {
            self.poison = Some(error.to_string());
            Error::OutcomeUnknown(Box::new(error))
        })
    }

    /// Poisons the ledger for a reason of the caller's.
    pub fn poison(&mut self, cause: &str) {
        self.poison.get_or_insert_with(|| cause.to_owned());
    }

    /// Has a member wait for its turn, and takes in what the others have published.
    pub fn begin_turn(&mut self) -> Result<()> {
        self.check()?;
        let lock = Arc::clone(&self.lock);
        if self.turn.is_none() {
            let turn = lock.seat().hold(Role::Commit, || Ok::<_, Error>(()));
            // A lock that is lost has its own account of why.
            self.turn = Some(turn.or_else(|error| lock.verify().and(Err(error)))?);
        }
        lock.verify()?;
        if let Some(latest) = lock.latest().filter(|it| it.generation > self.manifest.generation) {
            latest.check_fully_known(&self.directory().manifest_path())?;
            self.manifest = Manifest::clone(&latest);
            self.directory().number_from(latest.next_file);
        }
        match lock.seat().marks()?.generation.cmp(&self.manifest.generation) {
            // Its publisher died or failed before it was durable.
            Ordering::Less => self.publish(self.manifest.clone(), self.staging()).map(drop),
            // Slots are not read at one moment, so each has to tell of the manifest that its commits follow.
            Ordering::Equal => lock.seat().post(Marks::of_manifest(&self.manifest)),
            Ordering::Greater => lock.lose("it has another MANIFEST"),
        }
    }

    /// Lets the next member append and publish.
    pub fn end_turn(&mut self) {
        self.turn = None;
    }

    /// Posts `marks`. A member that cannot has not told the others of what it has done.
    pub(crate) fn post(&mut self, marks: Marks) -> Result<()> {
        self.latch(self.lock.seat().post(marks))
    }

    /// Makes `next` the store's state, atomically and durably, and returns the files that it replaces.
    /// The new files that it names must be synced, and in `staged`.
    pub fn publish(&mut self, mut next: Manifest, mut staged: Staging) -> Result<Garbage> {
        self.check()?;
        let lock = Arc::clone(&self.lock);
        assert!(self.turn.is_some() || !lock.seat().is_shared(), "it is another member's turn");
        // From before the rename, so that readers know that the manifest may not be durable.
        lock.seat().post(Marks::default())?;
        let (directory, folder) = (lock.directory(), lock.directory().folder());
        if !staged.is_empty() {
            // Otherwise the rename could survive a power cut that the new files' names do not.
            directory.sync_names(None).cannot("sync", directory.path())?;
        }
        directory.number_from(next.next_file);
        let (temporary, path, mut file) = staged.create(FileKind::NextManifest)?;
        next.versions = Versions::needed_for(&next.features);
        next.generation = self.manifest.generation + 1;
        next.next_file = temporary.number + 1;
        let bytes = next.encode();
        file.write_all(&bytes).cannot("write", &path)?;
        // Otherwise the rename could put an empty file in the old manifest's place.
        file.sync().cannot("sync", &path)?;
        drop(file);

        // As late as can be: this is the step that would destroy another store.
        lock.renew_and_verify()?;
        // From here on a crash may bring back either manifest, so the files of both must stay.
        let (names, from) = (staged.release(), temporary.to_string());
        let renamed =
            lock.replacing_manifest(&bytes, || patiently(|| folder.rename(&from, MANIFEST_FILE)));
        if renamed.as_ref().is_err_and(is_busy) && folder.stat(&from).is_ok() {
            // It was refused, so nothing is in doubt.
            staged.reclaim(names);
            self.post(Marks::of_manifest(&self.manifest))?;
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, REFUSED))
                .cannot("replace", &directory.manifest_path());
        }
        self.latch(renamed.cannot("rename", &path))?;
        // Otherwise the old manifest could come back after we acknowledge or remove its files.
        self.latch(directory.sync_names(Some(MANIFEST_FILE)).cannot("sync", directory.path()))?;

        lock.note_manifest(&next);
        self.post(Marks::of_manifest(&next))?;
        self.manifest_size = bytes.len() as u64;
        let previous = std::mem::replace(&mut self.manifest, next);
        let names = self.unnamed(previous.files().chain(names).filter(|&name| name != temporary));
        Ok(Garbage { lock, names })
    }

    /// Removes what a crash left behind. Call it before any new file is staged, and only once the
    /// store is known to be whole: if it is not, the leftovers may be all there is to repair from.
    pub fn remove_leftovers(&mut self) -> Result<()> {
        let (mut names, seat) = (self.leftovers()?, self.lock.seat());
        if seat.is_shared() {
            // Another member may be writing them.
            names
                .retain(|name| seat.is_taken(seat_of(name.number)).is_ok_and(|is_taken| !is_taken));
        }
        if !names.is_empty() {
            // The manifest we read may be only in the cache, and the one on disk may need them.
            self.publish(self.manifest.clone(), self.staging())?;
            drop(Garbage { lock: Arc::clone(&self.lock), names });
        }
        Ok(())
    }

    /// The files that the manifest does not name, but for those that are or may be another store's.
    pub(crate) fn leftovers(&self) -> Result<Vec<FileName>> {
        let (directory, store) = (self.directory(), &self.manifest.store);
        let mut names = self.unnamed(directory.numbered_files()?);
        names.retain(|&name| {
            directory.is_anothers(name, store).is_ok_and(|is_anothers| !is_anothers)
        });
        Ok(names)
    }

    /// Keeps the file `name` under `name.<generation>.damaged` too, a name that is never taken for a leftover.
    /// Publishing makes that durable before it removes the original.
    pub fn set_aside(&self, name: &str) -> Result<Option<PathBuf>> {
        self.verify()?;
        let (folder, path) = (self.directory().folder(), self.directory().path());
        for generation in self.manifest.generation.. {
            let kept = format!("{name}.{generation}.damaged");
            match folder.link(folder, name, &kept) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => break,
                // Either an interrupted repair got this far, or an earlier one kept another file.
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    let stat = |name| folder.stat(name).cannot("measure", &path.join(name));
                    if stat(name)? != stat(&kept)? {
                        continue;
                    }
                }
                linked => linked.cannot("make a hard link to", &path.join(name))?,
            }
            return Ok(Some(path.join(kept)));
        }
        Ok(None)
    }

    fn unnamed(&self, names: impl IntoIterator<Item = FileName>) -> Vec<FileName> {
        let live: BTreeSet<_> = self.manifest.files().collect();
        BTreeSet::from_iter(names).difference(&live).copied().collect()
    }
}

fn read_to_write(directory: &Directory, is_host: bool) -> Result<Manifest> {
    let manifest = directory.read_manifest()?;
    manifest.check_fully_known(&directory.manifest_path())?;
    match (&manifest.host, directory.path().to_owned()) {
        (Some(host), path) if !is_host => Err(Error::Hosted(path, host.collection.clone())),
        (None, path) if is_host => Err(Error::AlreadyExists(path)),
        _ => Ok(manifest),
    }
}

/// Whether any file shows by its content, and not only by its name, that kithdb wrote it.
fn bears_signature(directory: &Directory) -> Result<bool> {
    for name in directory.numbered_files()? {
        if directory.origin(name)?.is_some() {
            return Ok(true);
        }
    }
    Ok(directory.manifest_bytes().is_ok_and(|bytes| Manifest::is_recognised(&bytes)))
}

/// A folder is vacant if it holds nothing but what an interrupted `create` leaves, and what people, file
/// managers and file systems put in an empty one.
fn ensure_vacant(directory: &Directory) -> Result<()> {
    const PLACEHOLDERS: [&str; 8] = [
        ".gitkeep",
        ".keep",
        ".gitignore",
        ".DS_Store",
        ".directory",
        "Thumbs.db",
        "desktop.ini",
        "lost+found",
    ];
    let harmless = |name: &OsString| {
        let numbered = name.to_str().and_then(FileName::parse);
        name == LOCK_FILE
            || PLACEHOLDERS.iter().any(|it| name == it)
            || numbered.is_some_and(|name| name.kind == FileKind::NextManifest)
    };
    match directory.folder().list().cannot("list", directory.path())?.iter().all(harmless) {
        true => Ok(()),
        false => Err(Error::AlreadyExists(directory.path().to_owned())),
    }
}
