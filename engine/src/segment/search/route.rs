//! Choosing the way to a recall in one segment: which ladder to climb from where, or
//! whether to sweep or to scan.

use super::consult::Until;
use super::course::Controller;
use super::{IndexSearch, Stop, Target};
use crate::segment::{Ladder, Rules, SegmentIndex, allowed_miss, cost_after_a_walk};

/// A search that runs to this many times the cost of a sweep or a scan is cut off. The rules give up well
/// before; it bounds the harm of a filter that the rules know nothing of.
const BUDGET_IN_SCANS: u64 = 4;

/// A search for a recall in one segment.
pub(crate) struct Route<'a, 't> {
    pub chosen: &'a SegmentIndex,
    pub target: &'t Target<'t, 't>,
    /// At most the eligible rows.
    pub k: usize,
    pub recall: f64,
    pub boost: f32,
    /// Whether the store's recall was measured on the user's queries.
    pub is_calibrated: bool,
}

/// How a segment is searched.
#[derive(Clone, Copy)]
pub(crate) enum Way<'a> {
    IndexSearch(IndexSearch<'a>),
    /// A sweep that may miss this share of the neighbours, and ends for this reason.
    Sweep(f64, Stop),
    Scan,
}

impl<'a> Route<'a, '_> {
    /// The cheapest way that reaches the recall.
    pub fn way(&self) -> Way<'a> {
        let (scan_cost, sweep) = (self.target.scan_cost() as f32, self.sweep());
        // See `Baseline::of`.
        let baseline = sweep.filter(|_| self.chosen.index.resumable().is_some());
        let rival_cost = baseline.map_or(scan_cost, |(cost, _)| cost);
        match self.walk(rival_cost) {
            Some(walk) => {
                Way::IndexSearch(IndexSearch { sweep_miss: sweep.map(|(_, miss)| miss), ..walk })
            }
            None => self.without_index(),
        }
    }

    pub fn without_index(&self) -> Way<'a> {
        self.sweep().map_or(Way::Scan, |(_, miss)| Way::Sweep(miss, Stop::Confident))
    }

    /// The cost of a sweep and what it may miss, if that is cheaper than a scan.
    fn sweep(&self) -> Option<(f32, f64)> {
        let miss = allowed_miss(self.recall) / f64::from(self.boost * self.boost);
        let cost = self.chosen.sweep_costs.cost(self.k, self.target.share(), miss)?;
        (cost < self.target.scan_cost() as f32).then_some((cost, miss))
    }

    /// The cheapest way through the index, if that is known to cost less than `baseline`.
    fn walk(&self, baseline: f32) -> Option<IndexSearch<'a>> {
        let (cost, effort, until) = match &self.chosen.rules {
            Some(rules) => {
                let offers = [Ladder::Resume, Ladder::Restart]
                    .map(|ladder| self.by_rule(rules, ladder, baseline));
                offers.into_iter().flatten().min_by(|a, b| a.0.total_cmp(&b.0))?
            }
            None => self.without_rules()?,
        };
        let effort = (effort.ceil() as usize).clamp(self.k, self.target.eligible());
        let budget = Some(BUDGET_IN_SCANS * baseline as u64);
        (cost < baseline).then_some(IndexSearch {
            until,
            budget,
            ..IndexSearch::at(self.chosen.index.as_ref(), effort)
        })
    }

    /// The likely cost on `ladder`, the first effort, and what decides the others.
    ///
    /// If the eligible rows are spread evenly, the k nearest are among the k / share nearest of all
    /// rows, and that is the search to price. If they crowd around the query, it is the plain one.
    fn by_rule(
        &self,
        rules: &'a Rules,
        ladder: Ladder,
        baseline: f32,
    ) -> Option<(f32, f32, Until<'a>)> {
        let Self { chosen, target, k, recall, boost, .. } = *self;
        let (policy, share) = (rules.policy(ladder, k, recall)?, self.target.share());
        let depth = (k as f32 / share).round() as usize;
        let deep = if depth == k { policy } else { rules.policy(ladder, depth, recall)? };
        let mut effort = policy.effort.max(deep.effort * share);
        match ladder {
            Ladder::Resume if chosen.index.resumable().is_none() => return None,
            Ladder::Resume => {}
            Ladder::Restart => {
                let quote =
                    chosen.curve.quote_among(k, share, recall as f32, chosen.index.crossover())?;
                effort = effort.max(quote.effort);
            }
        }
        let scan_cost = cost_after_a_walk(baseline, target.scan_cost() as f32);
        let controller =
            Controller { rules, recall, policy, boost, eligible: target.eligible(), scan_cost };
        Some((deep.cost * effort / (deep.effort * share), effort, Until::Enough(controller)))
    }

    /// One effort for every query, in a segment of release 0.1. Its curve tells only of the queries
    /// that it was measured on.
    fn without_rules(&self) -> Option<(f32, f32, Until<'a>)> {
        /// Among sentence embeddings, the mean of three rows needs 15 times a row's effort for ten
        /// neighbours. For more, it needs about as much again, and a few times the row's.
        const TIMES_TEN: f32 = 20.0;
        const TIMES_K: f32 = 3.0;
        let (curve, crossover) = (&self.chosen.curve, self.chosen.index.crossover());
        let quote = |k| curve.quote_among(k, self.target.share(), self.recall as f32, crossover);
        let usual = quote(self.k)?;
        let effort = self.boost
            * match self.is_calibrated {
                true => usual.effort,
                false => TIMES_K * usual.effort + TIMES_TEN * quote(self.k.min(10))?.effort,
            };
        // A scan of short codes costs the same at any effort, but for the rows that it proposes.
        let cost = match crossover
            .is_some_and(|crossover| usual.effort >= crossover as f32 * self.target.share())
        {
            true => {
                usual.cost
                    + self
                        .target
                        .body
                        .codes
                        .rerank_cost(self.target.eligible().min(effort as usize))
                        as f32
            }
            false => usual.cost * effort / usual.effort,
        };
        Some((cost, effort, Until::Once(Stop::NoRule)))
    }
}
