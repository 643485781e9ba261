//! Searching one segment through an index, and verifying what that proposes.

use kithdb_indexes::codes::{Codes, Sieve};
use kithdb_indexes::{Account, Eligible, Guarantee, Index, Proposed, Request, Signs};

use super::course::{BatchController, Controller, Course};
use super::searcher::first_of;
use super::sweep::sweep;
use super::{Query, Searcher, Stop, Target};
use crate::segment::Ladder;
use crate::{Result, budget};

/// What an index holds for a query grows with the effort, by up to this for each unit.
const EFFORT_BYTES: usize = 64;
/// Up to here that is small, and there from the last search.
const SMALL_EFFORT: usize = 2048;

/// The use of an index for one segment.
#[derive(Clone, Copy)]
pub(crate) struct IndexSearch<'a> {
    pub index: &'a dyn Index,
    /// The first effort.
    pub effort: usize,
    pub until: Until<'a>,
    /// The most rows to ask for, where earlier segments have left room for fewer than k.
    pub most_rows: usize,
    pub budget: Option<u64>,
    pub guarantee: Option<Guarantee>,
    /// Whether too few rows from the index call for a scan.
    pub falls_back: bool,
    /// If present, a query that gives up on the index is swept, and may miss this share.
    pub sweep_miss: Option<f64>,
}

/// How long a query stays with the index.
#[derive(Clone, Copy)]
pub(crate) enum Until<'a> {
    /// For one search, which ends for this reason.
    Once(Stop),
    /// Until its signs say that it has its recall.
    Enough(Controller<'a>),
}

impl<'a> IndexSearch<'a> {
    /// One search at a fixed effort.
    pub fn at(index: &'a dyn Index, effort: usize) -> Self {
        let (until, most_rows) = (Until::Once(Stop::Effort), usize::MAX);
        Self {
            index,
            effort,
            until,
            most_rows,
            budget: None,
            guarantee: None,
            falls_back: true,
            sweep_miss: None,
        }
    }
}

impl Searcher {
    /// Verifies the rows that an index proposes for each query, and sets its [`Query::course`].
    /// A query whose course ends in a scan, or is crowded, gets no rows.
    pub fn consult<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        walk: IndexSearch<'_>,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        queries.iter_mut().for_each(|query| query.course = Course::starting_at(walk.effort));
        let due = |query: &Query<'_>| query.course.stop.is_none().then_some(query.course.effort);
        // An index takes one effort for a whole batch.
        while let Some(effort) = queries.iter().filter_map(due).min() {
            let is_due = |query: &Query<'_>| due(query) == Some(effort);
            with_those(queries, is_due, |queries| {
                self.round(target, IndexSearch { effort, ..walk }, queries)
            })?;
        }
        Ok(())
    }

    /// Asks the index once. Each query's course then has its end, or a greater effort.
    fn round<'a: 'q, 'q>(
        &mut self,
        target: &Target<'a, '_>,
        walk: IndexSearch<'_>,
        queries: &mut [Query<'q>],
    ) -> Result<()> {
        let (codes, k) = (&target.body.codes, queries[0].top.k());
        let wanted = k.min(target.eligible()).min(walk.most_rows);
        self.propose(target, walk, wanted, queries)?;
        let (proposed, sieves) =
            (&self.proposed[..queries.len()], first_of(&mut self.sieves, queries.len()));
        Sieve::prefetch(codes, &proposed[0].rows);
        for (at, (sieve, query)) in sieves.iter_mut().zip(&mut *queries).enumerate() {
            let (own @ Proposed { rows, work }, next) = (&proposed[at], proposed.get(at + 1));
            sieve.start(codes, query.point(), k, query.top.radius())?;
            // An explained query is alone, so the scratch is still its own.
            if query.steps.is_some() {
                let Account { examined, pages } = walk.index.account(*work, &mut self.scratch);
                query.examined += examined;
                query.index_work.scored += work.scored;
                query.index_work.pages = pages;
            }
            let course = &mut query.course;
            if course.stop.is_none() {
                course.restarted(work.cost + codes.rerank_cost(rows.len()));
                match walk.until {
                    _ if rows.len() < wanted && walk.falls_back => {
                        course.stop = Some(Stop::TooFewRows)
                    }
                    Until::Once(stop) => course.stop = Some(stop),
                    Until::Enough(controller) => controller
                        .steer(course, &outward_signs(sieve, codes, wanted, walk.effort, own)?),
                }
            }
            // An index that has scanned its own codes may have to give up too.
            course.scanned_codes &= !course.stop.is_some_and(Stop::calls_for_scan);
            let sweep_miss = walk.sweep_miss.filter(|_| course.needs_scan());
            let is_answered = course.stop.is_some() && !course.needs_scan();
            let rows = if is_answered || sweep_miss.is_some() { &rows[..] } else { &[] };
            sieve.rerank(
                codes,
                rows,
                walk.guarantee.is_some(),
                next.map_or(&[], |next| &next.rows),
            )?;
            if let Some(miss) = sweep_miss {
                query.course.scanned_codes =
                    sweep(&mut self.sweeper, sieve, target, query, rows, miss)?;
            }
            sieve.finish().map_err(budget::exhausted)?;
            if is_answered && sieve.candidates().len() >= walk.most_rows {
                query.course.is_crowded = true;
                sieve.clear();
            }
        }
        self.measure(target, queries)
    }

    /// Fills `self.proposed`. If the index can resume, that takes each course to its end.
    fn propose(
        &mut self,
        target: &Target<'_, '_>,
        walk: IndexSearch<'_>,
        k: usize,
        queries: &mut [Query<'_>],
    ) -> Result<()> {
        let IndexSearch { index, effort, budget, guarantee, .. } = walk;
        let request = |at: usize| {
            let (query, codes) = (&queries[at], &target.body.codes);
            let masked = query.masked_in(target.part).map_or(&[][..], std::slice::from_ref);
            let eligible = Eligible { excluded: target.excluded, masked };
            let origin = query.home_in(target.part).map(|home| home.node);
            Request { query: query.point(), origin, codes, k, effort, eligible, budget, guarantee }
        };
        if effort > SMALL_EFFORT {
            budget::claim(effort * EFFORT_BYTES * queries.len())?;
        }
        let proposed = first_of(&mut self.proposed, queries.len());
        match (walk.until, index.resumable()) {
            (Until::Enough(controller), Some(index))
                if controller.policy.ladder == Ladder::Resume =>
            {
                let courses = first_of(&mut self.courses, queries.len());
                courses.fill(Course::starting_at(effort));
                index.propose_until(
                    &request,
                    &mut BatchController { controller, courses },
                    &mut self.scratch,
                    proposed,
                )?;
                for ((query, course), Proposed { rows, .. }) in
                    queries.iter_mut().zip(courses).zip(proposed)
                {
                    let stop = course.stop.filter(|_| rows.len() >= k).unwrap_or(Stop::TooFewRows);
                    (query.course, query.course.stop) = (*course, Some(stop));
                }
            }
            _ => {
                index.propose_many(&request, &mut self.scratch, proposed)?;
                let scanned_codes = index.scans_for(&request(0));
                queries.iter_mut().for_each(|query| query.course.scanned_codes = scanned_codes);
            }
        }
        Ok(())
    }
}

/// The signs of a search that shows nothing but what it `proposed`. The sieve has been started.
pub(crate) fn outward_signs(
    sieve: &mut Sieve,
    codes: &Codes,
    k: usize,
    effort: usize,
    proposed: &Proposed,
) -> Result<Signs> {
    let signs = sieve.signs(codes, k, &proposed.rows)?;
    Ok(Signs { width: effort, scored: proposed.work.scored.max(1), ..signs })
}

/// Runs `work` on the queries that are `chosen`, if any are. They are moved to the front for it,
/// and back again.
pub(crate) fn with_those<'q>(
    queries: &mut [Query<'q>],
    chosen: impl Fn(&Query<'q>) -> bool,
    work: impl FnOnce(&mut [Query<'q>]) -> Result<()>,
) -> Result<()> {
    let (mut count, mut origins) = (0, [0; Searcher::GROUP]);
    for position in 0..queries.len() {
        if chosen(&queries[position]) {
            queries.swap(count, position);
            (origins[count], count) = (position, count + 1);
        }
    }
    if count > 0 {
        work(&mut queries[..count])?;
    }
    (0..count).rev().for_each(|front| queries.swap(front, origins[front]));
    Ok(())
}
