//! Running the engine without the GIL.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use kithdb::Progress;
use pyo3::prelude::*;

use crate::error::{Error, exception};

const SIGNAL_POLL: Duration = Duration::from_millis(25);

/// Runs short work on this thread.
pub fn briefly<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| guarded(work))
}

/// Runs long work on another thread, because Python handles signals on its main thread only. If a
/// handler raises, as Ctrl-C's does, the work is cancelled and awaited, and that exception goes on.
pub fn interruptibly<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&Progress) -> kithdb::Result<T> + Send,
) -> PyResult<T> {
    let progress = &Progress::new();
    thread::scope(|scope| {
        let (sender, mut receiver) = mpsc::channel();
        thread::Builder::new()
            .spawn_scoped(scope, move || sender.send(guarded(|| work(progress))).ok())
            .map_err(|cause| Error::new_err(format!("cannot start a thread: {cause}")))?;
        let mut interruption = Ok(());
        loop {
            // Unique, because a shared `Receiver` cannot cross into `detach`.
            let receiver = &mut receiver;
            match py.detach(move || receiver.recv_timeout(SIGNAL_POLL)) {
                Ok(outcome) => return interruption.and(outcome),
                Err(RecvTimeoutError::Disconnected) => return Err(bug("a thread ended early")),
                Err(RecvTimeoutError::Timeout) => {
                    interruption = interruption.and(py.check_signals());
                    if interruption.is_err() {
                        progress.cancel();
                    }
                }
            }
        }
    })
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
