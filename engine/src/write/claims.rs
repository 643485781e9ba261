//! Who may replace which segment.
//!
//! A merge *claims* its segments, and others merge the rest beside it. Work on the whole store
//! *reserves* all the segments that there are. That keeps new merges away from them, and takes over what
//! the running ones make of them. Segments that are sealed later stay free.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arc_swap::ArcSwap;
use kithdb_formats::FileName;
use parking_lot::{Condvar, Mutex};

use super::Writer;
use super::locks::Reshaping;
use crate::segment::Segment;
use crate::state::{SegmentView, State};
use crate::{Progress, Result};

#[derive(Default)]
pub(super) struct Claims {
    table: Mutex<Table>,
    merge_ended: Condvar,
}

/// A segment goes by the name of its records file.
#[derive(Default)]
struct Table {
    /// The inputs of each running merge, and its outputs once they are built.
    merges: BTreeMap<u64, Vec<FileName>>,
    merges_begun: u64,
    reserved: BTreeSet<FileName>,
}

/// The sole right to replace some segments.
pub(super) struct Claim<'a> {
    claims: &'a Claims,
    number: u64,
    /// The state at the moment of the claim. Its indexes and queries stay until the claim ends.
    pub state: Arc<State>,
    views: Vec<SegmentView>,
}

/// The segments that no merge may take.
pub(super) struct Reservation<'a> {
    writer: &'a Writer,
    _reshaping: Reshaping<'a>,
}

impl Table {
    fn unclaimed<'s>(&self, state: &'s State) -> Vec<&'s SegmentView> {
        let is_taken =
            |id| self.reserved.contains(&id) || self.merges.values().any(|ids| ids.contains(&id));
        state.segments.iter().filter(|view| !is_taken(view.segment.id())).collect()
    }

    fn is_merging_reserved(&self) -> bool {
        self.merges.values().flatten().any(|id| self.reserved.contains(id))
    }

    fn enter<'a>(
        &mut self,
        claims: &'a Claims,
        state: Arc<State>,
        views: Vec<SegmentView>,
    ) -> Claim<'a> {
        self.merges_begun += u64::from(!views.is_empty());
        let number = if views.is_empty() { 0 } else { self.merges_begun };
        self.merges.extend(
            (number > 0).then(|| (number, views.iter().map(|view| view.segment.id()).collect())),
        );
        Claim { claims, number, state, views }
    }
}

impl Claims {
    /// Claims the segments, if any, that `choose` picks from the unclaimed ones of the current state.
    pub fn claim(
        &self,
        current: &ArcSwap<State>,
        choose: impl FnOnce(&State, &[&SegmentView]) -> Vec<SegmentView>,
    ) -> Claim<'_> {
        let mut table = self.table.lock();
        // Under the lock, so that it holds no segment that a finished merge has replaced.
        let state = current.load_full();
        let views = choose(&state, &table.unclaimed(&state));
        table.enter(self, state, views)
    }

    pub fn unclaimed<'s>(&self, state: &'s State) -> Vec<&'s SegmentView> {
        self.table.lock().unclaimed(state)
    }

    /// The segments that are in merges, and not reserved.
    pub fn merging(&self) -> usize {
        let table = self.table.lock();
        table.merges.values().flatten().filter(|id| !table.reserved.contains(id)).count()
    }

    pub fn is_merging(&self) -> bool {
        !self.table.lock().merges.is_empty()
    }

    /// Whether no merge has begun since [`Writer::wait_for_merges`] returned `mark`.
    pub fn is_idle_since(&self, mark: u64) -> bool {
        self.table.lock().merges_begun == mark
    }
}

impl Writer {
    /// Waits for the merges that are running now, and returns how many had ever begun.
    pub(super) fn wait_for_merges(&self, progress: &Progress) -> Result<u64> {
        let mark = self.claims.table.lock().merges_begun;
        self.wait_while(progress, |table| table.merges.keys().any(|&number| number <= mark))
            .map(|()| mark)
    }

    /// Reserves nothing yet, but waits for any other work on the whole store to end.
    pub(super) fn reservation(&self, progress: &Progress) -> Result<Reservation<'_>> {
        Ok(Reservation { writer: self, _reshaping: self.lock_reshaping(progress)? })
    }

    fn wait_while(&self, progress: &Progress, condition: impl Fn(&Table) -> bool) -> Result<()> {
        self.wait_for(progress, |timeout| {
            let mut table = self.claims.table.lock();
            self.claims.merge_ended.wait_while_for(&mut table, |table| condition(table), timeout);
            (!condition(&table)).then_some(())
        })
    }
}

impl Claim<'_> {
    /// The segments, with the rows that were deleted at the moment of the claim.
    pub fn views(&self) -> &[SegmentView] {
        &self.views
    }

    /// Claims the segments that are about to take their place.
    pub fn extend_to(&self, successors: &[Segment]) {
        let mut table = self.claims.table.lock();
        table.merges.entry(self.number).or_default().extend(successors.iter().map(Segment::id));
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let mut table = self.claims.table.lock();
        let ids = table.merges.remove(&self.number).unwrap_or_default();
        if ids.iter().any(|id| table.reserved.contains(id)) {
            table.reserved.extend(ids);
        }
        self.claims.merge_ended.notify_all();
    }
}

impl Reservation<'_> {
    /// Reserves every segment that there is now, and waits for the merges that have any of them.
    /// Returns all that is reserved, largest first.
    pub fn extend(&self, progress: &Progress) -> Result<Vec<SegmentView>> {
        let Writer { claims, state, .. } = self.writer;
        {
            let mut table = claims.table.lock();
            table.reserved.extend(state.load().segments.iter().map(|view| view.segment.id()));
        }
        self.writer.wait_while(progress, Table::is_merging_reserved)?;
        Ok(self.views(&claims.table.lock(), &state.load()))
    }

    /// Claims those of the reserved segments that are `wanted`, to merge them.
    pub fn claim(&self, wanted: impl Fn(&SegmentView) -> bool) -> Claim<'_> {
        let Writer { claims, state, .. } = self.writer;
        let (mut table, state) = (claims.table.lock(), state.load_full());
        let views = self.views(&table, &state).into_iter().filter(wanted).collect();
        table.enter(claims, state, views)
    }

    fn views(&self, table: &Table, state: &State) -> Vec<SegmentView> {
        state
            .segments
            .iter()
            .filter(|view| table.reserved.contains(&view.segment.id()))
            .cloned()
            .collect()
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.writer.claims.table.lock().reserved.clear();
        self.writer.schedule();
    }
}
