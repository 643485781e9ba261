//! Locks that go with the process which took them.
//!
//! An `flock` lasts until the last copy of its descriptor is closed, and `fork` copies them all. A
//! writer that is killed would thus leave its store locked for as long as any of its workers lives.
//! So the descriptors are kept in one list, which a child closes as it starts.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::fs::{File, TryLockError};
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::unix::id_of;
use super::{FileId, LockFile, LockMode, holder, regions};

type Held = Vec<(FileId, RawFd)>;

static HELD: Mutex<Held> = Mutex::new(Vec::new());
/// Differs in a child from what it was in the parent.
static FORKS: AtomicU64 = AtomicU64::new(0);

thread_local! {
    /// Held across a fork, so that the child gets the list whole.
    static FORKING: RefCell<Option<MutexGuard<'static, Held>>> = const { RefCell::new(None) };
}

fn held() -> MutexGuard<'static, Held> {
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) struct OsLockFile {
    /// There until this is dropped.
    file: Option<File>,
    id: FileId,
    /// Its mode, and [`FORKS`] when it was taken. One that only watches has none, and outlives a fork.
    lock: Option<(LockMode, u64)>,
}

impl OsLockFile {
    /// Locks the file that `open` returns.
    pub fn take(open: impl FnOnce() -> io::Result<File>, mode: LockMode) -> io::Result<Self> {
        watch_forks()?;
        // From before the file is opened, so that no fork copies a descriptor that is not listed.
        let mut held = held();
        let file = open()?;
        match mode {
            LockMode::Exclusive => file.try_lock().inspect(|()| holder::sign(&file))?,
            LockMode::Shared => file.try_lock_shared()?,
        }
        let id = id_of(&rustix::fs::fstat(&file)?);
        held.push((id, file.as_raw_fd()));
        Ok(Self { file: Some(file), id, lock: Some((mode, FORKS.load(Ordering::Relaxed))) })
    }

    pub fn watching(file: File) -> io::Result<Self> {
        Ok(Self { id: id_of(&rustix::fs::fstat(&file)?), file: Some(file), lock: None })
    }

    fn is_inherited(&self) -> bool {
        self.lock.is_some_and(|(_, forks)| forks != FORKS.load(Ordering::Relaxed))
    }

    fn file(&self) -> io::Result<&File> {
        let file = self.file.as_ref().filter(|_| !self.is_inherited());
        file.ok_or_else(|| io::Error::other("the lock is the parent process's"))
    }
}

impl LockFile for OsLockFile {
    fn id(&self) -> FileId {
        self.id
    }

    fn renew(&self) -> io::Result<bool> {
        let renewed = match self.lock {
            Some((LockMode::Exclusive, _)) => self.file()?.try_lock(),
            Some((LockMode::Shared, _)) => self.file()?.try_lock_shared(),
            None => return Ok(false),
        };
        match renewed {
            Err(TryLockError::WouldBlock) => Ok(false),
            renewed => Ok(renewed.map(|()| true)?),
        }
    }

    fn try_lock(&self, region: u32, mode: LockMode) -> io::Result<bool> {
        regions::try_lock(self.file()?, region, mode)
    }

    fn unlock(&self, region: u32) -> io::Result<()> {
        regions::unlock(self.file()?, region)
    }

    fn holder(&self, region: u32) -> io::Result<Option<u32>> {
        regions::holder(self.file()?, region)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let file = self.file()?;
        Ok(rustix::io::retry_on_intr(|| rustix::io::pread(file, &mut *buffer, offset))?)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file()?.write_all_at(bytes, offset)
    }

    fn clear(&self) -> io::Result<()> {
        self.file()?.set_len(0)
    }
}

impl Drop for OsLockFile {
    fn drop(&mut self) {
        let Some(((mode, _), file)) = self.lock.zip(self.file.take()) else { return };
        if self.is_inherited() {
            // It has been closed, and its number may be another file's by now.
            return std::mem::forget(file);
        }
        let mut held = held();
        held.retain(|&(_, descriptor)| descriptor != file.as_raw_fd());
        if mode == LockMode::Exclusive {
            holder::erase(&file);
        }
        // Closing is not enough: a child that is about to `exec` has a copy for a moment.
        let _ = (regions::unlock_all(&file), file.unlock());
        drop(file);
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
        let _ = FORKING.try_with(|forking| {
            for (_, descriptor) in forking.take().iter_mut().flat_map(|held| held.drain(..)) {
                // SAFETY: it is open, and its owner sees by `FORKS` that it may not use or close it.
                unsafe { libc::close(descriptor) };
            }
        });
        FORKS.fetch_add(1, Ordering::Relaxed);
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
