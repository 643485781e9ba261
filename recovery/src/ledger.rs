//! The writer's hold on a store: the lock, and the replacing of the manifest.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kithdb_formats::manifest::{HostEntry, IndexEntry, Manifest};
use kithdb_formats::{FileKind, FileName, LOCK_FILE, Schema, StoreId};

use crate::fs::FileSystem;
use crate::staging::remove_all;
use crate::{Directory, Error, IoContext, Result, Staging};

/// The right to change a store, and the last manifest published under it.
///
/// A failure that leaves the disk in doubt poisons the ledger. From then on it publishes and
/// removes nothing, because a sync that is tried again can succeed without storing anything.
pub struct Ledger {
    directory: Arc<Directory>,
    manifest: Manifest,
    poison: Option<String>,
    _lock: Box<dyn Send + Sync>,
}

impl Ledger {
    /// Makes an empty store in a folder that is new or empty.
    pub fn create(
        directory: &Arc<Directory>,
        schema: Schema,
        indexes: Vec<IndexEntry>,
        host: Option<HostEntry>,
    ) -> Result<Self> {
        let mut ledger = Self::claim(directory, rand::random(), schema)?;
        ledger.publish(Manifest { indexes, host, ..ledger.manifest.clone() }, ledger.staging())?;
        ledger.sweep()?;
        Ok(ledger)
    }

    /// Locks a folder that is new or empty. It is no store until a manifest is published.
    pub fn claim(directory: &Arc<Directory>, store: StoreId, schema: Schema) -> Result<Self> {
        create_dir_all(directory.fs().as_ref(), directory.path())?;
        sync_ancestors(directory.fs().as_ref(), directory.path())?;
        // Before locking, so that no lock file is left in a stranger's folder; and again after,
        // because another process may have been creating the store too.
        ensure_vacant(directory)?;
        let lock = lock(directory)?;
        ensure_vacant(directory)?;
        Self::hold(directory, lock, Manifest::new(store, schema, Vec::new()))
    }

    /// Locks an existing store. This changes nothing in it.
    pub fn open(directory: &Arc<Directory>) -> Result<Self> {
        Self::open_for(directory, false)
    }

    /// Locks an existing index folder for its host. This changes nothing in it.
    pub fn open_hosted(directory: &Arc<Directory>) -> Result<Self> {
        Self::open_for(directory, true)
    }

    fn open_for(directory: &Arc<Directory>, is_host: bool) -> Result<Self> {
        let read = || {
            let manifest = directory.read_manifest()?;
            manifest.versions.check_writable(&directory.manifest_path())?;
            match (&manifest.host, directory.path().to_owned()) {
                (Some(host), path) if !is_host => Err(Error::Hosted(path, host.collection.clone())),
                (None, path) if is_host => Err(Error::AlreadyExists(path)),
                _ => Ok(manifest),
            }
        };
        // Twice, for the same two reasons as in `create`.
        read()?;
        let lock = lock(directory)?;
        Self::hold(directory, lock, read()?)
    }

    fn hold(
        directory: &Arc<Directory>,
        lock: Box<dyn Send + Sync>,
        manifest: Manifest,
    ) -> Result<Self> {
        let highest = directory.numbered_files()?.last().map_or(0, |name| name.number);
        directory.number_from(manifest.next_file.max(highest + 1));
        Ok(Self { directory: Arc::clone(directory), manifest, poison: None, _lock: lock })
    }

    /// The store's folder.
    pub fn directory(&self) -> &Arc<Directory> {
        &self.directory
    }

    /// The current manifest.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// A place for new files.
    pub fn staging(&self) -> Staging {
        Staging::new(&self.directory, self.manifest.store)
    }

    /// Fails if the ledger is poisoned.
    pub fn check(&self) -> Result<()> {
        self.poison.clone().map_or(Ok(()), |cause| Err(Error::Poisoned(cause)))
    }

    /// Poisons the ledger if `result` is a failure, whose outcome is then reported as unknown.
    pub fn latch<T>(&mut self, result: Result<T>) -> Result<T> {
        result.map_err(|error| {
            self.poison = Some(error.to_string());
            Error::OutcomeUnknown(Box::new(error))
        })
    }

    /// Makes `next` the store's state, atomically and durably, then removes the files that it
    /// replaces. The new files that it names must be synced, and in `staged`.
    pub fn publish(&mut self, mut next: Manifest, mut staged: Staging) -> Result<()> {
        self.check()?;
        let directory = Arc::clone(&self.directory);
        let (fs, folder) = (directory.fs(), directory.path());
        if !staged.is_empty() {
            // Otherwise the rename could survive a power cut that the new files' names do not.
            fs.sync_dir(folder).cannot("sync", folder)?;
        }
        directory.number_from(next.next_file);
        let (temporary, path, mut file) = staged.create(FileKind::NextManifest)?;
        next.generation = self.manifest.generation + 1;
        next.next_file = temporary.number + 1;
        file.write_all(&next.encode()).cannot("write", &path)?;
        // Otherwise the rename could put an empty file in the old manifest's place.
        file.sync().cannot("sync", &path)?;
        drop(file);

        // From here on a crash may bring back either manifest, so the files of both must stay.
        let staged = staged.release();
        self.latch(fs.rename(&path, &directory.manifest_path()).cannot("rename", &path))?;
        // Otherwise the old manifest could come back after we acknowledge or remove its files.
        self.latch(fs.sync_dir(folder).cannot("sync", folder))?;

        let previous = std::mem::replace(&mut self.manifest, next);
        let unused = self.unnamed(previous.files().chain(staged).filter(|&name| name != temporary));
        remove_all(&directory, unused);
        Ok(())
    }

    /// Removes what a crash left behind. Call it before any new file is staged, and only once the
    /// store is known to be whole: if it is not, the leftovers may be all there is to repair from.
    pub fn sweep(&mut self) -> Result<()> {
        let leftovers = self.unnamed(self.directory.numbered_files()?);
        if !leftovers.is_empty() {
            // The manifest we read may be only in the cache, and the one on disk may need them.
            self.publish(self.manifest.clone(), self.staging())?;
            remove_all(&self.directory, leftovers);
        }
        Ok(())
    }

    /// Keeps the file `name` under `name.<generation>.damaged` too, a name that no sweep removes.
    /// Publishing makes that durable before it removes the original.
    pub fn set_aside(&self, name: &str) -> Result<Option<PathBuf>> {
        let (fs, from) = (self.directory.fs(), self.directory.path().join(name));
        let to = self.directory.path().join(format!("{name}.{}.damaged", self.manifest.generation));
        match fs.link(&from, &to) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            // An interrupted repair got this far.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(Some(to)),
            linked => linked.cannot("make a hard link to", &from).map(|()| Some(to)),
        }
    }

    fn unnamed(&self, names: impl IntoIterator<Item = FileName>) -> BTreeSet<FileName> {
        let live: BTreeSet<_> = self.manifest.files().collect();
        names.into_iter().filter(|name| !live.contains(name)).collect()
    }
}

fn lock(directory: &Directory) -> Result<Box<dyn Send + Sync>> {
    let path = directory.path().join(LOCK_FILE);
    match directory.fs().lock(&path) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            Err(Error::Locked(directory.path().to_owned()))
        }
        locked => locked.cannot("lock", &path),
    }
}

/// A folder is vacant if it holds nothing but what an interrupted `create` leaves.
fn ensure_vacant(directory: &Directory) -> Result<()> {
    let harmless = |name: &OsString| {
        let numbered = name.to_str().and_then(FileName::parse);
        name == LOCK_FILE || numbered.is_some_and(|name| name.kind == FileKind::NextManifest)
    };
    let path = directory.path();
    match directory.fs().list(path) {
        Ok(names) if names.iter().all(harmless) => Ok(()),
        Err(error) if error.kind() != io::ErrorKind::NotADirectory => {
            Err(error).cannot("list", path)
        }
        _ => Err(Error::AlreadyExists(path.to_owned())),
    }
}

fn create_dir_all(fs: &dyn FileSystem, path: &Path) -> Result<()> {
    let mut created = fs.create_dir(path);
    let is_orphan = created.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
    if let Some(parent) = path.parent().filter(|_| is_orphan) {
        create_dir_all(fs, parent)?;
        created = fs.create_dir(path);
    }
    match created {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        created => created.cannot("create", path),
    }
}

/// Makes the whole path durable, also the folders that were there already: whoever made them may not
/// have synced their names, and a power cut would then take the whole store.
fn sync_ancestors(fs: &dyn FileSystem, path: &Path) -> Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    path.ancestors().skip(1).try_for_each(|folder| match fs.sync_dir(folder) {
        // Further up lie folders that are not ours to read, and file systems that cannot change.
        Err(error)
            if matches!(
                error.kind(),
                PermissionDenied | InvalidInput | ReadOnlyFilesystem | Unsupported
            ) =>
        {
            Ok(())
        }
        synced => synced.cannot("sync", folder),
    })
}
