//! Bringing the folder up to date. The caller reads the host, and a thread builds the segments.
//!
//! The folder stays locked only while there is work, so that every process gets its turn.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{process, thread};

use super::FEW_CHANGES;
use super::folder::{Folder, Locked};
use super::handover::Handover;
use super::source::{Revision, Source};
use crate::{Error, Progress, Result};

/// Changes wait so long after the last attempt, so that a stream is sealed in large pieces.
const PAUSE: Duration = Duration::from_secs(1);
/// They do not if they fill a tail, or are so many times the last. A short load is then mostly indexed when it ends.
const GROWTH: usize = 4;
/// A failure can have cost a pass over the host's records.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);
/// The lock is kept for so long after the last job, in case another follows.
const LINGER: Duration = Duration::from_millis(1500);
/// How often a wait looks for an interrupt.
pub(super) const POLL: Duration = Duration::from_millis(20);

pub(super) struct Indexer {
    pub folder: Folder,
    /// A child made by `fork` has neither the thread nor the lock.
    process: u32,
    shared: Mutex<Shared>,
    changed: Condvar,
}

#[derive(Default)]
struct Shared {
    /// While it is here, a thread runs [`Indexer::serve`], unless the options forbid threads.
    locked: Option<Arc<Locked>>,
    has_thread: bool,
    /// Whether somebody has a [`Turn`].
    is_taken: bool,
    /// It waits for the host's commit.
    unconfirmed: Option<Handover>,
    job: Option<Handover>,
    /// That of the job which is running.
    progress: Progress,
    jobs_done: u64,
    last_turn: Option<Instant>,
    last_changes: usize,
    problem: Option<Error>,
    /// Even urgent work waits until then.
    not_before: Option<Instant>,
    is_damaged: bool,
    was_interrupted: bool,
}

/// The sole right in this process to lock, change or unlock the folder.
pub(super) struct Turn(pub Arc<Indexer>);

impl Indexer {
    pub fn new(folder: Folder) -> Arc<Self> {
        let (shared, changed) = Default::default();
        Arc::new(Self { folder, process: process::id(), shared, changed })
    }

    /// Whether it is time for another attempt, with so many `changes`.
    pub fn may_try(&self, changes: usize) -> bool {
        let shared = self.lock();
        let is_urgent =
            changes >= (GROWTH * shared.last_changes).min(self.folder.options.tail_rows);
        !shared.is_taken
            && shared.not_before.is_none_or(|time| time <= Instant::now())
            && (is_urgent || shared.last_turn.is_none_or(|time| time.elapsed() >= PAUSE))
    }

    /// Lets the next attempt begin at once.
    pub fn hurry(&self) {
        self.lock().last_turn = None;
    }

    pub fn jobs_done(&self) -> u64 {
        self.lock().jobs_done
    }

    /// Why the folder could not be read or brought up to date, unless it has been since.
    pub fn problem(&self) -> Option<Error> {
        self.lock().problem.clone()
    }

    pub fn is_working(&self) -> bool {
        let locked = self.lock().locked.clone();
        locked.is_some_and(|it| !is_at_rest(&it)) || self.lock().is_taken
    }

    pub fn note(&self, problem: &Error) {
        tracing::warn!(folder = %self.folder.location.path().display(), "{problem}");
        self.lock().problem = Some(problem.clone());
    }

    /// Reads what the folder lacks, unless it is busy or cannot be written.
    pub fn gather(
        self: &Arc<Self>,
        source: &dyn Source,
        from_scratch: bool,
    ) -> Result<Option<Handover>> {
        let Some(turn) = self.try_turn() else { return Ok(None) };
        match Handover::gather(turn, source, from_scratch) {
            Err(error) if source.has_failed() => Err(error),
            gathered => Ok(gathered.inspect_err(|error| self.back_off(error)).ok()),
        }
    }

    /// Waits until nobody has the turn.
    pub fn wait(self: &Arc<Self>, source: &dyn Source) -> Result<()> {
        let start = Instant::now();
        while self.is_own() && self.lock().is_taken {
            // A commit that the host has put off may be waiting for this very caller.
            drop((start.elapsed() > PAUSE).then(|| self.lock().unconfirmed.take()));
            source.check_interrupt().inspect_err(|_| self.lock().was_interrupted = true)?;
            drop(self.changed.wait_timeout_while(self.lock(), POLL, |shared| shared.is_taken));
        }
        Ok(())
    }

    pub fn turn(self: &Arc<Self>, source: &dyn Source) -> Result<Turn> {
        while self.is_own() {
            self.wait(source)?;
            if let Some(turn) = self.try_turn() {
                return Ok(turn);
            }
        }
        Err(Error::Forked)
    }

    /// Cancels the job that is running, and takes the turn after it.
    pub fn seize(self: &Arc<Self>, source: &dyn Source) -> Result<Turn> {
        self.lock().progress.cancel();
        self.turn(source)
    }

    /// Finishes the work that is at hand, and unlocks the folder.
    pub fn close(self: &Arc<Self>) {
        if !self.is_own() {
            // The folder is the parent's to close.
            return std::mem::forget(Arc::clone(self));
        }
        let progress = Progress::new();
        if self.lock().was_interrupted {
            self.lock().progress.cancel();
            progress.cancel();
        }
        loop {
            drop(self.changed.wait_while(self.lock(), |shared| shared.is_taken));
            if let Some(turn) = self.try_turn() {
                return turn.unlock(&progress);
            }
        }
    }

    /// Keeps `handover` until the host's commit has ended.
    pub fn put_by(&self, handover: Handover) {
        self.lock().unconfirmed = Some(handover);
    }

    /// Gives it back, unless somebody has needed its turn meanwhile.
    pub fn take_back(&self, revision: Revision) -> Option<Handover> {
        self.lock().unconfirmed.take_if(|handover| handover.revision == revision)
    }

    /// Has the thread publish `handover`.
    pub fn submit(&self, handover: Handover) {
        let mut shared = self.lock();
        (shared.job, shared.progress) = (Some(handover), Progress::new());
        self.changed.notify_all();
    }

    pub fn end_job(&self, changes: usize, failure: Option<&Error>) {
        failure.inspect(|error| self.back_off(error));
        let mut shared = self.lock();
        shared.jobs_done += 1;
        shared.last_changes = changes.max(FEW_CHANGES as usize / GROWTH);
        if failure.is_none() {
            (shared.problem, shared.not_before, shared.was_interrupted) = (None, None, false);
        }
    }

    fn try_turn(self: &Arc<Self>) -> Option<Turn> {
        let is_free = self.is_own() && !std::mem::replace(&mut self.lock().is_taken, true);
        is_free.then(|| Turn(Arc::clone(self)))
    }

    fn back_off(&self, error: &Error) {
        let pause = match error {
            Error::Cancelled => return,
            // Another process is doing the work, or the next attempt will make the folder anew.
            Error::Locked(_) | Error::Corrupt { .. } | Error::Removed { .. } => PAUSE,
            _ => PAUSE_AFTER_FAILURE,
        };
        if !matches!(error, Error::Locked(_)) {
            self.note(error);
        }
        let mut shared = self.lock();
        shared.not_before = Some(Instant::now() + pause);
        shared.is_damaged |= matches!(error, Error::Corrupt { .. });
    }

    /// Runs the jobs, and unlocks the folder once the merges are done too.
    fn serve(self: &Arc<Self>) {
        loop {
            let is_idle = |shared: &mut Shared| shared.job.is_none() && shared.locked.is_some();
            let waited = self.changed.wait_timeout_while(self.lock(), LINGER / 8, is_idle);
            let (mut shared, _) = waited.unwrap_or_else(PoisonError::into_inner);
            if let Some(job) = shared.job.take() {
                let progress = shared.progress.clone();
                drop(shared);
                job.run(&progress);
                continue;
            }
            let Some(locked) = shared.locked.clone() else {
                shared.has_thread = false;
                return;
            };
            let has_lingered = shared.last_turn.is_none_or(|time| time.elapsed() >= LINGER);
            drop(shared);
            let is_done = has_lingered && is_at_rest(&locked);
            drop(locked);
            if let Some(turn) = is_done.then(|| self.try_turn()).flatten() {
                turn.unlock(&Progress::new());
            }
        }
    }

    fn is_own(&self) -> bool {
        self.process == process::id()
    }

    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn is_at_rest(locked: &Locked) -> bool {
    locked.writer().ok().is_none_or(|writer| writer.is_at_rest())
}

impl Turn {
    /// Closes the store, after the merges that are quick unless `progress` is cancelled.
    pub fn unlock(&self, progress: &Progress) {
        let locked = self.0.lock().locked.take();
        // If the thread is just looking at it, it closes as that lets go.
        let closed = locked.and_then(Arc::into_inner).map(|it| it.store.close_with(progress));
        if let Some(Err(error)) = closed {
            self.0.back_off(&error);
        }
    }

    /// The same, with no more work.
    pub fn unlock_at_once(&self) {
        let progress = Progress::new();
        progress.cancel();
        self.unlock(&progress);
    }

    pub fn lock_folder(&self, source: &dyn Source, from_scratch: bool) -> Result<Arc<Locked>> {
        let Self(indexer) = self;
        let (known, from_scratch) = {
            let shared = indexer.lock();
            (shared.locked.clone(), from_scratch || shared.is_damaged)
        };
        let is_usable = |it: &Arc<Locked>| it.writer().and_then(|it| it.check_usable()).is_ok();
        if let Some(locked) = known.filter(|it| !from_scratch && is_usable(it)) {
            return Ok(locked);
        }
        self.unlock_at_once();
        source.prepare_folder();
        let locked = Arc::new(indexer.folder.lock(from_scratch)?);
        let mut shared = indexer.lock();
        if indexer.folder.options.background && !shared.has_thread {
            let (own, path) = (Arc::clone(indexer), indexer.folder.location.path());
            let thread = thread::Builder::new().name("kithdb-index".to_owned());
            thread
                .spawn(move || own.serve())
                .map_err(|it| Error::io("start a thread for", path, it))?;
            shared.has_thread = true;
        }
        (shared.locked, shared.is_damaged) = (Some(Arc::clone(&locked)), false);
        Ok(locked)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if !self.0.folder.options.background {
            self.unlock(&Progress::new());
        }
        let mut shared = self.0.lock();
        (shared.is_taken, shared.last_turn) = (false, Some(Instant::now()));
        self.0.changed.notify_all();
    }
}
