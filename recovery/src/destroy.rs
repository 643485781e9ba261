//! Removing a store, or making a new one in its place. Whatever else the folder holds stays.
//!
//! The first step publishes an empty manifest, so an interruption leaves the store whole or empty.

use std::io::ErrorKind::{NotFound, QuotaExceeded, StorageFull};
use std::sync::Arc;

use kithdb_formats::manifest::{IndexEntry, Manifest};
use kithdb_formats::{FileName, LOCK_FILE, MANIFEST_FILE, Schema};

use crate::sharing::Sharing;
use crate::{Directory, Error, IoContext, Ledger, Lock, Result};

/// A locked store, and the names of its files.
struct StoreToRemove {
    ledger: Ledger,
    files: Vec<String>,
    /// A file of another store that lies beside them.
    stranger: Option<String>,
}

impl Ledger {
    /// Removes the store in `directory`, also if it is damaged, and then the folder if that is empty.
    /// `stand_in` serves as its manifest if that is lost.
    pub fn destroy(directory: &Arc<Directory>, stand_in: Manifest) -> Result<()> {
        StoreToRemove::seize(directory, stand_in)?.remove()
    }

    /// The same for an index that has lost its manifest, even if no file shows any more who wrote it.
    pub fn destroy_wreck(directory: &Arc<Directory>, stand_in: Manifest) -> Result<()> {
        let (lock, _) = Lock::take(directory, Sharing::Exclusive)?;
        match directory.read_manifest() {
            Ok(_) => Err(Error::AlreadyExists(directory.path().to_owned())),
            Err(_) => StoreToRemove::list(directory, lock, None, stand_in)?.remove(),
        }
    }

    /// Removes the store that this ledger holds, and then the folder if that is empty.
    pub fn remove(self) -> Result<()> {
        let (directory, manifest) = (Arc::clone(self.directory()), self.manifest().clone());
        StoreToRemove::list(&directory, Arc::clone(self.lock()), Some(manifest.clone()), manifest)?
            .remove()
    }

    /// Puts an empty store in the place of the one in `directory`, without letting go of the lock.
    pub fn overwrite(
        directory: &Arc<Directory>,
        schema: Schema,
        indexes: Vec<IndexEntry>,
    ) -> Result<Self> {
        let fresh = Manifest::new(rand::random(), schema, indexes);
        let mut store = StoreToRemove::seize(directory, fresh.clone())?;
        // Beside them, an empty store would look like one that has lost its manifest.
        if let Some(stranger) = store.stranger {
            return Err(Error::AlreadyExists(directory.path().join(stranger)));
        }
        store.empty()?;
        let mut ledger = store.ledger;
        ledger.publish(fresh, ledger.staging())?;
        Ok(ledger)
    }

    /// Undoes [`create`](Self::create). No data may have been published.
    pub fn abandon(&self) -> Result<()> {
        self.unmake()?;
        if self.made_folder { self.directory().location().remove_if_empty() } else { Ok(()) }
    }

    fn unmake(&self) -> Result<()> {
        self.verify()?;
        let directory = self.directory();
        remove(directory, MANIFEST_FILE)?;
        // While it is still locked, so that no other writer can come to hold a file that then goes.
        // Windows allows that only afterwards, and there nobody can remove a held one.
        let removed = remove(directory, LOCK_FILE);
        self.lock().release();
        removed
            .or_else(|error| if cfg!(unix) { Err(error) } else { remove(directory, LOCK_FILE) })?;
        directory.sync_names(None).cannot("sync", directory.path())
    }
}

impl StoreToRemove {
    fn seize(directory: &Arc<Directory>, stand_in: Manifest) -> Result<Self> {
        let (lock, manifest) = Ledger::seize(directory)?;
        Self::list(directory, lock, manifest, stand_in)
    }

    fn list(
        directory: &Arc<Directory>,
        lock: Arc<Lock>,
        manifest: Option<Manifest>,
        stand_in: Manifest,
    ) -> Result<Self> {
        let (mut files, mut stranger) = (Vec::new(), None);
        let names = directory.folder().list().cannot("list", directory.path())?;
        for text in names.into_iter().filter_map(|name| name.into_string().ok()) {
            let original = original_of(&text).unwrap_or(&text);
            let is_own = match (FileName::parse(original), &manifest) {
                (None, _) if original == MANIFEST_FILE && original != text => true,
                (None, _) if is_list_of_losses(&text) => true,
                (None, _) => continue,
                // With no manifest to say which store this is, it is all that kithdb wrote here.
                (Some(_), None) => true,
                (Some(name), Some(manifest)) => directory.origin_of(&text)?.is_none_or(|origin| {
                    name.belongs_to(&manifest.store, &origin)
                        || manifest.origins().any(|it| it == (name, origin))
                }),
            };
            if is_own {
                files.push(text);
            } else if original == text {
                stranger = Some(text);
            }
        }
        // The ledger is told of no file, as it would remove any that has such a name.
        let Manifest { store, schema, indexes, generation, next_file, .. } =
            manifest.unwrap_or(stand_in);
        let empty = Manifest { generation, next_file, ..Manifest::new(store, schema, indexes) };
        Ok(Self { ledger: Ledger::hold(lock, empty)?, files, stranger })
    }

    fn remove(mut self) -> Result<()> {
        self.empty()?;
        self.ledger.unmake()?;
        self.ledger.directory().location().remove_if_empty()
    }

    fn empty(&mut self) -> Result<()> {
        let ledger = &mut self.ledger;
        match ledger.publish(ledger.manifest().clone(), ledger.staging()) {
            // Destroying a store is a way to make room. If it is interrupted then, it has to be repeated.
            Err(Error::Io { source, .. })
                if matches!(source.kind(), StorageFull | QuotaExceeded) => {}
            published => drop(published?),
        }
        let directory = ledger.directory();
        self.files.iter().try_for_each(|name| remove(directory, name))?;
        // Otherwise they could come back after a power cut, with no manifest or beside another store's.
        directory.sync_names(None).cannot("sync", directory.path())
    }
}

/// The name that a file had before a repair set it aside as `name`.
fn original_of(name: &str) -> Option<&str> {
    let (original, generation) = name.strip_suffix(".damaged")?.rsplit_once('.')?;
    generation.parse::<u64>().ok().map(|_| original)
}

/// The command writes one after a repair that has lost something.
fn is_list_of_losses(name: &str) -> bool {
    let number = name.strip_prefix("repair-").and_then(|rest| rest.strip_suffix(".txt"));
    number.is_some_and(|number| number.parse::<u32>().is_ok())
}

fn remove(directory: &Directory, name: &str) -> Result<()> {
    match directory.folder().remove(name) {
        Err(error) if error.kind() == NotFound => Ok(()),
        removed => removed.cannot("remove", &directory.path().join(name)),
    }
}
