//! Deciding how to search each part of a state.

use std::sync::Arc;

use kithdb_formats::MetricKind;
use kithdb_indexes::Guarantee;
use kithdb_indexes::lsh::Stretch;

use super::request::{Accuracy, Distances, Search};
use super::tail::TailTarget;
use crate::filter::Expr;
use crate::options::{MAX_THREADS, in_range};
use crate::segment::Selection;
use crate::segment::search::{
    Course, IndexSearch, Query, Route, Searcher, Stop, Target, Until, Way, with_those,
};
use crate::state::{Part, SegmentView, State};
use crate::{Error, Result};

/// A search that has been checked against a state.
pub(super) struct Plan<'a> {
    pub state: &'a State,
    pub search: &'a Search,
    /// The most hits that a query can get.
    pub k: usize,
    /// The queries of the whole call.
    pub batch: usize,
    index: usize,
    filter: Option<Arc<Expr>>,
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
            Accuracy::Exact | Accuracy::Recall(1.0) | Accuracy::Guarantee(_)
                if search.distances != Distances::Measured =>
            {
                let problem = "an exact search and a guarantee need the vectors; leave rescore on, or ask for a recall below 1";
                return invalid(problem.to_owned());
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

        let filter = search.filter.as_ref().map(|filter| state.expr(filter)).transpose()?;
        let mut selections = Vec::new();
        for (view, filter) in
            state.segments.iter().filter_map(|view| Some((view, filter.as_ref()?)))
        {
            selections.push(view.selection(filter)?);
        }
        // Only inner products can be below zero, and the bounds count on that.
        let nothing_is_near = match state.schema.metric.kind() {
            MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => search.radius < 0.0,
            MetricKind::Dot => false,
        };
        let k = if nothing_is_near { 0 } else { search.k.min(state.len()) };
        Ok(Self { state, search, k, batch: 1, index, filter, selections })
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
        let mut searched = 0;
        for (at, view) in segments.iter().enumerate() {
            let mut target = Target::new(&view.segment.body, at as u32, &view.deleted);
            if let Some(selection) = self.selections.get(at) {
                target = target.filtered(selection);
            }
            self.search_segment(searcher, view, &target, searched, queries)?;
            searched += target.eligible();
        }
        for (part, tail) in (segments.len() as u32..).zip(tails).filter(|(_, tail)| tail.live() > 0)
        {
            let stretch = Stretch::keeping(self.tail_probability());
            let filter = self.filter.as_ref().map(|expr| tail.filter(expr)).transpose()?;
            let target = TailTarget { tail, part, stretch, filter };
            searcher.search_tail(&target, queries)?;
        }
        Ok(())
    }

    /// Searches one segment, after others with so many eligible rows have been `searched`.
    fn search_segment<'q>(
        &self,
        searcher: &mut Searcher,
        view: &'a SegmentView,
        target: &Target<'a, '_>,
        searched: usize,
        queries: &mut [Query<'q>],
    ) -> Result<()>
    where
        'a: 'q,
    {
        let (part, sizes) = (Some(target.part as usize), || (view.live(), target.eligible()));
        let full = self.way(view, target, self.k);
        let shallow = self.most_hits_after(searched, view, target).and_then(|most_rows| {
            let Way::IndexSearch(walk) = self.way(view, target, most_rows) else { return None };
            Some(Way::IndexSearch(IndexSearch { most_rows, ..walk }))
        });
        let mut take = |way, queries: &mut [Query<'q>]| match way {
            Way::IndexSearch(walk) => searcher.consult(target, walk, queries),
            Way::Sweep(miss, stop) => searcher.sweep(target, miss, stop, queries),
            Way::Scan => {
                let course = Course::of_sweep(Stop::Exhausted, false);
                queries.iter_mut().for_each(|query| query.course = course);
                Ok(())
            }
        };
        let is_at_home = |query: &Query<'q>| query.home_in(target.part).is_some();
        with_those(
            queries,
            |query| !is_at_home(query),
            |queries| take(shallow.unwrap_or(full), queries),
        )?;
        with_those(queries, is_at_home, |queries| {
            let effort = queries[0].home.map_or(self.k, |home| home.effort);
            take(
                Way::IndexSearch(IndexSearch::at(&*view.segment.indexes[self.index].index, effort)),
                queries,
            )
        })?;
        with_those(queries, |query| query.course.is_crowded, |queries| take(full, queries))?;
        // The queries that the index cannot serve share one scan.
        with_those(
            queries,
            |query| query.course.needs_scan(),
            |queries| searcher.scan_in_bulk(target, &view.segment.heads, self.batch, queries),
        )?;
        for query in queries {
            query.note(part, query.course.outcome(), sizes);
        }
        Ok(())
    }

    /// How many of a segment's rows are likely at most to come within the k-th distance of the rows
    /// `searched` before it, if asking for only those is worth a second search when more do.
    fn most_hits_after(
        &self,
        searched: usize,
        view: &SegmentView,
        target: &Target<'_, '_>,
    ) -> Option<usize> {
        let has_hubs = view.segment.indexes.get(self.index)?.curve.has_hubs();
        if searched < self.k || has_hubs || !matches!(self.search.accuracy, Accuracy::Recall(_)) {
            return None;
        }
        // If rows fall into segments at random, the count is about Poisson, and so rarely higher.
        let mean = self.k as f64 * target.eligible() as f64 / searched as f64;
        let most = (mean + 3.0 * mean.sqrt()) as usize + 2;
        (3 * most <= 2 * self.k.min(target.eligible())).then_some(most)
    }

    /// How to search the segment for `k` rows.
    fn way(&self, view: &'a SegmentView, target: &Target<'_, '_>, k: usize) -> Way<'a> {
        let (eligible, Search { boost, falls_back, .. }) = (target.eligible(), self.search);
        let chosen = view.segment.indexes.get(self.index);
        let Some(chosen) = chosen
            .filter(|chosen| chosen.is_approximate && eligible > 0 && !target.must_be_scanned())
        else {
            return Way::Scan;
        };
        let (index, k) = (chosen.index.as_ref(), k.min(eligible));
        match self.search.accuracy {
            Accuracy::Exact | Accuracy::Recall(1.0) => Way::Scan,
            // Even with no filter, a walk would look at more rows than match this one.
            Accuracy::Effort(effort) if target.sparse().is_some() && eligible / 16 <= effort => {
                Way::Scan
            }
            Accuracy::Effort(effort) => {
                match chosen.sweep_costs.miss_for(k, target.share(), effort) {
                    Some(_) if effort >= eligible => Way::Scan,
                    Some(miss) => Way::Sweep(miss, Stop::Effort),
                    None => Way::IndexSearch(IndexSearch {
                        falls_back: *falls_back,
                        ..IndexSearch::at(index, effort.min(eligible))
                    }),
                }
            }
            Accuracy::Guarantee(guarantee) => {
                let (until, guarantee) = (Until::Once(Stop::Guarantee), Some(guarantee));
                Way::IndexSearch(IndexSearch { until, guarantee, ..IndexSearch::at(index, k) })
            }
            Accuracy::Recall(recall) => {
                let is_calibrated = self.state.queries.is_some();
                let route = Route { chosen, target, k, recall, boost: *boost, is_calibrated };
                if !chosen.curve.has_hubs() {
                    return route.way();
                }
                // A sweep finds the nearest rows most surely, hubs or not.
                match self
                    .recall_among_hubs(view, &route)
                    .map(|recall| Route { recall, ..route }.way())
                {
                    Some(walk @ Way::IndexSearch(_)) => walk,
                    _ => route.without_index(),
                }
            }
        }
    }

    /// The recall to hold a segment with hubs to, so that the store reaches that of `route`.
    ///
    /// Only the nearest of a segment's k rows become hits, and as a rule those are the easiest to
    /// find. But hubs are easier still and fill the other places, so that every miss may be a hit.
    /// No sign shows a search that such a row is missing.
    /// The segments of all shards therefore share out the misses that are allowed. A radius may
    /// leave any number of hits, and then no recall is enough.
    ///
    /// A whole family of queries can have the same neighbours, so that a row which one misses is
    /// missed by all. Unless the rules were fitted on that family, half of the misses are held back.
    fn recall_among_hubs(&self, view: &SegmentView, route: &Route<'_, '_>) -> Option<f64> {
        let share = view.live() as f64 / self.state.len() as f64 / self.search.shards as f64;
        let share = if route.is_calibrated { share } else { share / 2.0 };
        (self.search.radius == f64::INFINITY).then_some(1.0 - (1.0 - route.recall) * share)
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
