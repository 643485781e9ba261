//! A store that any thread may use, and any thread may close.

use std::sync::Arc;
use std::time::Duration;
use std::{process, thread};

use kithdb::{Progress, Snapshot, Store};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::detach;
use crate::error::ClosedError;

/// The lock is only taken under the GIL, so it is never contended and never held across a `fork`.
pub struct Slot {
    store: Mutex<Option<Arc<Store>>>,
    opener: u32,
}

impl Slot {
    pub fn new(store: Store) -> Self {
        Self { store: Mutex::new(Some(Arc::new(store))), opener: process::id() }
    }

    /// For reads. A snapshot outlives its store, so `close` does not wait for them.
    pub fn snapshot(&self) -> PyResult<Snapshot> {
        self.store.lock().as_deref().map(Store::snapshot).ok_or_else(closed)
    }

    /// For all other calls. `close` waits until the result is dropped.
    pub fn store(&self) -> PyResult<Arc<Store>> {
        self.store.lock().clone().ok_or_else(closed)
    }

    pub fn is_closed(&self) -> bool {
        self.store.lock().is_none()
    }

    pub fn close(&self, py: Python<'_>) -> PyResult<()> {
        let store = self.store.lock().take();
        match store {
            // In a child made by `fork`, the parent's calls would never be seen to return.
            Some(store) if process::id() == self.opener => {
                detach::interruptibly(py, |progress| close_when_unused(store, progress))
            }
            _ => Ok(()),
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
