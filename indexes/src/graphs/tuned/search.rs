//! Answering queries from a stored graph.
//!
//! Several walks take their steps in turn, so that each one's memory arrives while the others
//! compute. A walk takes the same steps alone as in company, so batches do not change answers.

use kithdb_formats::Result;
use kithdb_formats::page::Array;

use super::codec::{Scale, Workspace};
use super::detour::Detour;
use super::file::{Graph, Layer};
use super::resume::Resumption;
use super::sweep::Sweep;
use crate::graphs::beam::{Beam, Gate, Open, Scorer};
use crate::graphs::gate::{EligibleNodes, RowMap};
use crate::kernels::{CodeRows, Isa, Line, Op, fetch_cost, prefetch_row};
use crate::{Index, Judge, PointCheck, Proposal, Proposed, Request, Resumable, Scratch};

/// The walks under way at once.
const WALKS: usize = 4;

/// The memory that graph searches reuse.
#[derive(Default)]
struct GraphScratch {
    beams: [Beam; WALKS],
    work: Workspace,
    queries: Vec<Line>,
    detour: Detour,
}

/// One query on its way down the layers.
pub(super) struct Walk<'a, 'q> {
    /// Its place in the batch.
    pub number: usize,
    pub request: Request<'a>,
    pub gate: Option<EligibleNodes<'a, Graph>>,
    pub query: Query<'q>,
    /// The beam in the router.
    pub reach: usize,
    /// The layers below `layer`.
    below: usize,
    layer: Layer<'a>,
    pub resumption: Resumption,
}

impl Index for Graph {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let mut proposed = [Proposed { rows: std::mem::take(rows), work: Proposal::default() }];
        self.propose_many(&|_| *request, scratch, &mut proposed)?;
        *rows = std::mem::take(&mut proposed[0].rows);
        Ok(proposed[0].work)
    }

    fn propose_many<'a>(
        &'a self,
        requests: &dyn Fn(usize) -> Request<'a>,
        scratch: &mut Scratch,
        proposed: &mut [Proposed],
    ) -> Result<()> {
        // A batch has one effort and one filter, so its first request speaks for all.
        if let Some(sweep) = proposed.first().and_then(|_| self.sweep_for(&requests(0))) {
            return sweep.propose(requests, scratch, proposed);
        }
        self.walk(requests, None, scratch, proposed)
    }

    fn leap(&self) -> Option<usize> {
        self.sweep.as_ref().map(|_| self.tuning.sweep_from as usize)
    }

    fn scans_for(&self, request: &Request<'_>) -> bool {
        self.sweep_for(request).is_some()
    }

    fn resumable(&self) -> Option<&dyn Resumable> {
        Some(self)
    }

    fn check(&self) -> Result<()> {
        (0..self.layer_count()).try_for_each(|layer| self.layer(layer).verify())
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        self.code_check()
    }

    fn describe(&self) -> String {
        let walk = format!("degree {}, {}", self.degree, self.codec.describe());
        match self.tuning.sweep_from {
            0 => walk,
            effort => format!("{walk}, a sweep from effort {effort}"),
        }
    }
}

impl Resumable for Graph {
    fn propose_until<'a>(
        &'a self,
        requests: &dyn Fn(usize) -> Request<'a>,
        judge: &mut dyn Judge,
        scratch: &mut Scratch,
        proposed: &mut [Proposed],
    ) -> Result<()> {
        self.walk(requests, Some(judge), scratch, proposed)
    }
}

impl Graph {
    fn walk<'a>(
        &'a self,
        requests: &dyn Fn(usize) -> Request<'a>,
        mut judge: Option<&mut dyn Judge>,
        scratch: &mut Scratch,
        proposed: &mut [Proposed],
    ) -> Result<()> {
        let (GraphScratch { beams, work, queries, detour }, isa) = (scratch.of(), Isa::best());
        let points = (0..proposed.len()).map(|number| requests(number).query);
        let op = self.codec.encode_queries(self.shape.metric, points, work, queries);
        let (scale, codes) = (&self.codec.scale, &self.codes);
        let mut queries = queries
            .chunks(scale.query_lines())
            .map(|query| Query { op, query, scale, codes })
            .enumerate();
        let (count, mut walks) = (proposed.len(), [const { None::<Walk<'a, '_>> }; WALKS]);
        let (mut finished, abreast) = (0, count.min(WALKS));
        isa.vectorize(
            #[inline(always)]
            || -> Result<()> {
                while finished < count {
                    for (slot, beam) in walks.iter_mut().zip(&mut *beams).take(abreast) {
                        match slot {
                            Some(walk) => {
                                if self.step(isa, walk, beam)? {
                                    continue;
                                }
                                let resumes = match &mut judge {
                                    Some(judge) => self.resume(walk, beam, detour, *judge)?,
                                    None => false,
                                };
                                if !resumes {
                                    self.finish(walk, beam, &mut proposed[walk.number]);
                                    (*slot, finished) = (None, finished + 1);
                                }
                            }
                            None => {
                                let start = |(number, query)| {
                                    self.start(number, requests(number), query, beam)
                                };
                                *slot = queries.next().map(start);
                                if let Some(walk) = slot.as_mut().filter(|_| judge.is_some()) {
                                    self.make_resumable(walk, beam, work);
                                }
                            }
                        }
                    }
                }
                Ok(())
            },
        )?;
        for node in proposed.iter_mut().flat_map(|proposed| &mut proposed.rows) {
            *node = self.row_of(*node)?;
        }
        Ok(())
    }

    fn sweep_for(&self, request: &Request<'_>) -> Option<&Sweep> {
        let share = EligibleNodes::new(self, self.shape.rows, request).share;
        // The half keeps rounding from sending a search that was planned as a sweep on a walk.
        let least = f64::from(self.tuning.sweep_from) * share - 0.5;
        self.sweep.as_ref().filter(|_| request.effort as f64 >= least)
    }

    fn start<'a, 'q>(
        &'a self,
        number: usize,
        request: Request<'a>,
        query: Query<'q>,
        beam: &mut Beam,
    ) -> Walk<'a, 'q> {
        let gate = EligibleNodes::new(self, self.shape.rows, &request);
        let reach = self.reach(request.effort, gate.share);
        let gate = Some(gate).filter(|_| !request.eligible.is_everything());
        let room = gate.as_ref().map_or(request.effort, |gate| gate.room(request.effort));
        let limit = request
            .budget
            .map_or(usize::MAX, |budget| (budget / fetch_cost(self.codec.scale.lines())) as usize);
        beam.start_at(0, limit);
        beam.set_out(self.shape.rows, request.effort, room);
        let below = self.layer_count() - 1;
        let (layer, resumption) = (self.layer(below), Resumption::default());
        Walk { number, request, gate, query, reach, below, layer, resumption }
    }

    /// The beam in the router. Excluded nodes widen the one in the full graph, and this follows it.
    pub(super) fn reach(&self, effort: usize, share: f64) -> usize {
        ((effort as f64 / share) as usize).div_ceil(self.tuning.router_share as usize)
    }

    /// Returns false once the walk is over.
    #[inline(always)]
    fn step<'a>(&'a self, isa: Isa, walk: &mut Walk<'a, '_>, beam: &mut Beam) -> Result<bool> {
        let scorer = &walk.query;
        let reach = (walk.below > 0).then_some(walk.reach);
        let goes_on = match &walk.gate {
            None => beam.step(isa, &walk.layer, scorer, &Open, reach)?,
            Some(gate) => beam.step(isa, &walk.layer, scorer, gate, reach)?,
        };
        if goes_on || walk.below == 0 {
            return Ok(goes_on);
        }
        walk.below -= 1;
        walk.layer = self.layer(walk.below);
        beam.descend(&walk.layer);
        Ok(true)
    }

    /// Leaves nodes in `proposed.rows`, and requests their rows.
    fn finish(&self, walk: &Walk<'_, '_>, beam: &Beam, proposed: &mut Proposed) {
        proposed.rows.clear();
        if !walk.has_failed(beam) {
            proposed
                .rows
                .extend(beam.results().take(self.contenders(walk)).map(|found| found.node()));
            proposed.rows.iter().for_each(|&node| RowMap::prefetch(self, node));
        }
        proposed.work = self.work(walk, beam);
    }

    /// The results to propose. The far end of a beam is there to lead on, and few of its rows could
    /// come out ahead.
    pub(super) fn contenders(&self, walk: &Walk<'_, '_>) -> usize {
        let Request { k, effort, .. } = walk.request;
        let blurred = (k.saturating_mul(self.tuning.depth as usize) / 8).clamp(k, effort.max(k));
        blurred + effort.saturating_sub(blurred) / 2
    }

    pub(super) fn work(&self, walk: &Walk<'_, '_>, beam: &Beam) -> Proposal {
        let Proposal { examined, cost } = walk.resumption.extra;
        let cost = cost + self.codec.walk_cost(beam.scored(), walk.request.effort);
        Proposal { examined: examined + beam.scored(), cost }
    }
}

impl Walk<'_, '_> {
    /// Whether it ran out of budget or strayed, so that the engine has to scan.
    pub fn has_failed(&self, beam: &Beam) -> bool {
        let has_strayed = |gate: &EligibleNodes<'_, Graph>| gate.has_strayed(beam, self.request.k);
        beam.was_cut_off() || self.gate.as_ref().is_some_and(has_strayed)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Query<'a> {
    pub op: Op,
    pub query: &'a [Line],
    scale: &'a Scale,
    codes: &'a Array<u8>,
}

impl Query<'_> {
    /// Another query of the same graph.
    pub fn with<'b>(&'b self, query: &'b [Line]) -> Query<'b> {
        Query { query, ..*self }
    }
}

impl Scorer for Query<'_> {
    fn score(&self, nodes: &[u32], scores: &mut [i32]) -> Result<()> {
        self.score_and_prefetch(nodes, scores, &[])
    }

    fn prefetch(&self, node: u32) {
        prefetch_row(self.codes.unverified(), node, self.scale.stride());
    }

    #[inline(always)]
    fn score_and_prefetch(&self, nodes: &[u32], scores: &mut [i32], ahead: &[u32]) -> Result<()> {
        let rows = self.scale.rows(self.codes.gather(nodes, self.scale.stride())?);
        Isa::best().score(self.op, self.query, CodeRows { ahead, ..rows }, nodes, scores);
        Ok(())
    }
}

impl RowMap for Graph {
    #[inline(always)]
    fn row_of(&self, node: u32) -> Result<u32> {
        Self::row_of(self, node)
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        prefetch_row(self.rows.unverified(), node, 1);
    }
}
