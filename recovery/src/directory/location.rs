//! Where a store is, or is to be. This is the only place that goes by a path.

use std::io::ErrorKind::{AlreadyExists, NotADirectory, NotFound};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::unless_unsyncable;
use crate::fs::FileSystem;
use crate::{Directory, Error, IoContext, Result};

/// A path on a file system. What it leads to can change at any time.
#[derive(Clone, Debug)]
pub struct Location {
    fs: Arc<dyn FileSystem>,
    path: PathBuf,
}

impl Location {
    /// Names the folder at `path`, which need not exist yet.
    pub fn new(fs: Arc<dyn FileSystem>, path: &Path) -> Result<Self> {
        // Absolute, because the host may change its working directory while the store is open.
        Ok(Self { fs, path: std::path::absolute(path).cannot("resolve", path)? })
    }

    /// The path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file system.
    pub fn fs(&self) -> &dyn FileSystem {
        self.fs.as_ref()
    }

    /// Opens the folder that is there now.
    pub fn open(&self) -> Result<Arc<Directory>> {
        match self.fs.open_dir(&self.path) {
            Err(error) if error.kind() == NotFound => Err(Error::NotFound(self.path.clone())),
            Err(error) if error.kind() == NotADirectory => Err(Error::NotAStore(self.path.clone())),
            opened => Ok(Directory::new(self.clone(), opened.cannot("open", &self.path)?)),
        }
    }

    /// The same, but makes the folder if there is none, and makes the whole path durable. Also
    /// returns whether it made the folder.
    pub(crate) fn create(&self) -> Result<(Arc<Directory>, bool)> {
        let is_new = self.create_dir_all(&self.path)?;
        // Also the folders that were there already: whoever made them may not have synced their names,
        // and a power cut would then take the whole store.
        self.path.ancestors().skip(1).try_for_each(|folder| self.sync_ancestor(folder))?;
        self.open().map(|directory| (directory, is_new)).map_err(|error| match error {
            Error::NotAStore(path) => Error::AlreadyExists(path),
            other => other,
        })
    }

    /// Removes the folder if it is empty. It may be a mount point or a link, and then stays.
    pub(crate) fn remove_if_empty(&self) -> Result<()> {
        match self.path.parent().filter(|_| self.fs.remove_dir(&self.path).is_ok()) {
            Some(parent) => self.sync_ancestor(parent),
            None => Ok(()),
        }
    }

    fn create_dir_all(&self, path: &Path) -> Result<bool> {
        let mut created = self.fs.create_dir(path);
        let is_orphan = created.as_ref().is_err_and(|error| error.kind() == NotFound);
        if let Some(parent) = path.parent().filter(|_| is_orphan) {
            self.create_dir_all(parent)?;
            created = self.fs.create_dir(path);
        }
        match created {
            Err(error) if error.kind() == AlreadyExists => Ok(false),
            created => created.cannot("create", path).map(|()| true),
        }
    }

    fn sync_ancestor(&self, path: &Path) -> Result<()> {
        unless_unsyncable(self.fs.open_dir(path).and_then(|folder| folder.sync()))
            .cannot("sync", path)
    }
}
