//! The writer's lock, and the proof that the folder still holds the store that was locked.
//!
//! A lock keeps other writers out, and nobody else. A user can empty the folder and build another
//! store in it, delete the lock file, or copy a backup over the files. So before each change the writer
//! looks again: the lock file must be the one that it locked, the manifest the one that it published,
//! and the log the one that it wrote. For a member of a shared store any later manifest will do.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use kithdb_formats::manifest::Manifest;
use kithdb_formats::{FileName, LOCK_FILE};

use crate::directory::{Owner, is_gone, present};
use crate::fs::{FileId, LockMode, Stat};
use crate::sharing::{Role, RoleGuard, Seat, Sharing};
use crate::{Directory, Error, IoContext, ManifestHead, Result};

/// A folder that this process has locked.
pub struct Lock {
    directory: Arc<Directory>,
    id: FileId,
    seat: Arc<Seat>,
    state: Mutex<State>,
}

struct State {
    /// The manifest that we last published or found, and the one that is on its way to replace it.
    manifests: Arc<[ManifestHead; 2]>,
    /// The last that a member has seen.
    latest: Option<Arc<Manifest>>,
    log: Option<(FileName, Stat)>,
    /// Why the folder is ours no longer. That is final.
    lost: Option<&'static str>,
}

impl Owner for Lock {
    fn owned(&self) -> Option<&Directory> {
        self.verify().is_ok().then_some(&self.directory)
    }
}

impl Lock {
    /// A member also gets the role of committing, so that the store stands still while it is opened.
    pub(crate) fn take(
        directory: &Arc<Directory>,
        sharing: Sharing,
    ) -> Result<(Arc<Self>, Option<RoleGuard>)> {
        let (folder, path) = (directory.folder(), directory.path().join(LOCK_FILE));
        let locked = || Error::Locked(directory.path().to_owned());
        let is_shared = sharing != Sharing::Exclusive;
        let file = match folder
            .lock(LOCK_FILE, if is_shared { LockMode::Shared } else { LockMode::Exclusive })
        {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Err(locked()),
            // The folder has been removed since it was opened.
            Err(error) if is_gone(&error) => {
                return Err(Error::NotFound(directory.path().to_owned()));
            }
            Err(error) if is_shared && error.kind() == ErrorKind::Unsupported => {
                let advice =
                    "that takes a local file system on Linux or macOS; use one writer here";
                return Err(io::Error::new(error.kind(), advice)).cannot("share", directory.path());
            }
            taken => taken.cannot("lock", &path)?,
        };
        let (id, seat) = (file.id(), Seat::take(directory.location(), file, sharing)?);
        let turn = is_shared.then(|| seat.hold(Role::Commit, || Ok::<_, Error>(()))).transpose()?;
        // The last holder was destroying the store, and we got the lock of a file that has no name.
        if present(folder.stat(LOCK_FILE)).cannot("read", &path)?.is_none_or(|stat| stat.id != id) {
            return Err(locked());
        }
        if is_shared {
            directory.number_for(seat.number());
        }
        let manifests = Arc::new([directory.manifest_head()?; 2]);
        let state = Mutex::new(State { manifests, latest: None, log: None, lost: None });
        Ok((Arc::new(Self { directory: Arc::clone(directory), id, seat, state }), turn))
    }

    /// The writer's place in the lock file.
    pub fn seat(&self) -> &Arc<Seat> {
        &self.seat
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
            let found = self.directory.manifest_head()?;
            if expected.contains(&found) {
                return self.verify_log();
            }
            if found.is_some() && self.seat.is_shared() && self.follow(&expected, found)? {
                return Ok(());
            }
            // Otherwise another of our threads has published meanwhile.
            if Arc::ptr_eq(&expected, &self.state().manifests) {
                return self
                    .lose(found.map_or("its MANIFEST is gone", |_| "it has another MANIFEST"));
            }
        }
    }

    /// The same, and makes sure first that the lock itself has not gone to another.
    pub(crate) fn renew_and_verify(&self) -> Result<()> {
        match self.seat.renew() {
            Ok(false) => self.lose("another writer has been given its lock"),
            renewed => self.verify().and(renewed.map(drop)),
        }
    }

    /// Accepts the manifest that starts with `head`, if another member can have published it since.
    fn follow(&self, expected: &Arc<[ManifestHead; 2]>, head: ManifestHead) -> Result<bool> {
        let known = self.latest();
        let found = self.directory.read_manifest()?;
        if known.is_none_or(|it| it.store != found.store || it.generation > found.generation) {
            return Ok(false);
        }
        self.note_manifest(&found);
        let mut state = self.state();
        if Arc::ptr_eq(expected, &state.manifests) {
            state.manifests = Arc::new([head; 2]);
        }
        Ok(true)
    }

    pub(crate) fn note_manifest(&self, manifest: &Manifest) {
        let latest = &mut self.state().latest;
        if self.seat.is_shared()
            && latest.as_ref().is_none_or(|it| it.generation < manifest.generation)
        {
            *latest = Some(Arc::new(manifest.clone()));
        }
    }

    /// For a member, the manifest as of the last [`verify`](Self::verify).
    pub(crate) fn latest(&self) -> Option<Arc<Manifest>> {
        self.state().latest.clone()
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
        rename: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let (current, next) = (self.state().manifests[0], bytes.first_chunk().copied());
        self.state().manifests = Arc::new([current, next]);
        rename().inspect(|()| self.state().manifests = Arc::new([next; 2]))
    }

    /// Lets the next writer in, whoever still has a reference to this.
    pub fn release(self: &Arc<Self>) {
        self.directory.removals().remove(self.clone(), &[]);
        self.state().lost.get_or_insert("it has been closed");
        self.seat.leave();
    }

    pub(crate) fn lose(&self, cause: &'static str) -> Result<()> {
        let mut state = self.state();
        // What has taken the store's place must not stay locked in our name.
        self.seat.abandon();
        Err(Error::Removed(self.directory.path().to_owned(), state.lost.get_or_insert(cause)))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
