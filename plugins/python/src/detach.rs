//! Running the engine without the GIL.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use kithdb::Progress;
use pyo3::prelude::*;

use crate::argument::Argument;
use crate::error::{Error, exception, wrong_type};
use crate::logging;

const SIGNAL_POLL: Duration = Duration::from_millis(25);

/// A `progress` argument: a function of the stage, the steps done and all the steps.
pub type Watcher<'a, 'py> = Option<Argument<'a, 'py>>;

/// Runs short work on this thread.
pub fn briefly<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    let outcome = py.detach(|| guarded(work));
    logging::deliver(py).and(outcome)
}

/// Runs long work on another thread, because Python handles signals on its main thread only. If a
/// handler raises, as Ctrl-C's does, the work is cancelled and awaited, and that exception goes on.
pub fn interruptibly<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&Progress) -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    watched(py, None, work)
}

/// [`interruptibly`], with calls to `watcher` meanwhile. If it raises, that too cancels the work.
pub fn watched<T: Send>(
    py: Python<'_>,
    watcher: Watcher<'_, '_>,
    work: impl FnOnce(&Progress) -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    watched_through(py, watcher, &Progress::new(), work)
}

/// [`watched`], for work that takes several calls and so keeps its own `progress`.
pub fn watched_through<T: Send>(
    py: Python<'_>,
    watcher: Watcher<'_, '_>,
    progress: &Progress,
    work: impl FnOnce(&Progress) -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    check_watcher(watcher)?;
    thread::scope(|scope| {
        let (sender, mut receiver) = mpsc::channel();
        thread::Builder::new()
            .spawn_scoped(scope, move || sender.send(guarded(|| work(progress))).ok())
            .map_err(|cause| Error::new_err(format!("cannot start a thread: {cause}")))?;
        let mut interruption = Ok(());
        loop {
            // Unique, because a shared `Receiver` cannot cross into `detach`.
            let receiver = &mut receiver;
            let received = py.detach(move || receiver.recv_timeout(SIGNAL_POLL));
            interruption = interruption.and(logging::deliver(py));
            match received {
                Ok(outcome) => return interruption.and(outcome),
                Err(RecvTimeoutError::Disconnected) => return Err(bug("a thread ended early")),
                Err(RecvTimeoutError::Timeout) => {
                    interruption = (interruption.and(py.check_signals()))
                        .and_then(|()| tell(watcher, progress));
                    if interruption.is_err() {
                        progress.cancel();
                    }
                }
            }
        }
    })
}

pub fn check_watcher(watcher: Watcher<'_, '_>) -> PyResult<()> {
    match watcher.filter(|watcher| !watcher.is_callable()) {
        Some(other) => Err(wrong_type("progress", "a function of stage, done and total", other)),
        None => Ok(()),
    }
}

fn tell(watcher: Watcher<'_, '_>, progress: &Progress) -> PyResult<()> {
    let Some(watcher) = watcher else { return Ok(()) };
    let status = progress.status();
    watcher.call1((status.stage, status.done, status.total)).map(drop)
}

/// Turns a panic into a `kithdb.Error`. PyO3's own exception would slip past `except Exception`.
fn guarded<T>(work: impl FnOnce() -> kithdb::Result<T>) -> PyResult<T> {
    match panic::catch_unwind(AssertUnwindSafe(work)) {
        Ok(outcome) => outcome.map_err(exception),
        Err(cause) => {
            let formatted = cause.downcast_ref::<String>().map(String::as_str);
            Err(bug(formatted.or(cause.downcast_ref().copied()).unwrap_or("a panic")))
        }
    }
}

fn bug(what: &str) -> PyErr {
    Error::new_err(format!("a bug in kithdb ({what}); reopen the store, and please report this"))
}
