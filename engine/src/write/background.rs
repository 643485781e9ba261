//! The two background threads. One seals and one merges, so a long merge never holds up the log.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::Writer;
use super::policy::Urge;
use crate::{Error, Progress, Result};

/// Writes count as quiet after this long without a commit.
const QUIET: Duration = Duration::from_secs(1);

/// Tells the background threads that there may be work.
#[derive(Default)]
pub(super) struct Signal {
    raised: Mutex<u64>,
    changed: Condvar,
}

impl Signal {
    pub fn raise(&self) {
        *self.raised.lock() += 1;
        self.changed.notify_all();
    }

    /// Waits to be raised beyond `seen`, and returns whether it timed out instead.
    fn wait(&self, seen: &mut u64) -> bool {
        let mut raised = self.raised.lock();
        let waited = self.changed.wait_while_for(&mut raised, |raised| raised == seen, QUIET);
        *seen = *raised;
        waited.timed_out()
    }
}

/// One background thread.
pub(super) struct Worker {
    progress: Progress,
    thread: JoinHandle<()>,
}

type Job = fn(&Writer, bool, &Progress) -> Result<()>;

impl Worker {
    pub fn sealer(writer: &Arc<Writer>) -> Result<Self> {
        Self::spawn("kithdb-seal", writer, |writer, quiet, progress| {
            if quiet && writer.state.load().active_tail().is_slowing_searches() {
                writer.freeze();
            }
            writer.seal_frozen(progress)
        })
    }

    pub fn merger(writer: &Arc<Writer>) -> Result<Self> {
        Self::spawn("kithdb-merge", writer, |writer, quiet, progress| {
            writer.merge_once(if quiet { Urge::Quiet } else { Urge::Busy }, progress)
        })
    }

    fn spawn(name: &str, writer: &Arc<Writer>, job: Job) -> Result<Self> {
        let progress = Progress::new();
        let shared = (Arc::clone(writer), progress.clone());
        let thread = (thread::Builder::new().name(name.to_owned()))
            .spawn(move || run(&shared.0, job, &shared.1))
            .map_err(|error| Error::io("start a thread for", writer.directory.path(), error))?;
        Ok(Self { progress, thread })
    }

    /// Cancels the thread's work and waits for it to end.
    pub fn stop(self, writer: &Writer) {
        self.progress.cancel();
        writer.signal.raise();
        // A panic has been printed already, and has left nothing half published.
        let _ = self.thread.join();
    }
}

fn run(writer: &Writer, job: Job, progress: &Progress) {
    let mut seen = 0;
    loop {
        let sequence = writer.state.load().sequence();
        let quiet = writer.signal.wait(&mut seen) && writer.state.load().sequence() == sequence;
        if progress.is_cancelled() {
            return;
        }
        if writer.failure.lock().is_some() {
            continue;
        }
        match job(writer, quiet, progress) {
            // Every caller learns of poisoning from its own write.
            Ok(()) | Err(Error::Cancelled | Error::Poisoned(_)) => {}
            Err(error) => {
                tracing::error!(%error, "background work failed");
                *writer.failure.lock() = Some(error);
            }
        }
    }
}
