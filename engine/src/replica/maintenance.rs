//! What a host's user can ask of a replica: to describe, settle, compact, check, rebuild or remove it.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{panic, thread};

use super::folder::Locked;
use super::handover::Handover;
use super::indexer::{Indexer, POLL};
use super::{Replica, Source};
use crate::host::{Comparison, Fault, compare};
use crate::{Error, Progress, Report, Result, fsck};

/// How long a call waits for another process, which lets go of the folder soon after its work.
const PATIENCE: Duration = Duration::from_secs(30);

/// What a replica's folder holds.
#[derive(Clone, Debug)]
pub struct Status {
    /// Where it is or would be, unless the index is kept only in memory.
    pub folder: Option<PathBuf>,
    /// Why it has to be made anew or compared with the host, if it has to.
    pub fault: Option<Fault>,
    /// Its records.
    pub records: usize,
    /// Its segments.
    pub segments: usize,
    /// The size of its files.
    pub disk_bytes: u64,
    /// The host's changes that it lacks, unless it has a fault.
    pub pending: Option<u64>,
    /// Whether this process is sealing or merging.
    pub is_working: bool,
    /// Why it could not be read or written, unless it has been since.
    pub problem: Option<Error>,
}

/// What [`Replica::fsck`] found.
#[derive(Clone, Debug, Default)]
pub struct Checkup {
    /// What is wrong with the folder.
    pub fault: Option<Fault>,
    /// The check of its files, if there are any.
    pub files: Option<Report>,
    /// The comparison of its records, if its files are sound. With no folder, that of the index in memory.
    pub comparison: Option<Comparison>,
}

impl Replica {
    /// Describes the folder, and changes nothing.
    pub fn status(&self, source: &dyn Source) -> Result<Status> {
        let (base, indexer) = (self.base(true), self.indexer.as_ref());
        let fault = match base.revision {
            None if self.known().is_damaged => Some(Fault::Damaged),
            None => Some(Fault::Missing),
            Some(revision) => (!source.has(revision)?).then_some(Fault::OutOfStep),
        };
        let (head, directory) =
            (source.head()?, indexer.and_then(|it| it.folder.location.open().ok()));
        Ok(Status {
            folder: indexer.map(|it| it.folder.location.path().to_owned()),
            fault,
            records: base.snapshot.len(),
            segments: base.snapshot.state.segments.len(),
            disk_bytes: directory.map_or(Ok(0), |directory| directory.disk_bytes())?,
            pending: fault.is_none().then(|| head.sequence.saturating_sub(base.sequence())),
            is_working: indexer.is_some_and(|it| it.is_working()),
            problem: indexer.and_then(|it| it.problem()),
        })
    }

    /// Brings the folder up to date, and finishes the merges that are due.
    pub fn wait_idle(&self, source: &dyn Source) -> Result<()> {
        self.update_and(source, false, |locked, progress| locked.store.wait_idle_with(progress))
    }

    /// Brings the folder up to date, and merges it into the fewest segments.
    pub fn compact(&self, source: &dyn Source) -> Result<()> {
        self.update_and(source, false, |locked, progress| locked.store.compact_with(progress))
    }

    /// Makes the index anew from the host's records.
    pub fn rebuild(&self, source: &dyn Source) -> Result<()> {
        if self.indexer.is_none() {
            let mut known = self.known();
            known.latest = None;
            known.rebase(self.empty.clone());
        }
        self.update_and(source, true, |locked, progress| locked.store.wait_idle_with(progress))
    }

    /// Checks every byte of the folder, and compares it with the host key by key. It changes nothing.
    pub fn fsck(&self, source: &dyn Source) -> Result<Checkup> {
        let (view, files) = match &self.indexer {
            None => (self.known().latest.clone(), None),
            Some(indexer) => {
                indexer.wait(source)?;
                let check = |progress: &Progress| {
                    fsck::check_folder(&*indexer.folder.location.open()?, &self.options, progress)
                };
                match interruptibly(source, check) {
                    Err(Error::NotFound(_) | Error::NotAStore(_)) => (None, None),
                    Ok(files) if files.found_damage() => {
                        let (fault, files) = (Some(Fault::Damaged), Some(files));
                        return Ok(Checkup { fault, files, comparison: None });
                    }
                    files => (indexer.folder.read(&self.empty)?, Some(files?)),
                }
            }
        };
        let known = match view.as_ref().and_then(|view| view.revision) {
            Some(revision) if source.has(revision)? => Some(revision),
            _ => None,
        };
        let changed = known.map_or(Ok(Vec::new()), |revision| source.changed_since(revision))?;
        let index = &view.as_ref().unwrap_or(&self.empty).snapshot;
        // Also with no index, so that every record of the host has been read.
        let comparison =
            compare::run(source.records(), index, &BTreeSet::from_iter(changed), &Progress::new())?;
        let fault = match (&view, known) {
            (None, _) => Some(Fault::Missing),
            (_, None) => Some(Fault::OutOfStep),
            _ => (comparison.mismatches > 0).then_some(Fault::Damaged),
        };
        Ok(Checkup { fault, files, comparison: Some(comparison) })
    }

    /// Stops the work on the folder and unlocks it, so that it can be moved.
    pub fn release(&self, source: &dyn Source) -> Result<()> {
        self.indexer.iter().try_for_each(|it| it.seize(source).map(|turn| turn.unlock_at_once()))
    }

    /// Removes the folder. It waits for another process for so long as that may be merely lingering.
    pub fn remove(&self, source: &dyn Source) -> Result<()> {
        let Some(indexer) = self.indexer.as_ref().filter(|_| source.may_write()) else {
            return Ok(());
        };
        let turn = indexer.seize(source)?;
        turn.unlock_at_once();
        while_locked(source, PATIENCE / 10, || indexer.folder.remove())
    }

    fn update_and(
        &self,
        source: &dyn Source,
        mut from_scratch: bool,
        more: impl Fn(&Locked, &Progress) -> Result<()> + Sync,
    ) -> Result<()> {
        let Some(indexer) = &self.indexer else { return Ok(()) };
        if !source.may_write() {
            return Err(Error::ReadOnly);
        }
        if !source.is_committed() {
            let problem = "the index takes only what is committed; end the transaction first";
            return Err(Error::InvalidArgument(problem.to_owned()));
        }
        let attempt = |indexer: &Arc<Indexer>, from_scratch: bool| {
            let gather = || {
                Handover::gather(indexer.turn(source)?, source, from_scratch || self.is_damaged())
            };
            let handover = while_locked(source, PATIENCE, gather)?;
            interruptibly(source, |progress| {
                handover.publish_and(progress, |it| more(it, progress))
            })
        };
        loop {
            match attempt(indexer, from_scratch) {
                Err(Error::Corrupt { .. }) if !from_scratch => from_scratch = true,
                outcome => return outcome,
            }
        }
    }
}

/// Repeats `attempt` while another process has the folder, for up to `patience`.
fn while_locked<T>(
    source: &dyn Source,
    patience: Duration,
    mut attempt: impl FnMut() -> Result<T>,
) -> Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(Error::Locked(_)) if start.elapsed() < patience => source.check_interrupt()?,
            outcome => return outcome,
        }
        thread::sleep(POLL);
    }
}

/// Does `work` on another thread, while this one watches for an interrupt of `source`.
fn interruptibly<T: Send>(
    source: &dyn Source,
    work: impl FnOnce(&Progress) -> Result<T> + Send,
) -> Result<T> {
    let (progress, (running, ended)) = (&Progress::new(), mpsc::channel::<()>());
    thread::scope(|scope| {
        let worker = thread::Builder::new().spawn_scoped(scope, move || {
            let _running = running;
            work(progress)
        });
        let worker = worker.map_err(|error| Error::io("start", "a thread".as_ref(), error))?;
        let mut interrupt = Ok(());
        while interrupt.is_ok() && ended.recv_timeout(POLL) == Err(mpsc::RecvTimeoutError::Timeout)
        {
            interrupt = source.check_interrupt().inspect_err(|_| progress.cancel());
        }
        let outcome = worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
        interrupt.and(outcome)
    })
}
