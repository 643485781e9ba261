//! Locks that go with the process which took them.
//!
//! An `flock` lasts until the last copy of its descriptor is closed, and `fork` copies them all. A
//! writer that is killed would thus leave its store locked for as long as any of its workers lives.
//! So the descriptors are kept in one list, which a child closes as it starts.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::{io, process};

use super::FileId;
use super::holder;
use super::unix::id_of;

type Held = Vec<(FileId, File)>;

static HELD: Mutex<Held> = Mutex::new(Vec::new());

thread_local! {
    /// Held across a fork, so that the child gets the list whole.
    static FORKING: RefCell<Option<MutexGuard<'static, Held>>> = const { RefCell::new(None) };
}

fn held() -> MutexGuard<'static, Held> {
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An exclusive lock on a file, until this is dropped.
pub(super) struct LockFile {
    id: FileId,
    owner: u32,
}

impl LockFile {
    /// Locks the file that `open` returns.
    pub fn take(open: impl FnOnce() -> io::Result<File>) -> io::Result<Self> {
        watch_forks()?;
        // From before the file is opened, so that no fork copies a descriptor that is not listed.
        let mut held = held();
        let file = open()?;
        file.try_lock()?;
        let id = id_of(&rustix::fs::fstat(&file)?);
        holder::sign(&file);
        held.push((id, file));
        Ok(Self { id, owner: process::id() })
    }

    pub fn id(&self) -> FileId {
        self.id
    }
}

impl Drop for LockFile {
    fn drop(&mut self) {
        if process::id() == self.owner {
            for (_, file) in held().extract_if(.., |(id, _)| *id == self.id) {
                holder::erase(&file);
                // Closing is not enough: a child that is about to `exec` has a copy for a moment.
                let _ = file.unlock();
            }
        }
    }
}

/// Whether this process has locked the file `id`.
pub(super) fn is_held(id: FileId) -> bool {
    held().iter().any(|(held, _)| *held == id)
}

fn watch_forks() -> io::Result<()> {
    static WATCHING: AtomicBool = AtomicBool::new(false);

    extern "C" fn before() {
        let _ = FORKING.try_with(|forking| _ = forking.borrow_mut().get_or_insert_with(held));
    }
    extern "C" fn in_parent() {
        let _ = FORKING.try_with(|forking| drop(forking.take()));
    }
    extern "C" fn in_child() {
        let _ = FORKING.try_with(|forking| forking.take().map(|mut held| held.clear()));
    }

    // Not a `Once`, which a fork could leave running for ever. Two threads may both get here, and the
    // handlers bear being called twice.
    if !WATCHING.load(Ordering::Acquire) {
        // SAFETY: the handlers cannot unwind, and in the child they only close descriptors and release
        // a mutex that the same thread took, which is sound there.
        match unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) } {
            0 => WATCHING.store(true, Ordering::Release),
            code => return Err(io::Error::from_raw_os_error(code)),
        }
    }
    Ok(())
}
