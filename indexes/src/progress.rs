use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use arc_swap::ArcSwap;

/// Lets another thread watch a long piece of work, and cancel it. Clones share their state.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    cancelled: AtomicBool,
    done: AtomicU64,
    /// With its steps. A search can set it, so it is not behind a lock that a `fork` could leave held.
    stage: ArcSwap<(&'static str, u64)>,
}

/// The work was cancelled through its [`Progress`].
#[derive(Clone, Copy, Debug)]
pub struct Cancelled;

/// How far a piece of work has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// What is being done, in words for people. Empty before the work starts.
    pub stage: &'static str,
    /// The steps of this stage that are done.
    pub done: u64,
    /// All the steps of this stage.
    pub total: u64,
}

impl Progress {
    /// A handle for work that has not started.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks the work to stop. It returns an error soon after, and leaves the store as it was.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Relaxed)
    }

    /// How far the work has come.
    pub fn status(&self) -> Status {
        let (stage, total) = **self.0.stage.load();
        Status { stage, done: self.0.done.load(Relaxed).min(total), total }
    }

    /// Starts a stage of `total` steps.
    #[doc(hidden)]
    pub fn begin(&self, stage: &'static str, total: usize) -> Result<(), Cancelled> {
        self.0.done.store(0, Relaxed);
        self.0.stage.store(Arc::new((stage, total as u64)));
        self.advance(0)
    }

    /// Counts `steps` as done, and fails if the work is cancelled.
    #[doc(hidden)]
    pub fn advance(&self, steps: usize) -> Result<(), Cancelled> {
        self.0.done.fetch_add(steps as u64, Relaxed);
        if self.is_cancelled() { Err(Cancelled) } else { Ok(()) }
    }
}
