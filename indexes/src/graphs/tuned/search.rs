//! Answering queries from a stored graph.
//!
//! Several walks take their steps in turn, so that each one's memory arrives while the others
//! compute. A walk takes the same steps alone as in company, so batches do not change answers.

use kithdb_formats::Result;

use super::codec::Workspace;
use super::detour::Detour;
use super::entries::EntryScratch;
use super::file::{Graph, Layer};
use super::resume::Resumption;
use super::two_bit_scan::TwoBitScan;
use crate::codes::Codes;
use crate::graphs::beam::{Beam, Gate, Open, Scorer};
use crate::graphs::gate::{EligibleNodes, RowMap};
use crate::kernels::{Isa, Line, Op, prefetch_row};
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
    /// The blocks of entries that it has looked at.
    pub entered: usize,
    /// The work that its beam does not count.
    pub extra: Proposal,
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
        if let Some(scan) = proposed.first().and_then(|_| self.scan_for(&requests(0))) {
            return scan.propose(requests, scratch, proposed);
        }
        self.walk(requests, None, scratch, proposed)
    }

    fn crossover(&self) -> Option<usize> {
        self.scan.as_ref().map(|_| self.tuning.scan_from as usize)
    }

    fn scans_for(&self, request: &Request<'_>) -> bool {
        self.scan_for(request).is_some()
    }

    fn is_placeholder(&self) -> bool {
        self.is_placeholder
    }

    fn as_in_first_release(&self) -> Result<Option<Box<dyn Index>>> {
        Ok(self.without_additions()?.map(|plain| Box::new(plain) as _))
    }

    fn resumable(&self) -> Option<&dyn Resumable> {
        Some(self)
    }

    fn rows_by_node(&self) -> Result<Option<&[u32]>> {
        self.rows.all().map(Some)
    }

    fn check(&self) -> Result<()> {
        if let Some(entries) = &self.entries {
            entries.check(&self.codec, self.codes.all()?)?;
        }
        (0..self.layer_count()).try_for_each(|layer| self.layer(layer).verify())
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        self.code_check()
    }

    fn describe(&self) -> String {
        let walk = format!("degree {}, {}", self.degree, self.codec.describe());
        match self.tuning.scan_from {
            _ if self.is_placeholder => "not linked yet".to_owned(),
            0 if self.entries.is_some() => format!("{walk}, entered by their signs"),
            0 => walk,
            effort => format!("{walk}, a two-bit scan from effort {effort}"),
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
        let mut queries =
            queries.chunks(self.codec.query_lines()).enumerate().map(|(number, query)| {
                (number, Query { op, query, graph: self, stored: requests(number).codes })
            });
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
                                let Some(walk) = slot else { continue };
                                self.enter(walk, beam, &mut detour.entries)?;
                                if judge.is_some() {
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

    fn scan_for(&self, request: &Request<'_>) -> Option<&TwoBitScan> {
        let share = EligibleNodes::new(self, self.shape.rows, request).share;
        // The half keeps rounding from sending a search that was planned as a two-bit scan on a walk.
        let least = f64::from(self.tuning.scan_from) * share - 0.5;
        self.scan.as_ref().filter(|_| request.effort as f64 >= least)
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
        let capacity = gate.as_ref().map_or(request.effort, |gate| gate.capacity(request.effort));
        let limit = request
            .budget
            .map_or(usize::MAX, |residence| (residence / self.codec.node_cost()) as usize);
        beam.start_at(request.origin.unwrap_or(0), limit);
        beam.set_out(self.shape.rows, request.effort, capacity);
        let below = if self.entries.is_some() || request.origin.is_some() {
            0
        } else {
            self.layer_count() - 1
        };
        let (layer, resumption) = (self.layer(below), Resumption::default());
        Walk {
            number,
            request,
            gate,
            query,
            reach,
            below,
            layer,
            entered: 0,
            extra: Proposal::default(),
            resumption,
        }
    }

    /// Shows a walk the entries that its effort is worth, unless it has seen most of those.
    #[inline(always)]
    pub(super) fn enter(
        &self,
        walk: &mut Walk<'_, '_>,
        beam: &mut Beam,
        scratch: &mut EntryScratch,
    ) -> Result<()> {
        let (Some(entries), None) = (&self.entries, walk.request.origin) else { return Ok(()) };
        let share = walk.gate.as_ref().map_or(1.0, |gate| gate.share);
        let blocks =
            walk.entered..entries.blocks_for((walk.request.effort as f64 / share) as usize);
        if 2 * blocks.end > 3 * blocks.start {
            walk.entered = blocks.end;
            walk.extra.cost += entries.find((walk.query.op, walk.query.query), blocks, scratch)?;
            match &walk.gate {
                None => beam.arrive_at(Isa::best(), &walk.query, &Open, &scratch.nodes),
                Some(gate) => beam.arrive_at(Isa::best(), &walk.query, gate, &scratch.nodes),
            }
        }
        Ok(())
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
            let mut count = self.contenders(walk);
            // Bits tie often, and the keys have to decide.
            if self.codec.scale.is_of_bits()
                && let Some(last) = beam.results().take(count).last()
            {
                count +=
                    beam.results().skip(count).take_while(|it| it.score() == last.score()).count();
            }
            proposed.rows.extend(beam.results().take(count).map(|found| found.node()));
            proposed.rows.iter().for_each(|&node| RowMap::prefetch(self, node));
        }
        proposed.work = self.work(walk, beam);
    }

    /// The results to propose. The far end of a beam is there to lead on, and few of its rows could
    /// come out ahead.
    pub(super) fn contenders(&self, walk: &Walk<'_, '_>) -> usize {
        let Request { k, effort, .. } = walk.request;
        let blurred = (k.saturating_mul(self.tuning.depth as usize) / 8).clamp(k, effort.max(k));
        // Bits are scored exactly.
        blurred + if self.codec.scale.is_of_bits() { 0 } else { effort.saturating_sub(blurred) / 2 }
    }

    pub(super) fn work(&self, walk: &Walk<'_, '_>, beam: &Beam) -> Proposal {
        let Proposal { scored, cost } = walk.extra;
        let cost = cost + self.codec.walk_cost(beam.scored(), walk.request.effort);
        Proposal { scored: scored + beam.scored(), cost }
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
    graph: &'a Graph,
    /// The segment's own codes, on which a graph of bits is walked.
    stored: &'a Codes,
}

impl Query<'_> {
    /// Those are in the order of the rows, and not of the nodes.
    #[inline(always)]
    fn score_bits(&self, nodes: &[u32], scores: &mut [i32], ahead: &[u32]) -> Result<()> {
        const RUN: usize = 32;
        let (mut rows, mut next, table) = ([0; RUN], [0; RUN], self.graph.rows.gather(nodes, 1)?);
        for first in (0..nodes.len().max(ahead.len())).step_by(RUN) {
            let run = |all: usize| first.min(all)..all.min(first + RUN);
            let (scores, nodes, ahead) =
                (&mut scores[run(nodes.len())], &nodes[run(nodes.len())], &ahead[run(ahead.len())]);
            // Only addresses to prefetch come of those ahead, which are not verified.
            next.iter_mut().zip(ahead).for_each(|(row, &node)| *row = table[node as usize]);
            for (row, &node) in rows.iter_mut().zip(nodes) {
                *row = table[node as usize];
                if *row as usize >= table.len() {
                    self.graph.row_of(node)?;
                }
            }
            self.stored.hamming(self.query, &rows[..nodes.len()], &next[..ahead.len()], scores)?;
        }
        Ok(())
    }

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
        let Graph { codec, codes, rows, .. } = self.graph;
        match codec.scale.is_of_bits() {
            true => self
                .stored
                .prefetch(rows.unverified().get(node as usize..=node as usize).unwrap_or_default()),
            false => prefetch_row(codes.unverified(), node, codec.scale.stride()),
        }
    }

    #[inline(always)]
    fn score_and_prefetch(&self, nodes: &[u32], scores: &mut [i32], ahead: &[u32]) -> Result<()> {
        let Graph { codec, codes, wide, .. } = self.graph;
        if codec.scale.is_of_bits() {
            return self.score_bits(nodes, scores, ahead);
        }
        let wide =
            wide.as_ref().map_or(Ok(&[][..]), |wide| wide.gather(nodes, codec.wide.len()))?;
        let codes = codes.gather(nodes, codec.scale.stride())?;
        codec.score((self.op, self.query), (codes, wide), nodes, scores, ahead);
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
