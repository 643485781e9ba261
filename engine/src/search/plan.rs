//! Deciding how to search each part of a state.

use std::sync::Arc;

use kithdb_formats::MetricKind;
use kithdb_indexes::Guarantee;
use kithdb_indexes::lsh::Stretch;

use super::request::{Accuracy, Search};
use super::tail::TailTarget;
use super::{Query, Searcher, Strategy, Target, Walk};
use crate::filter::{Expr, Selection};
use crate::options::{MAX_THREADS, in_range};
use crate::segment::SegmentIndex;
use crate::state::{Part, SegmentView, State};
use crate::{Error, Result};

/// A search that has been checked against a state.
pub(super) struct Plan<'a> {
    pub state: &'a State,
    pub search: &'a Search,
    /// The most hits that a query can get.
    pub k: usize,
    index: usize,
    filter: Option<&'a Expr>,
    /// One for each segment, if there is a filter.
    selections: Vec<Arc<Selection>>,
}

impl<'a> Plan<'a> {
    pub fn new(state: &'a State, search: &'a Search) -> Result<Self> {
        let invalid = |problem| Err(Error::InvalidArgument(problem));
        match search.accuracy {
            Accuracy::Recall(recall) if !(recall > 0.0 && recall <= 1.0) => {
                return invalid(format!("recall must be above 0 and at most 1, not {recall}"));
            }
            Accuracy::Effort(effort) if effort < search.k => {
                return invalid(format!("effort must be at least k ({}), not {effort}", search.k));
            }
            Accuracy::Guarantee(Guarantee { ratio, .. }) if !(1.0..=1e6).contains(&ratio) => {
                return invalid(format!("a guarantee's ratio must be from 1 to 1e6, not {ratio}"));
            }
            Accuracy::Guarantee(Guarantee { probability: p, .. }) if !(p > 0.0 && p < 1.0) => {
                return invalid(format!(
                    "a guarantee's probability must be above 0 and below 1, not {p}"
                ));
            }
            _ if search.radius.is_nan() => return invalid("the radius is NaN".to_owned()),
            _ => {}
        }
        in_range("threads", search.threads.unwrap_or(1), MAX_THREADS)?;
        in_range("shards", search.shards, u32::MAX as usize)?;
        let index = search.index_in(state)?;
        if let (Accuracy::Guarantee(_), Some(info)) = (search.accuracy, state.indexes.get(index)) {
            let (method, kind) = (info.spec.method(), info.spec.kind());
            if method.is_approximate() && !method.can_guarantee() {
                return invalid(format!(
                    "an index of kind {kind} gives no guarantee; add one of kind srs and name it, or ask for a recall"
                ));
            }
        }

        let filter = search.filter.as_ref().map(|filter| filter.expr(&state.schema)).transpose()?;
        let mut selections = Vec::new();
        for (view, filter) in state.segments.iter().filter_map(|view| Some((view, filter?))) {
            selections.push(view.segment.selections.get(&view.segment, filter, &view.deleted)?);
        }
        // Only inner products can be below zero, and the bounds count on that.
        let nothing_is_near = match state.schema.metric.kind() {
            MetricKind::L2 | MetricKind::Cosine => search.radius < 0.0,
            MetricKind::Dot => false,
        };
        let k = if nothing_is_near { 0 } else { search.k.min(state.len()) };
        Ok(Self { state, search, k, index, filter: filter.map(|filter| &**filter), selections })
    }

    /// Answers a group of queries. The segments come first: their k-th distance lets the tails skip nearly every row.
    pub fn run<'q>(&self, searcher: &mut Searcher, queries: &mut [Query<'q>]) -> Result<()>
    where
        'a: 'q,
    {
        if self.k == 0 {
            return Ok(());
        }
        let State { segments, tails, .. } = self.state;
        for (at, view) in segments.iter().enumerate() {
            let mut target = Target::new(&view.segment.body, at as u32, &view.deleted);
            if let Some(selection) = self.selections.get(at) {
                (target.excluded, target.listed) =
                    (&selection.excluded, selection.listed.as_deref());
            }
            let sizes = || (view.live(), target.eligible());
            let chosen = view.segment.indexes.get(self.index);
            let Some(walk) = chosen.and_then(|chosen| self.walk(view, chosen, &target)) else {
                searcher.scan(&target, queries)?;
                queries.iter_mut().for_each(|query| query.note(Some(at), Strategy::Scan, sizes));
                continue;
            };
            searcher.consult(&target, walk, queries)?;
            // The queries that the index cannot serve share one scan. They are moved to the front
            // for it, and back again.
            let (mut stranded, mut origins) = (0, [0; Searcher::GROUP]);
            for position in 0..queries.len() {
                if queries[position].cost.is_none() {
                    queries.swap(stranded, position);
                    (origins[stranded], stranded) = (position, stranded + 1);
                }
            }
            searcher.scan(&target, &mut queries[..stranded])?;
            (0..stranded).rev().for_each(|front| queries.swap(front, origins[front]));
            for query in &mut *queries {
                let strategy = match query.cost {
                    Some(_) => Strategy::Index { effort: walk.effort },
                    None => Strategy::IndexThenScan { effort: walk.effort },
                };
                query.note(Some(at), strategy, sizes);
            }
        }
        for (part, tail) in (segments.len() as u32..).zip(tails).filter(|(_, tail)| tail.live() > 0)
        {
            let stretch = Stretch::keeping(self.tail_probability());
            let target = TailTarget { tail, part, stretch, filter: self.filter };
            queries.iter_mut().try_for_each(|query| searcher.search_tail(&target, query))?;
        }
        Ok(())
    }

    /// How to use the segment's index, or `None` to scan.
    fn walk(
        &self,
        view: &SegmentView,
        chosen: &'a SegmentIndex,
        target: &Target<'_, '_>,
    ) -> Option<Walk<'a>> {
        let (index, eligible) = (chosen.index.as_ref(), target.eligible());
        match self.search.accuracy {
            _ if eligible == 0 || !chosen.is_approximate => None,
            Accuracy::Exact | Accuracy::Recall(1.0) => None,
            // Even with no filter, a walk would look at more rows than match this one.
            Accuracy::Effort(effort) if target.listed.is_some() && eligible / 16 <= effort => None,
            Accuracy::Effort(effort) => Some(Walk {
                falls_back: self.search.falls_back,
                ..Walk::at(index, effort.min(eligible))
            }),
            Accuracy::Guarantee(guarantee) => {
                Some(Walk { guarantee: Some(guarantee), ..Walk::at(index, self.k.min(eligible)) })
            }
            Accuracy::Recall(mut recall) => {
                if chosen.curve.has_hubs() {
                    recall = self.recall_among_hubs(view, recall)?;
                }
                let (k, share) =
                    (self.k.min(eligible), eligible as f32 / target.body.records.rows() as f32);
                let quote = chosen.curve.quote_among(k, share, recall as f32, index.leap())?;
                let (effort, scan_cost) =
                    ((quote.effort.ceil() as usize).clamp(k, eligible), target.scan_cost());
                let budget = Some(4 * scan_cost);
                (quote.cost < scan_cost as f32)
                    .then_some(Walk { budget, ..Walk::at(index, effort) })
            }
        }
    }

    /// The recall to hold a segment with hubs to, so that the store reaches `recall`.
    ///
    /// Only the nearest of a segment's k rows become hits, and as a rule those are the easiest to
    /// find. But hubs are easier still and fill the other places, so that every miss may be a hit.
    /// The segments of all shards therefore share out the misses that are allowed. A radius may
    /// leave any number of hits, and then no recall is enough.
    fn recall_among_hubs(&self, view: &SegmentView, recall: f64) -> Option<f64> {
        let share = view.live() as f64 / self.state.len() as f64 / self.search.shards as f64;
        (self.search.radius == f64::INFINITY).then_some(1.0 - (1.0 - recall) * share)
    }

    /// The chance with which a tail must keep a true neighbour. It is well above the recall, since
    /// one projection serves every query and its misses do not average out.
    fn tail_probability(&self) -> f64 {
        match self.search.accuracy {
            Accuracy::Exact => 1.0,
            Accuracy::Guarantee(guarantee) => 1.0 - (1.0 - guarantee.probability) / self.k as f64,
            Accuracy::Recall(recall) => 1.0 - (1.0 - recall) / 5.0,
            Accuracy::Effort(effort) => 1.0 - 0.02 * self.k as f64 / effort as f64,
        }
    }
}
