//! Upkeep: the sealing and merging that is due, on whichever thread needs it done.
//!
//! The pool's threads and the callers run the same code. A commit that finds the work far behind does
//! some of it, and that is the back-pressure. No failure of upkeep is held against a commit.

mod health;
mod policy;
mod pool;
mod schedule;
mod space;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use kithdb_recovery::sharing::Role;

use self::health::{Health, Task};
pub use self::health::{Job, Upkeep};
use self::policy::{Limits, Merge, Occasion, Size};
pub(super) use self::policy::{haste_of_load, haste_of_seal, is_full};
use self::schedule::Schedule;
pub(super) use self::space::{compaction_bytes, ensure_space_for_rows};
pub(crate) use self::space::{ensure_space, status_of_reader};
use super::Writer;
use super::locks::{Disk, Log, Sealing};
use super::rewrite::Rewrite;
use crate::state::{Part, SegmentView, State, Tail};
use crate::{Error, Progress, Result, budget};

/// A closing store merges at most so many tails' worth of rows for the sake of later searches.
const TAILS_MERGED_AT_CLOSE: usize = 16;

/// What a writer remembers of its upkeep.
#[derive(Default)]
pub(super) struct UpkeepState {
    pub health: Health,
    pub schedule: Schedule,
    /// The rows that have been sealed since the store was last at rest.
    burst: AtomicUsize,
}

impl UpkeepState {
    pub fn count_sealed(&self, rows: usize) {
        self.burst.fetch_add(rows, Relaxed);
    }
}

impl Writer {
    /// Whether no merge is under way, and none is due that could begin.
    pub fn is_at_rest(&self) -> bool {
        let is_failing = self.upkeep.health.is_backing_off(Task::Merge);
        !self.claims.is_merging() && (is_failing || self.due(self.quiet(), usize::MAX).is_none())
    }

    /// Holds up a commit while sealing or merging is too far behind.
    pub(super) fn apply_back_pressure(&self) -> Result<()> {
        let is_behind = || policy::sealing_is_behind(&self.state.load(), &self.options);
        let (health, progress) = (&self.upkeep.health, &Progress::new());
        if is_behind() {
            tracing::debug!(store = %self.name(), "a commit waits for a seal");
            let sealing = self.lock_sealing(progress)?;
            // The tails stay in memory until a seal succeeds, so there has to be an end to it.
            let tails: usize = self.state.load().tails.iter().map(|tail| tail.log_bytes).sum();
            let is_last_resort = tails > self.options.memory.max(1 << 30);
            if is_behind() && (is_last_resort || !health.is_backing_off(Task::Seal)) {
                self.seal_what_fits(&sealing, progress)
                    .or_else(|error| if is_last_resort { Err(error) } else { Ok(()) })?;
            }
        }
        loop {
            let occasion = match self.options.background {
                true => Occasion::Commit { merging: self.claims.merging() },
                false => Occasion::Busy,
            };
            let is_due =
                self.due(occasion, usize::MAX).is_some() && !health.is_backing_off(Task::Merge);
            if !(is_due
                && self.merge_once(occasion, usize::MAX, progress).is_ok_and(|merged| merged))
            {
                return Ok(());
            }
        }
    }

    /// Brings the store to rest: no tail, and no merge due.
    pub fn settle(&self, progress: &Progress) -> Result<()> {
        let settled = self.seal_everything(progress).and_then(|()| {
            let _merger = self.take_role(Role::Merge, progress)?;
            loop {
                let finished = self.wait_for_merges(progress)?;
                let merged = self.merge_once(self.quiet(), usize::MAX, progress)?;
                if !merged && self.claims.is_idle_since(finished) {
                    self.upkeep.burst.store(0, Relaxed);
                    return Ok(());
                }
            }
        });
        self.upkeep.health.tell(settled)
    }

    /// Does what should not be left to the next process, which may be as short-lived as this one.
    pub(super) fn tidy_for_close(&self, progress: &Progress) -> Result<()> {
        if self.is_shared() && !self.lock.seat().is_alone()? {
            return Ok(());
        }
        self.refresh()?;
        // A host's folder has no log, so only a seal makes it complete for other readers.
        let is_worth_it = self.has_written()
            && policy::is_worth_sealing_at_close(self.state.load().active_tail());
        if is_worth_it || self.check_own().is_err() {
            self.freeze_if(|_| true)?;
        }
        self.seal_frozen(progress)?;
        let burst = self.upkeep.burst.load(Relaxed);
        let most_rows = TAILS_MERGED_AT_CLOSE * burst.min(self.options.tail_rows);
        let closing = || Occasion::Closing { burst: self.upkeep.burst.load(Relaxed), most_rows };
        while self.merge_once(closing(), usize::MAX, progress)? {}
        Ok(())
    }

    pub(super) fn seal_everything(&self, progress: &Progress) -> Result<()> {
        self.freeze_if(|_| true)?;
        self.upkeep.health.count_as_told(self.seal_frozen(progress))
    }

    /// Ends the active tail, if it has a commit and `is_due`.
    pub(super) fn freeze_if(&self, is_due: impl FnOnce(&Tail) -> bool) -> Result<()> {
        let (mut durable, mut state) = self.lock_head()?;
        if state.active_tail().log_bytes > 0 && is_due(state.active_tail()) {
            if let Disk { ledger, log: Log::Shared(log) } = &mut *durable {
                log.rotate(ledger)?;
                state.freeze();
            }
            self.show(&mut durable, state, true);
        }
        drop(durable);
        self.refresh()?;
        self.schedule();
        Ok(())
    }

    /// Seals the tails that are frozen now.
    fn seal_frozen(&self, progress: &Progress) -> Result<()> {
        let last = self.state.load().frozen_tails().last().map_or(0, |tail| tail.sequence);
        let sealing = self.lock_sealing(progress)?;
        while self.state.load().sealed_sequence < last {
            self.seal_what_fits(&sealing, progress)?;
        }
        Ok(())
    }

    /// Seals the frozen tails, or on a crowded disk the oldest, whose log then makes room for the next.
    fn seal_what_fits(&self, sealing: &Sealing<'_>, progress: &Progress) -> Result<()> {
        let state = self.state.load_full();
        let (all, free) = (state.frozen_tails(), space::free(&self.directory));
        let fits = |tails| space::reserve(&self.directory, space::seal_bytes(&state, tails), free);
        let tails = if fits(all).is_ok() { all } else { &all[..all.len().min(1)] };
        if tails.is_empty() {
            return Ok(());
        }
        let reserve = fits(tails).inspect_err(|error| self.note_shortage(Task::Seal, error))?;
        let rows = tails.iter().map(Part::live).sum();
        self.attempt(Task::Seal, rows, progress, || {
            self.seal(sealing, &state, tails, self.staging().leaving(reserve), progress)
        })?;
        self.upkeep.count_sealed(rows);
        Ok(())
    }

    /// Does the next merge of at most `most_rows` that is due and fits on the disk, and returns whether
    /// there was one. It is an error if one is due and none fits.
    fn merge_once(
        &self,
        occasion: Occasion,
        mut most_rows: usize,
        progress: &Progress,
    ) -> Result<bool> {
        let Some(_merger) = self.try_role(Role::Merge)? else { return Ok(false) };
        let (free, mut shortage, mut chosen) = (space::free(&self.directory), None, None);
        let claim = self.claims.claim(&self.state, |state, unclaimed| {
            while let Some((merge, views)) = self.due_among(state, unclaimed, occasion, most_rows) {
                match space::reserve(&self.directory, space::merge_bytes(&views), free) {
                    Ok(reserve) => {
                        chosen = Some((merge, reserve));
                        return views.into_iter().cloned().collect();
                    }
                    Err(error) => _ = shortage.get_or_insert(error),
                }
                let Some(fewer) = merge.rows.checked_sub(1) else { break };
                most_rows = fewer;
            }
            Vec::new()
        });
        shortage.iter().for_each(|error| self.note_shortage(Task::Merge, error));
        let Some((Merge { rule, segments, rows }, reserve)) = chosen else {
            return shortage.map_or(Ok(false), Err);
        };
        let spent = match occasion {
            Occasion::Quiet { burst: 1.. } | Occasion::Closing { burst: 1.., .. } => {
                self.upkeep.burst.swap(0, Relaxed)
            }
            _ => 0,
        };
        tracing::debug!(store = %self.name(), ?rule, segments = segments.len(), rows, "a merge is due");
        let merged = self.attempt(Task::Merge, rows, progress, || {
            self.merge(&claim, Rewrite::Grow, self.staging().leaving(reserve), progress)
        });
        if merged.is_err() {
            // `close` cancels the merges in the background, and pays for its own from the same burst.
            self.upkeep.burst.fetch_add(spent, Relaxed);
        }
        if let Err(error @ Error::Corrupt { .. }) = &merged {
            self.upkeep.health.quarantine(claim.views(), error);
        }
        merged.map(|()| true)
    }

    /// The merge of at most `most_rows` that is due, without claiming it.
    fn due(&self, occasion: Occasion, most_rows: usize) -> Option<Merge> {
        let state = self.state.load();
        let unclaimed = self.claims.unclaimed(&state);
        self.due_among(&state, &unclaimed, occasion, most_rows).map(|(merge, _)| merge)
    }

    fn due_among<'a>(
        &self,
        state: &State,
        views: &[&'a SegmentView],
        occasion: Occasion,
        most_rows: usize,
    ) -> Option<(Merge, Vec<&'a SegmentView>)> {
        let sound = self.upkeep.health.without_quarantined(views);
        next_merge(state, &sound, occasion, most_rows, self.options.memory)
    }

    /// A burst is spent on one merge, which should therefore wait for all of its rows.
    fn quiet(&self) -> Occasion {
        let is_complete = self.state.load().frozen_tails().is_empty() && !self.claims.is_merging();
        Occasion::Quiet { burst: if is_complete { self.upkeep.burst.load(Relaxed) } else { 0 } }
    }
}

fn next_merge<'a>(
    state: &State,
    views: &[&'a SegmentView],
    occasion: Occasion,
    rows: usize,
    memory: usize,
) -> Option<(Merge, Vec<&'a SegmentView>)> {
    let size = |view: &&SegmentView| Size {
        live: view.live(),
        deleted: view.deleted.len() as usize,
        awaits_index: view.segment.awaits_index(),
    };
    let sizes: Vec<Size> = views.iter().map(size).collect();
    // Every commit asks, so the budget is worked out only if it could matter.
    policy::next_merge(&sizes, Limits { rows, segment_rows: usize::MAX }, occasion)?;
    let segment_rows = budget::segment_rows(memory, state.schema, &state.indexes) as usize;
    let merge = policy::next_merge(&sizes, Limits { rows, segment_rows }, occasion)?;
    let views = merge.segments.iter().map(|&at| views[at]).collect();
    Some((merge, views))
}
