//! Searching a graph when only some of its rows may be returned.

use kithdb_formats::{Result, RowSet};

use super::beam::{Beam, Gate, NodeUse};
use crate::{Eligible, Request};

/// Which row each node stands for.
pub(super) trait RowMap {
    fn row_of(&self, node: u32) -> Result<u32>;

    fn prefetch(&self, node: u32);
}

/// The gate that a request's deletions and filter make.
pub(super) struct EligibleNodes<'a, M> {
    rows: &'a M,
    eligible: Eligible<'a>,
    /// The share of the rows that is eligible.
    pub share: f64,
    /// Whether the effort comes from a recall curve.
    is_planned: bool,
}

impl<'a, M> EligibleNodes<'a, M> {
    /// The gate for a graph of `nodes` nodes.
    pub fn new(rows: &'a M, nodes: u32, request: &Request<'a>) -> Self {
        let share = 1.0 - f64::from(request.eligible.excluded.len()) / f64::from(nodes);
        Self { rows, eligible: request.eligible, share, is_planned: request.budget.is_some() }
    }

    /// The gate for a layer that only leads to the full graph: it hides nothing but masked rows.
    pub fn for_router(&self) -> Self {
        Self { eligible: Eligible { excluded: RowSet::empty(), ..self.eligible }, ..*self }
    }

    /// Whether a planned search found its `k` results far from where they would be if the eligible
    /// rows were spread at random.
    ///
    /// They then keep away from the query. A graph links near rows, so it may reach some of those
    /// and miss nearer ones, and no curve says how often.
    pub fn has_strayed(&self, beam: &Beam, k: usize) -> bool {
        let is_late = |(result, place)| place > last_likely_place(result, self.share);
        self.is_planned && self.share < 1.0 && (1..).zip(beam.places().take(k)).any(is_late)
    }
}

impl<M: RowMap> Gate for EligibleNodes<'_, M> {
    fn capacity(&self, width: usize) -> usize {
        // With a plan, a search that needs more room than usual is better off as a scan.
        last_likely_place(width, if self.is_planned { self.share } else { self.share / 16.0 })
    }

    #[inline(always)]
    fn node_use(&self, node: u32) -> Result<NodeUse> {
        Ok(match self.rows.row_of(node)? {
            row if self.eligible.masked.contains(&row) => NodeUse::Absent,
            row if self.eligible.excluded.contains(row) => NodeUse::Passage,
            _ => NodeUse::Result,
        })
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        self.rows.prefetch(node);
    }
}

/// How far down the ranking the n-th eligible row can be, short of a chance of one in thousands.
fn last_likely_place(n: usize, share: f64) -> usize {
    let n = n as f64;
    ((n + 4.0 * n.sqrt() + 3.0) / share + 4.0) as usize
}
