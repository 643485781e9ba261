//! Files that are no longer needed, and that could not be removed yet.
//!
//! Windows keeps a file while it is open or mapped, and a search or a snapshot may use a segment long
//! after a merge has replaced it. Each is tried again when this process unmaps it, whenever other files
//! are removed, and when the store is closed. What is left then is removed when it is next opened.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use bytes::Bytes;
use kithdb_formats::FileName;

use super::{Directory, present};
use crate::fs::is_busy;

/// Whoever may remove the files of a folder.
pub(crate) trait Owner: Send + Sync {
    /// The folder, unless it has ceased to be theirs. Its names may then be another store's.
    fn owned(&self) -> Option<&Directory>;
}

type Waiting = (Option<Weak<dyn Owner>>, Vec<FileName>);

#[derive(Debug, Default)]
pub(crate) struct PendingRemovals {
    /// Spares the others the mutex, which a `fork` could leave held.
    are_any: AtomicBool,
    waiting: Mutex<Waiting>,
}

/// A mapped file.
struct Watched {
    bytes: Bytes,
    name: FileName,
    removals: Arc<PendingRemovals>,
}

impl PendingRemovals {
    /// Removes `names` from the folder of `owner`, and those that were waiting.
    pub fn remove(&self, owner: Arc<dyn Owner>, names: &[FileName]) {
        let names = [names, &self.waiting().map(|it| it.1.clone()).unwrap_or_default()].concat();
        if !names.is_empty()
            && let Some(directory) = owner.owned()
        {
            names.into_iter().for_each(|name| self.remove_one(&owner, directory, name));
        }
    }

    fn remove_one(&self, owner: &Arc<dyn Owner>, directory: &Directory, name: FileName) {
        // A member that has just joined may have removed it.
        let remove = || present(directory.folder().remove(&name.to_string()));
        let mut removed = remove();
        if removed.as_ref().is_err_and(is_busy) && !self.has(name) {
            self.are_any.store(true, Ordering::SeqCst);
            if let Some(mut waiting) = self.waiting() {
                waiting.0 = Some(Arc::downgrade(owner));
                waiting.1.push(name);
            }
            // Its last user may have let go just before it was listed.
            removed = remove();
        }
        match removed {
            Ok(_) => {
                self.waiting().into_iter().for_each(|mut it| it.1.retain(|&other| other != name))
            }
            Err(error) if is_busy(&error) => tracing::debug!(%name, "an unused file is still open"),
            Err(error) => tracing::warn!(%name, %error, "cannot remove an unused file"),
        }
    }

    /// Has the file `name` tried again once nothing uses its mapped `bytes`.
    pub fn watch(self: &Arc<Self>, name: FileName, bytes: Bytes) -> Bytes {
        Bytes::from_owner(Watched { bytes, name, removals: Arc::clone(self) })
    }

    fn has(&self, name: FileName) -> bool {
        self.waiting().is_some_and(|waiting| waiting.1.contains(&name))
    }

    fn waiting(&self) -> Option<MutexGuard<'_, Waiting>> {
        let lock = || self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        self.are_any.load(Ordering::SeqCst).then(lock)
    }
}

impl AsRef<[u8]> for Watched {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.bytes = Bytes::new();
        let waiting = self.removals.waiting().filter(|waiting| waiting.1.contains(&self.name));
        let owner = waiting.and_then(|waiting| waiting.0.as_ref()?.upgrade());
        if let Some(owner) = owner
            && let Some(directory) = owner.owned()
        {
            self.removals.remove_one(&owner, directory, self.name);
        }
    }
}
