//! A store that any thread may use, and any thread may close.

use std::process;
use std::sync::Arc;
use std::thread::{self, ThreadId};
use std::time::Duration;

use kithdb::{Progress, Snapshot, Store};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::detach::{self, Watcher};
use crate::error::{ClosedError, Error};

/// The locks are only taken under the GIL, so they are never contended and never held across a `fork`.
pub struct Slot {
    store: Mutex<Option<Arc<Store>>>,
    /// The threads that are inside [`lend`](Self::lend).
    borrowers: Mutex<Vec<ThreadId>>,
    opener: u32,
}

impl Slot {
    pub fn new(store: Store) -> Self {
        Self {
            store: Mutex::new(Some(Arc::new(store))),
            borrowers: Mutex::default(),
            opener: process::id(),
        }
    }

    /// For reads. A snapshot outlives its store, so `close` does not wait for them.
    pub fn snapshot(&self) -> PyResult<Snapshot> {
        let current =
            self.store.lock().as_deref().map(Store::snapshot_if_current).ok_or_else(closed)?;
        current.map_or_else(|| self.catch_up(), Ok)
    }

    /// Reading the commits of other processes can take a while.
    #[cold]
    fn catch_up(&self) -> PyResult<Snapshot> {
        let store = self.store()?;
        Python::attach(|py| detach::briefly(py, move || store.try_snapshot()))
    }

    /// For all other calls. `close` waits until the result is dropped.
    pub fn store(&self) -> PyResult<Arc<Store>> {
        self.store.lock().clone().ok_or_else(closed)
    }

    /// For a call that runs the user's code on its own thread while it holds the store.
    pub fn lend<T>(&self, py: Python<'_>, call: impl FnOnce(&Store) -> PyResult<T>) -> PyResult<T> {
        let (store, thread) = (self.store()?, thread::current().id());
        self.borrowers.lock().push(thread);
        let outcome = call(&store);
        let mut borrowers = self.borrowers.lock();
        if let Some(at) = borrowers.iter().position(|&borrower| borrower == thread) {
            borrowers.swap_remove(at);
        }
        drop(borrowers);
        // After an interrupted `close` this is the last holder, and dropping it takes a while.
        py.detach(|| drop(store));
        outcome
    }

    pub fn is_closed(&self) -> bool {
        self.store.lock().is_none()
    }

    pub fn close(&self, py: Python<'_>, watcher: Watcher<'_, '_>) -> PyResult<()> {
        detach::check_watcher(watcher)?;
        if self.borrowers.lock().contains(&thread::current().id()) {
            return Err(Error::new_err(
                "a store cannot be closed from inside its own load; raise to end the load first",
            ));
        }
        let store = self.store.lock().take();
        match store {
            // In a child made by `fork`, the parent's calls would never be seen to return.
            Some(store)
                if process::id() == self.opener
                    || store.is_shared() && Arc::strong_count(&store) == 1 =>
            {
                detach::watched(py, watcher, |progress| close_when_unused(store, progress))
            }
            _ => Ok(()),
        }
    }
}

impl Drop for Slot {
    /// Closing a store can take seconds, which other threads need not wait for.
    fn drop(&mut self) {
        if let Some(store) = self.store.get_mut().take() {
            Python::try_attach(|py| py.detach(|| drop(store)));
        }
    }
}

fn close_when_unused(mut shared: Arc<Store>, progress: &Progress) -> kithdb::Result<()> {
    loop {
        shared = match Arc::try_unwrap(shared) {
            Ok(store) => return store.close_with(progress),
            // The last call to return drops the store, which closes it.
            Err(_) if progress.is_cancelled() => return Ok(()),
            Err(shared) => shared,
        };
        thread::sleep(Duration::from_millis(1));
    }
}

fn closed() -> PyErr {
    ClosedError::new_err("the store is closed; open it again with kithdb.open")
}
