//! What upkeep is doing and how it has failed: for backing off, for `info` and for the log.

use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::time::{Duration, Instant};

use kithdb_formats::FileName;
use parking_lot::Mutex;

use super::space;
use crate::state::SegmentView;
use crate::write::Writer;
use crate::{Error, Progress, Result, Status};

/// The pause after a first failure. It doubles with each further one, up to the second figure.
const BACK_OFF: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(300));
/// A lack of space is logged this often.
const SHORTAGE_WARNINGS: Duration = Duration::from_secs(600);

/// The state of a store's sealing and merging. A read-only store knows only whether the disk has room
/// for what is due.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Upkeep {
    /// The work that is under way.
    pub jobs: Vec<Job>,
    /// Why work that is due is not being done, with the way out. Commits go on regardless.
    pub problem: Option<String>,
    /// The free space that is lacking, if that is the problem.
    pub missing_bytes: Option<u64>,
    /// How many attempts in a row have failed.
    pub failures: u32,
    /// The time until the next attempt, after a failure.
    pub retry_in: Option<Duration>,
    /// The rows that seals have written since the store was opened.
    pub sealed_rows: u64,
    /// The rows that merges have rewritten since then, not counting compactions.
    pub merged_rows: u64,
}

/// A piece of work that is under way.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Job {
    /// `seal`, `merge`, `compaction`, `indexing` or `calibration`.
    pub kind: &'static str,
    /// The rows that it works on.
    pub rows: usize,
    /// How far it has come.
    pub status: Status,
}

/// The work that nobody asks for, and that is therefore tried again by itself.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    Seal,
    Merge,
}

impl Task {
    fn name(self) -> &'static str {
        match self {
            Self::Seal => "seal",
            Self::Merge => "merge",
        }
    }
}

#[derive(Default)]
pub(in crate::write) struct Health(Mutex<History>);

#[derive(Default)]
struct History {
    jobs: BTreeMap<u64, (&'static str, usize, Progress)>,
    jobs_begun: u64,
    /// For each task whose last attempt failed.
    failures: BTreeMap<Task, Failure>,
    /// The records files of the segments in which a merge has met damage. No other merge takes them.
    quarantined: BTreeMap<FileName, Error>,
    /// A failure that no caller has been told of.
    untold: Option<Error>,
    shortage_logged: Option<Instant>,
    rows_written: BTreeMap<Task, u64>,
}

struct Failure {
    error: Error,
    failures: u32,
    retry_at: Instant,
}

impl Health {
    pub(super) fn is_backing_off(&self, task: Task) -> bool {
        self.0.lock().failures.get(&task).is_some_and(|failure| Instant::now() < failure.retry_at)
    }

    /// The caller's `own` outcome, or else a failure of upkeep that nobody has been told of.
    pub fn tell(&self, own: Result<()>) -> Result<()> {
        self.count_as_told(own)?;
        self.0.lock().untold.take().map_or(Ok(()), Err)
    }

    /// Passes on the caller's `own` outcome. If that is a failure of upkeep, it need not be told again.
    pub fn count_as_told<T>(&self, own: Result<T>) -> Result<T> {
        own.inspect_err(|error| {
            _ = self.0.lock().untold.take_if(|untold| untold.to_string() == error.to_string())
        })
    }

    /// Keeps merges away from the one of `views` that `error` is about. They can then go on at once.
    pub(super) fn quarantine(&self, views: &[SegmentView], error: &Error) {
        let Error::Corrupt { file, .. } = error else { return };
        let entries = views.iter().map(|view| &view.segment.entry);
        for entry in
            entries.filter(|entry| entry.files().any(|it| file.ends_with(it.name.to_string())))
        {
            let mut record = self.0.lock();
            record.quarantined.insert(entry.records().name, error.clone());
            record.failures.remove(&Task::Merge);
        }
    }

    pub(super) fn without_quarantined<'a>(
        &self,
        views: &[&'a SegmentView],
    ) -> Vec<&'a SegmentView> {
        let record = self.0.lock();
        views
            .iter()
            .copied()
            .filter(|view| !record.quarantined.contains_key(&view.segment.id()))
            .collect()
    }

    /// Returns the pause before the next attempt.
    fn fail(&self, task: Task, error: &Error) -> Duration {
        let mut record = self.0.lock();
        let failures = record.failures.get(&task).map_or(1, |failure| failure.failures + 1);
        // A full disk passes, and loses nothing. Of a lost or poisoned store, every write tells.
        let is_news =
            !matches!(error, Error::OutOfSpace { .. } | Error::Poisoned(_) | Error::Removed { .. });
        if failures == 1 && is_news {
            record.untold.get_or_insert_with(|| error.clone());
        }
        let pause = BACK_OFF.0.saturating_mul(2u32.saturating_pow(failures - 1)).min(BACK_OFF.1);
        record.failures.insert(
            task,
            Failure { error: error.clone(), failures, retry_at: Instant::now() + pause },
        );
        pause
    }
}

impl Writer {
    /// Runs `work` as a job that `info` and the log show. A panic in it becomes an error.
    pub(in crate::write) fn run_job(
        &self,
        kind: &'static str,
        rows: usize,
        progress: &Progress,
        work: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let (health, store, start) = (&self.upkeep.health.0, self.name(), Instant::now());
        let number = {
            let mut record = health.lock();
            let number = record.jobs_begun;
            record.jobs_begun += 1;
            record.jobs.insert(number, (kind, rows, progress.clone()));
            number
        };
        tracing::debug!(%store, rows, "{kind} begun");
        // Nothing half done is left in memory: a state is shown whole, and a panic while the log or the
        // manifest is being changed poisons the store.
        let outcome = panic::catch_unwind(AssertUnwindSafe(work))
            .unwrap_or_else(|cause| Err(Error::panicked(&*cause)));
        health.lock().jobs.remove(&number);
        match outcome {
            Ok(()) => {
                tracing::info!(%store, rows, milliseconds = start.elapsed().as_millis() as u64, "{kind} finished")
            }
            Err(Error::Cancelled) => tracing::debug!(%store, "{kind} cancelled"),
            // Files that vanish with the store are no damage.
            Err(_) => {
                if let Err(removed @ kithdb_recovery::Error::Removed(..)) = self.lock.verify() {
                    return Err(removed.into());
                }
            }
        }
        outcome
    }

    /// The same for a task of upkeep, whose outcome is remembered.
    pub(super) fn attempt(
        &self,
        task: Task,
        rows: usize,
        progress: &Progress,
        work: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let (health, outcome) =
            (&self.upkeep.health, self.run_job(task.name(), rows, progress, work));
        match &outcome {
            Ok(()) => {
                let mut record = health.0.lock();
                record.failures.remove(&task);
                *record.rows_written.entry(task).or_default() += rows as u64;
            }
            Err(Error::Cancelled) => {}
            Err(error) => {
                let retry_seconds = health.fail(task, error).as_secs();
                tracing::error!(store = %self.name(), retry_seconds, "a {} failed: {error}", task.name());
            }
        }
        outcome
    }

    /// Asking for room costs next to nothing, so a task that finds none does not back off.
    pub(super) fn note_shortage(&self, task: Task, error: &Error) {
        let mut record = self.upkeep.health.0.lock();
        if record.shortage_logged.is_none_or(|at| at.elapsed() >= SHORTAGE_WARNINGS) {
            record.shortage_logged = Some(Instant::now());
            drop(record);
            tracing::warn!(store = %self.name(), "a {} is waiting: {error}", task.name());
        }
    }

    pub fn upkeep_status(&self) -> Upkeep {
        let state = self.state.load();
        let on_disk = space::status_of_reader(&state, &self.directory, &self.options);
        let record = self.upkeep.health.0.lock();
        // The space that a job is filling is not lacking.
        let on_disk = if record.jobs.is_empty() { on_disk } else { Upkeep::default() };
        let failure = record.failures.iter().next();
        let failed =
            failure.map(|(task, failure)| format!("a {} failed: {}", task.name(), failure.error));
        let damage =
            state.segments.iter().find_map(|view| record.quarantined.get(&view.segment.id()));
        let job = |&(kind, rows, ref progress): &(_, _, Progress)| Job {
            kind,
            rows,
            status: progress.status(),
        };
        let written = |task| record.rows_written.get(&task).copied().unwrap_or(0);
        Upkeep {
            jobs: record.jobs.values().map(job).collect(),
            problem: damage
                .map(|error| format!("a segment cannot be merged: {error}"))
                .or(on_disk.problem)
                .or(failed),
            missing_bytes: on_disk.missing_bytes,
            failures: failure.map_or(0, |(_, failure)| failure.failures),
            retry_in: failure
                .map(|(_, failure)| failure.retry_at.saturating_duration_since(Instant::now())),
            sealed_rows: written(Task::Seal),
            merged_rows: written(Task::Merge),
        }
    }
}
