//! What a program decides about a store that it opens.

use std::num::NonZero;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use kithdb_recovery::Location;
use kithdb_recovery::fs::{FileSystem, OsFileSystem};
use kithdb_recovery::sharing::Sharing;

use crate::{Error, IndexSpec, Metric, Progress, Result, budget};

/// How to create or open a store. Only [`index`](Self::index) is kept in the store.
///
/// ```no_run
/// # use kithdb::Options;
/// let store = Options::new().threads(2).background(false).open("notes.kith")?;
/// # Ok::<_, kithdb::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) index: IndexSpec,
    pub(crate) read_only: bool,
    pub(crate) shared: bool,
    pub(crate) joins: bool,
    pub(crate) follow: bool,
    pub(crate) threads: usize,
    pub(crate) memory: usize,
    pub(crate) background: bool,
    pub(crate) tail_rows: usize,
    pub(crate) unsynced_commits: bool,
    pub(crate) audit: Audit,
    pub(crate) timeout: Duration,
    pub(crate) waiting: Option<Progress>,
    pub(crate) overwrite: bool,
    pub(crate) assumed_metric: Option<Metric>,
    file_system: Arc<dyn FileSystem>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            index: IndexSpec::default(),
            read_only: false,
            shared: false,
            joins: false,
            follow: false,
            threads: thread::available_parallelism().map_or(1, NonZero::get),
            memory: budget::default(),
            background: true,
            tail_rows: 16_384,
            unsynced_commits: false,
            audit: Audit::Off,
            timeout: Duration::ZERO,
            waiting: None,
            overwrite: false,
            assumed_metric: None,
            file_system: Arc::new(OsFileSystem),
        }
    }
}

impl Options {
    /// The defaults: writable, every core, background work, every commit synced.
    pub fn new() -> Self {
        Self::default()
    }

    /// The index that a new store gets; `graph` unless told.
    pub fn index(self, index: IndexSpec) -> Self {
        Self { index, ..self }
    }

    /// Opens without the writer's lock and never changes a file. Any number of such readers can
    /// work beside the writers, and see their commits after [`Store::refresh`].
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Has a [`read_only`](Self::read_only) store keep itself current: each read sees every commit that
    /// was acknowledged before it began.
    pub fn follow(self, follow: bool) -> Self {
        Self { follow, ..self }
    }

    /// Opens the store as one of any number of writers, in any processes of this machine. Their commits
    /// have one order, and each call sees all that were acknowledged before it began. The store also
    /// works in the children of a `fork`. Shared and exclusive writers refuse each other.
    ///
    /// ```
    /// # use kithdb::{Batch, Metric, Options, Schema};
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("s");
    /// let open = || Options::new().shared(true).open_or_create(&path, Schema::new(2, Metric::L2));
    /// let (one, other) = (open()?, open()?);
    /// let mut batch = Batch::new();
    /// batch.put(7, &[0.0, 1.0]);
    /// one.commit(batch)?;
    /// assert!(other.contains(7)?);
    /// # Ok::<_, kithdb::Error>(())
    /// ```
    pub fn shared(self, shared: bool) -> Self {
        Self { shared, ..self }
    }

    /// Opens as [`shared`](Self::shared) if others have the store open so, and otherwise exclusively.
    pub fn join_if_shared(self, joins: bool) -> Self {
        Self { joins, ..self }
    }

    /// The most threads that one build or one [`Store::search_many`] uses.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// The bytes of anonymous memory that one build may take: an import, a compaction, a new index,
    /// or a seal or merge in the background. Mapped files do not count. It is at least 64 MB, and by
    /// default half of what the machine, its control group or a `ulimit` allows.
    ///
    /// Beyond it `graph` builds through scratch files in the store's folder, and the other kinds get
    /// smaller segments.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: bytes, ..self }
    }

    /// The budget that [`memory`](Self::memory) has set, or the default.
    pub fn memory_budget(&self) -> usize {
        self.memory
    }

    /// With `false` no thread outlives a call, and commits do the sealing and merging themselves.
    pub fn background(self, background: bool) -> Self {
        Self { background, ..self }
    }

    /// The rows that stay in memory before they are sealed into a segment; 16,384 unless told.
    pub fn tail_rows(self, tail_rows: usize) -> Self {
        Self { tail_rows, ..self }
    }

    /// Lets commits return before they are synced. They still survive the death of the process. A
    /// power cut can lose those since the last [`Store::sync`], but never part of a batch.
    pub fn unsynced_commits(self, unsynced_commits: bool) -> Self {
        Self { unsynced_commits, ..self }
    }

    /// Has the store check a sample of the live queries against exact search, for at most 5% of the time
    /// spent searching. [`Store::live_recall`] has the outcome.
    pub fn audit(self, audit: Audit) -> Self {
        Self { audit, ..self }
    }

    /// How long to wait for another writer to let go of the store, before [`Error::Locked`].
    ///
    /// In a shared store it is also how long a call waits for a writer that has stopped, before
    /// [`Error::Stalled`]. That wait is 30 seconds if this is zero.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// [`timeout`](Self::timeout), with a wait that can be watched and cancelled through `progress`.
    pub fn timeout_with(self, timeout: Duration, progress: &Progress) -> Self {
        Self { timeout, waiting: Some(progress.clone()), ..self }
    }

    /// Lets [`create`](Self::create) replace a store that is at the path, unless a writer has it open.
    /// Other files in the folder stay.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// The metric that [`repair`](Self::repair) gives a store whose manifest it has to rebuild. Only the
    /// files of release 0.1 need it: they do not tell `l2` from `dot`.
    pub fn assume_metric(self, metric: Metric) -> Self {
        Self { assumed_metric: Some(metric), ..self }
    }

    /// Puts the store on another file system. This is for kithdb's own tests.
    #[doc(hidden)]
    pub fn file_system(self, file_system: Arc<dyn FileSystem>) -> Self {
        Self { file_system, ..self }
    }

    /// Runs `work` on threads of its own. With no lasting pool, an idle store has no threads to speak
    /// of, and survives a fork.
    pub(crate) fn in_pool<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        // The caller is a pool of one already, and another would only cost a thread.
        if self.threads == 1
            && rayon::current_thread_index().is_some()
            && rayon::current_num_threads() == 1
        {
            return work();
        }
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads)
            .thread_name(|_| "kithdb-work".to_owned())
            .build()
            .map_err(|error| {
                Error::io("start", "threads".as_ref(), std::io::Error::other(error))
            })?;
        pool.install(work)
    }

    /// Repeats `attempt` while the store is locked, until the timeout. Each must start from the path,
    /// as the holder may be replacing the store.
    pub(crate) fn waiting_for_lock<T>(&self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        /// The most by which a waiter is late, or slow to be cancelled.
        const LONGEST_PAUSE: Duration = Duration::from_millis(20);
        let (start, mut pause) = (Instant::now(), Duration::from_millis(1));
        loop {
            match (attempt(), self.timeout.saturating_sub(start.elapsed())) {
                (Err(Error::Locked(_)), left) if !left.is_zero() => {
                    self.waiting
                        .iter()
                        .try_for_each(|progress| progress.begin("Waiting for the lock", 0))?;
                    thread::sleep(pause.min(left));
                }
                (outcome, _) => return outcome,
            }
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    /// The terms on which the store is shared, if it is.
    pub(crate) fn sharing(&self) -> Sharing {
        const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
        Sharing::Shared {
            timeout: if self.timeout.is_zero() { DEFAULT_TIMEOUT } else { self.timeout },
        }
    }

    pub(crate) fn location(&self, path: &Path) -> Result<Location> {
        in_range("threads", self.threads, MAX_THREADS)?;
        in_range("tail_rows", self.tail_rows, 1 << 24)?;
        if self.memory < budget::LEAST {
            let problem = format!("memory must be at least 64 MB, not {} bytes", self.memory);
            return Err(Error::InvalidArgument(problem));
        }
        if self.follow && !self.read_only {
            let problem = "follow is for a read-only store, as a writer is always current; set read_only too, or leave it out";
            return Err(Error::InvalidArgument(problem.to_owned()));
        }
        if self.index.as_text().is_some() {
            let problem =
                "a store's first index must be one of vectors; add the text index afterwards";
            return Err(Error::InvalidArgument(problem.to_owned()));
        }
        if path.as_os_str().is_empty() {
            return Err(Error::InvalidArgument(
                "the path is empty; name the store's folder".into(),
            ));
        }
        if path.as_os_str().as_encoded_bytes().contains(&0) {
            return Err(Error::InvalidArgument(format!("the path {path:?} holds a NUL character")));
        }
        Ok(Location::new(Arc::clone(&self.file_system), path)?)
    }
}

/// Whether a store checks the recall of the queries that it is really asked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Audit {
    /// It does not.
    #[default]
    Off,
    /// It does, for [`Store::live_recall`](crate::Store::live_recall), and logs a shortfall.
    Watch,
    /// It also raises the effort of all searches until the recall is met, and lowers it again. Answers
    /// then depend on the queries that came before.
    Correct,
}

impl FromStr for Audit {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "off" => Ok(Self::Off),
            "watch" => Ok(Self::Watch),
            "correct" => Ok(Self::Correct),
            _ => Err(Error::InvalidArgument(format!(
                "unknown audit {name:?}; choose one of: off, watch, correct"
            ))),
        }
    }
}

/// A larger number is a mistake, and starting that many could exhaust the process.
pub(crate) const MAX_THREADS: usize = 1024;

pub(crate) fn in_range(name: &str, value: usize, most: usize) -> Result<usize> {
    if (1..=most).contains(&value) {
        return Ok(value);
    }
    Err(Error::InvalidArgument(format!("{name} must be from 1 to {most}, not {value}")))
}
