//! One store's share in the pool: noticing that work is due, and having it done.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use kithdb_recovery::sharing::Role;
use parking_lot::{Condvar, Mutex};

use super::health::Task;
use super::policy::{Occasion, is_full};
use super::pool::{Lane, Pool, TICK};
use crate::write::Writer;
use crate::{Error, Progress, Result};

/// A store is quiet after this long without a write.
const QUIET: Duration = Duration::from_secs(1);
/// After this long without a seal, writes are slow enough for every row to be indexed.
const END_OF_STREAM: Duration = Duration::from_secs(2);
/// A merge of at most so many tails' worth of rows is small: it takes a few seconds.
const TAILS_IN_SMALL_MERGE: usize = 8;

#[derive(Default)]
pub(in crate::write) struct Schedule {
    shared: Mutex<Shared>,
    job_ended: Condvar,
}

#[derive(Default)]
struct Shared {
    is_in_pool: bool,
    slots: [Slot; 3],
    last_write: LastChange,
    last_seal: LastChange,
}

/// The last sequence number that the clock has seen, and for how long there has been no other.
#[derive(Clone, Copy, Default)]
struct LastChange {
    sequence: u64,
    age: Duration,
}

impl LastChange {
    fn tick(&mut self, sequence: u64) {
        let age = if self.sequence == sequence { self.age + TICK } else { Duration::ZERO };
        *self = Self { sequence, age };
    }

    fn has_lasted(self, sequence: u64, time: Duration) -> bool {
        self.sequence == sequence && self.age >= time
    }
}

/// A store has at most one job in each lane.
#[derive(Default)]
enum Slot {
    #[default]
    Idle,
    Queued,
    Running(Progress),
}

impl Schedule {
    /// Notes a write that is no commit.
    pub fn note_import(&self) {
        self.shared.lock().last_write.age = Duration::ZERO;
    }

    /// Cancels the job in `lane`, and waits for it to end.
    fn cancel(&self, lane: Lane) {
        let mut shared = self.shared.lock();
        while let Slot::Running(progress) = &shared.slots[lane as usize] {
            progress.cancel();
            self.job_ended.wait(&mut shared);
        }
    }
}

impl Writer {
    pub(in crate::write) fn join_pool(&self) -> Result<()> {
        let joined = Pool::global().join(self.this.clone());
        joined.map_err(|error| Error::io("start a thread for", self.directory.path(), error))?;
        self.upkeep.schedule.shared.lock().is_in_pool = true;
        self.schedule();
        Ok(())
    }

    /// Starts no more jobs, and cancels the merges. A seal goes on, as closing would begin it again.
    pub(in crate::write) fn leave_pool(&self) {
        let schedule = &self.upkeep.schedule;
        if std::mem::take(&mut schedule.shared.lock().is_in_pool) {
            Pool::global().leave(&self.this);
        }
        schedule.cancel(Lane::LargeMerge);
        schedule.cancel(Lane::SmallMerge);
    }

    pub(in crate::write) fn cancel_seal(&self) {
        self.upkeep.schedule.cancel(Lane::Seal);
    }

    /// Called by the pool's clock.
    pub(super) fn tick(&self) {
        // So that the work of a member that has died passes on. A failure is told to the next call.
        let _ = self.refresh();
        let (mut shared, state) = (self.upkeep.schedule.shared.lock(), self.state.load());
        shared.last_write.tick(state.sequence());
        shared.last_seal.tick(state.sealed_sequence);
        drop((shared, state));
        self.schedule();
    }

    /// Hands the pool whatever is due. This touches no file, and waits for nothing.
    pub(in crate::write) fn schedule(&self) {
        if !self.upkeep.schedule.shared.lock().is_in_pool {
            return;
        }
        let health = &self.upkeep.health;
        let has_frozen = !self.state.load().frozen_tails().is_empty();
        if (has_frozen || self.should_freeze()) && !health.is_backing_off(Task::Seal) {
            self.submit(Lane::Seal);
        }
        if health.is_backing_off(Task::Merge) {
            return;
        }
        let (occasion, small) = (self.occasion(), self.most_rows(Lane::SmallMerge));
        match self.due(occasion, usize::MAX) {
            Some(merge) if merge.rows > small && self.submit(Lane::LargeMerge) => {}
            Some(_) => _ = self.due(occasion, small).is_some() && self.submit(Lane::SmallMerge),
            // The store has come to rest, and what is left of the burst must not add to the next.
            None if matches!(occasion, Occasion::Quiet { burst: 1.. }) => {
                self.upkeep.burst.store(0, Relaxed)
            }
            None => {}
        }
    }

    /// Returns whether the lane was free.
    fn submit(&self, lane: Lane) -> bool {
        let slot = &mut self.upkeep.schedule.shared.lock().slots[lane as usize];
        let is_submitted =
            matches!(slot, Slot::Idle) && Pool::global().submit(lane, self.this.clone());
        if is_submitted {
            *slot = Slot::Queued;
        }
        is_submitted
    }

    /// Called by a thread of the pool. It does one job, so that the stores take turns.
    pub(super) fn work(&self, lane: Lane) {
        let (schedule, progress) = (&self.upkeep.schedule, Progress::new());
        {
            let mut shared = schedule.shared.lock();
            if !shared.is_in_pool {
                return;
            }
            shared.slots[lane as usize] = Slot::Running(progress.clone());
        }
        // A failure has been noted where it happened. The thread is needed by other stores.
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| self.do_job(lane, &progress)));
        schedule.shared.lock().slots[lane as usize] = Slot::Idle;
        schedule.job_ended.notify_all();
        // Otherwise the clock tries again.
        if matches!(outcome, Ok(Ok(true))) {
            self.schedule();
        }
    }

    /// Returns false if another member is at such work.
    fn do_job(&self, lane: Lane, progress: &Progress) -> Result<bool> {
        let role = if lane == Lane::Seal { Role::Seal } else { Role::Merge };
        let Some(_role) = self.try_role(role)? else { return Ok(false) };
        if lane != Lane::Seal {
            return self.merge_once(self.occasion(), self.most_rows(lane), progress).map(|_| true);
        }
        if self.should_freeze() {
            self.freeze_if(|_| true)?;
        }
        self.seal_frozen(progress).map(|()| true)
    }

    fn is_quiet(&self) -> bool {
        let last_write = self.upkeep.schedule.shared.lock().last_write;
        last_write.has_lasted(self.state.load().sequence(), QUIET)
    }

    fn is_streaming(&self) -> bool {
        let (last_seal, state) = (self.upkeep.schedule.shared.lock().last_seal, self.state.load());
        state.awaits_index() && !last_seal.has_lasted(state.sealed_sequence, END_OF_STREAM)
    }

    /// A tail is left full only by a member that died or failed.
    fn should_freeze(&self) -> bool {
        let state = self.state.load();
        is_full(state.active_tail(), &self.options)
            || self.is_quiet() && state.active_tail().is_slowing_searches()
    }

    fn occasion(&self) -> Occasion {
        if self.is_quiet() {
            self.quiet()
        } else if self.is_streaming() {
            Occasion::Streaming
        } else {
            Occasion::Busy
        }
    }

    fn most_rows(&self, lane: Lane) -> usize {
        if lane == Lane::SmallMerge {
            TAILS_IN_SMALL_MERGE * self.options.tail_rows
        } else {
            usize::MAX
        }
    }
}
