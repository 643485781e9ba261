//! Doing the sealing and merging that is due, on whichever thread needs it done.
//!
//! Background threads and callers run the same code under the same two locks. A commit that finds
//! the work behind therefore either waits for it or does it, and that is the back-pressure.

use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::Writer;
use super::policy::{self, Size, Urge};
use super::rewrite::Rewrite;
use crate::state::{Part, SegmentView, State};
use crate::{Progress, Result};

impl Writer {
    /// Holds up a commit while sealing or merging is too far behind.
    pub(super) fn make_room(&self) -> Result<()> {
        let behind = |state: &State| policy::sealing_is_behind(state, &self.options);
        if behind(&self.state.load()) {
            let _sealing = self.sealing.lock();
            let state = self.state.load_full();
            if behind(&state) {
                self.seal(&state, &Progress::new())?;
            }
        }
        let urge = if self.options.background { Urge::Blocking } else { Urge::Busy };
        self.merge_while_due(urge, &Progress::new())
    }

    /// Brings the store to rest: no tail, and no merge due.
    pub fn settle(&self, progress: &Progress) -> Result<()> {
        self.report_failure()?;
        self.seal_everything(progress)?;
        self.merge_while_due(Urge::Quiet, progress)?;
        self.report_failure()
    }

    pub(super) fn seal_everything(&self, progress: &Progress) -> Result<()> {
        self.freeze();
        self.seal_frozen(progress)
    }

    pub(super) fn freeze(&self) {
        let mut durable = self.durable.lock();
        self.show(&mut durable, State::clone(&self.state.load()), true);
    }

    pub(super) fn seal_frozen(&self, progress: &Progress) -> Result<()> {
        let _sealing = wait_for(&self.sealing, progress)?;
        self.seal(&self.state.load_full(), progress)
    }

    pub(super) fn merge_while_due(&self, urge: Urge, progress: &Progress) -> Result<()> {
        // Asked before locking too, so that nobody waits for a merge that they do not need.
        while !self.due(&self.state.load(), urge).is_empty() {
            self.merge_once(urge, progress)?;
        }
        Ok(())
    }

    /// Does the next merge that is due, if there is one.
    pub(super) fn merge_once(&self, urge: Urge, progress: &Progress) -> Result<()> {
        let _merging = wait_for(&self.merging, progress)?;
        let state = self.state.load_full();
        match self.due(&state, urge).as_slice() {
            [] => Ok(()),
            views => self.merge(&state, views, Rewrite::Grow, progress),
        }
    }

    fn due<'a>(&self, state: &'a State, urge: Urge) -> Vec<&'a SegmentView> {
        let size =
            |view: &SegmentView| Size { live: view.live(), deleted: view.deleted.len() as usize };
        let sizes: Vec<Size> = state.segments.iter().map(size).collect();
        // Every commit asks, so the budget is worked out only if it could matter.
        let mut due = policy::next_merge(&sizes, usize::MAX, urge);
        if !due.is_empty() {
            due = policy::next_merge(&sizes, self.segment_rows(state), urge);
        }
        due.into_iter().map(|at| &state.segments[at]).collect()
    }
}

/// Takes a lock that long work may hold, unless `progress` is cancelled first.
pub(super) fn wait_for<'a>(lock: &'a Mutex<()>, progress: &Progress) -> Result<MutexGuard<'a, ()>> {
    loop {
        if let Some(guard) = lock.try_lock_for(Duration::from_millis(20)) {
            return Ok(guard);
        }
        progress.begin("Waiting for background work", 0)?;
    }
}
