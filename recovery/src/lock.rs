//! The writer's lock, and the proof that the folder still holds the store that was locked.
//!
//! A lock keeps other writers out, and nobody else. A user can empty the folder and build another
//! store in it, delete the lock file, or copy a backup over the files. So before each change the writer
//! looks again: the lock file must be the one that it locked, the manifest the one that it published,
//! and the log the one that it wrote.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use kithdb_formats::{FileName, LOCK_FILE, MANIFEST_FILE};

use crate::fs::{FileId, Stat};
use crate::{Directory, Error, IoContext, Result};

/// The start of a manifest file, if there is one. It has the store's id and the generation.
type Head = Option<[u8; 512]>;

/// A folder that this process has locked.
pub struct Lock {
    directory: Arc<Directory>,
    id: FileId,
    state: Mutex<State>,
}

struct State {
    guard: Option<Box<dyn Send + Sync>>,
    /// The manifest that we last published or found, and the one that is on its way to replace it.
    manifests: Arc<[Head; 2]>,
    log: Option<(FileName, Stat)>,
    /// Why the folder is ours no longer. That is final.
    lost: Option<&'static str>,
}

impl Lock {
    pub(crate) fn take(directory: &Arc<Directory>) -> Result<Arc<Self>> {
        let (folder, path) = (directory.folder(), directory.path().join(LOCK_FILE));
        let locked = || Error::Locked(directory.path().to_owned());
        let (id, guard) = match folder.lock(LOCK_FILE) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(locked()),
            // The folder has been removed since it was opened.
            Err(error) if is_gone(&error) => {
                return Err(Error::NotFound(directory.path().to_owned()));
            }
            taken => taken.cannot("lock", &path)?,
        };
        // The last holder was destroying the store, and we got the lock of a file that has no name.
        if present(folder.stat(LOCK_FILE)).cannot("read", &path)?.is_none_or(|stat| stat.id != id) {
            return Err(locked());
        }
        let manifests = Arc::new([manifest_head(directory)?; 2]);
        let state = Mutex::new(State { guard: Some(guard), manifests, log: None, lost: None });
        Ok(Arc::new(Self { directory: Arc::clone(directory), id, state }))
    }

    /// The folder.
    pub fn directory(&self) -> &Arc<Directory> {
        &self.directory
    }

    /// Fails unless the folder still holds the store that was locked.
    pub fn verify(&self) -> Result<()> {
        let (folder, path) = (self.directory.folder(), self.directory.path());
        loop {
            let (expected, lost) = {
                let state = self.state();
                (Arc::clone(&state.manifests), state.lost)
            };
            lost.map_or(Ok(()), |cause| self.lose(cause))?;
            match present(folder.stat(LOCK_FILE)).cannot("check the lock of", path)? {
                None => return self.lose("its LOCK file is gone"),
                Some(stat) if stat.id != self.id => return self.lose("it has another LOCK file"),
                Some(_) => {}
            }
            let found = manifest_head(&self.directory)?;
            if expected.contains(&found) {
                return self.verify_log();
            }
            // Otherwise another of our threads has published meanwhile.
            if Arc::ptr_eq(&expected, &self.state().manifests) {
                return self
                    .lose(found.map_or("its MANIFEST is gone", |_| "it has another MANIFEST"));
            }
        }
    }

    fn verify_log(&self) -> Result<()> {
        let Some((name, expected)) = self.state().log else { return Ok(()) };
        let found = present(self.directory.folder().stat(&name.to_string()));
        match found.cannot("check the log of", self.directory.path())? {
            // Another of our threads may have appended to it, or finished with it.
            Some(found) if found.id == expected.id && found.size >= expected.size => Ok(()),
            _ if self.state().log.is_none_or(|(current, _)| current != name) => Ok(()),
            Some(_) => self.lose("its log has been overwritten"),
            None => self.lose("its log is gone"),
        }
    }

    /// Notes the log that is being appended to, if any, and what has been written of it. An earlier copy
    /// of the folder can have the same manifest, and differ only there.
    pub(crate) fn expect_log(&self, log: Option<(FileName, Stat)>) {
        self.state().log = log;
    }

    /// Runs `rename`, which puts the manifest `bytes` in place.
    pub(crate) fn replacing_manifest(
        &self,
        bytes: &[u8],
        rename: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let (current, next) = (self.state().manifests[0], bytes.first_chunk().copied());
        self.state().manifests = Arc::new([current, next]);
        rename().inspect(|()| self.state().manifests = Arc::new([next; 2]))
    }

    /// Lets the next writer in, whoever still has a reference to this.
    pub fn release(&self) {
        let mut state = self.state();
        state.lost.get_or_insert("it has been closed");
        state.guard = None;
    }

    fn lose(&self, cause: &'static str) -> Result<()> {
        let mut state = self.state();
        // What has taken the store's place must not stay locked in our name.
        state.guard = None;
        Err(Error::Removed(self.directory.path().to_owned(), state.lost.get_or_insert(cause)))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn manifest_head(directory: &Directory) -> Result<Head> {
    let head = present(directory.folder().open(MANIFEST_FILE).and_then(|file| file.read_head()));
    Ok(head.cannot("read", &directory.manifest_path())?.flatten())
}

fn present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    result.map(Some).or_else(|error| if is_gone(&error) { Ok(None) } else { Err(error) })
}

fn is_gone(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::StaleNetworkFileHandle)
}
