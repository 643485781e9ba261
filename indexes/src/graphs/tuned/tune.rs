//! Choosing how a finished graph is best searched, by trying it on probes that it does not hold yet.

use bytemuck::{Pod, Zeroable};
use kithdb_formats::RowSet;
use rayon::prelude::*;

use super::codec::Workspace;
use super::nodes::Nodes;
use super::sweep::Sweep;
use crate::graphs::adjacency::Adjacency;
use crate::graphs::beam::{Beam, Edges, Open};
use crate::kernels::{Isa, Line, Op};
use crate::points::gather;
use crate::{Build, Probe, Result};

const PROBES: usize = 400;
const FEWEST_PROBES: usize = 24;
const K: usize = 10;
/// Between the two recalls that are asked for most.
const RECALL: f64 = 0.975;
/// Among separate clusters only a wide router finds the right one. Elsewhere it is wasted work.
const ROUTER_SHARES: [u32; 3] = [64, 6, 2];
/// With fewer candidates, a sweep's rough codes would miss more than a walk does.
const LEAST_SWEEP_EFFORT: usize = 64;
/// A graph that needs more than this is not worth tuning further.
const MOST_EFFORT: usize = 1500;

/// The stored outcome.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Tuning {
    /// The rows, in the order of the walk's code, that hold nearly all of the ten nearest.
    pub depth: u32,
    /// The beam in the router is the effort divided by this.
    pub router_share: u32,
    /// The effort from which a sweep takes the place of a walk, or 0 if none does.
    pub sweep_from: u32,
}

/// A graph with the probes to try it on.
struct Trial<'a> {
    build: &'a Build<'a>,
    nodes: &'a Nodes,
    /// Smallest first.
    layers: Vec<&'a Adjacency>,
    probes: &'a [Probe],
    /// The probes' rows, which no search can find.
    unlinked: RowSet,
    op: Op,
    queries: Vec<Line>,
}

/// One measurement.
#[derive(Clone, Copy)]
struct Outcome {
    effort: usize,
    recall: f64,
    cost: f64,
}

impl Tuning {
    /// Tunes the graph whose layers are those of `router` and then `full`.
    pub fn of(
        build: &Build<'_>,
        nodes: &Nodes,
        router: &[Adjacency],
        full: &Adjacency,
        depth: usize,
    ) -> Result<Self> {
        let mut tuning = Self { depth: depth as u32, router_share: 8, sweep_from: 0 };
        let answered = build.probes.iter().take_while(|probe| !probe.neighbours.is_empty());
        let probes = &build.probes[..answered.count().min(PROBES)];
        if probes.len() < FEWEST_PROBES || router.is_empty() {
            return Ok(tuning);
        }
        let (shape, mut queries) = (build.points.shape(), Vec::new());
        let points = gather(build.points, probes.iter().map(|probe| probe.row))?;
        let op = nodes.codec.encode_queries(
            shape.metric,
            points.chunks(shape.dim),
            &mut Workspace::default(),
            &mut queries,
        );
        let unlinked = build.probes.iter().map(|probe| probe.row).collect();
        let layers = router.iter().chain([full]).collect();
        let trial = Trial { build, nodes, layers, probes, unlinked, op, queries };

        let (sweep_cost, mut best) = (Sweep::cost(shape) as f64, f64::INFINITY);
        for share in ROUTER_SHARES {
            let is_hopeless = |last: Outcome| {
                last.cost >= best || (last.cost >= sweep_cost && last.effort >= LEAST_SWEEP_EFFORT)
            };
            match trial.cost_of_recall(share, is_hopeless)? {
                Ok(cost) if cost < best => {
                    (best, tuning.router_share, tuning.sweep_from) = (cost, share, 0)
                }
                Err(last) if best.is_infinite() && last.cost >= sweep_cost => {
                    let even = (last.effort as f64 * sweep_cost / last.cost) as usize;
                    tuning.sweep_from = even.max(LEAST_SWEEP_EFFORT) as u32;
                    // A much wider router did not help either.
                    if share != ROUTER_SHARES[0] {
                        break;
                    }
                }
                _ => break,
            }
        }
        Ok(tuning)
    }
}

impl Trial<'_> {
    /// What [`RECALL`] costs with this router, or else the last attempt.
    fn cost_of_recall(
        &self,
        share: u32,
        is_hopeless: impl Fn(Outcome) -> bool,
    ) -> Result<Result<f64, Outcome>> {
        let mut recalls = vec![0.0; self.probes.len()];
        let mut last = self.measure(K, share, &mut recalls)?;
        while last.recall < RECALL {
            if is_hopeless(last) || last.effort > MOST_EFFORT {
                return Ok(Err(last));
            }
            let next = self.measure(last.effort * 3 / 2, share, &mut recalls)?;
            if next.recall >= RECALL {
                let way = (RECALL - last.recall) / (next.recall - last.recall);
                return Ok(Ok(last.cost + way * (next.cost - last.cost)));
            }
            last = next;
        }
        Ok(Ok(last.cost))
    }

    /// Updates each probe's recall. One that was answered perfectly is searched again only if it is
    /// among the few that the cost is taken from.
    fn measure(&self, effort: usize, share: u32, recalls: &mut [f64]) -> Result<Outcome> {
        self.build.progress.advance(0)?;
        let (scale, isa) = (&self.nodes.codec.scale, Isa::best());
        let trials = recalls.par_iter_mut().zip(self.queries.par_chunks(scale.query_lines()));
        let due =
            trials.enumerate().filter(|(at, (recall, _))| *at < FEWEST_PROBES || **recall < 1.0);
        let scored = due.map_init(Beam::default, |beam, (at, (recall, query))| -> Result<usize> {
            let scorer = self.nodes.seen_by(self.op, query);
            beam.start_at(0, usize::MAX);
            beam.set_out(self.nodes.rows.len() as u32, effort, effort);
            for &layer in &self.layers {
                let is_router = (layer.nodes() as usize) < self.nodes.rows.len();
                beam.descend(layer);
                beam.run(
                    isa,
                    layer,
                    &scorer,
                    &Open,
                    is_router.then(|| effort.div_ceil(share as usize)),
                )?;
            }
            let is_found = |row: u32| {
                beam.results().any(|found| self.nodes.rows[found.node() as usize] == row)
            };
            let truth =
                self.probes[at].neighbours.iter().filter(|&&row| !self.unlinked.contains(row));
            *recall = truth.take(K).filter(|&&row| is_found(row)).count() as f64 / K as f64;
            Ok(if at < FEWEST_PROBES { beam.scored() } else { 0 })
        });
        let scored = scored.sum::<Result<usize>>()? / FEWEST_PROBES;
        let cost = (self.nodes.codec.walk_cost(scored, effort)
            + self.build.codes.rerank_cost(effort / 2)) as f64;
        Ok(Outcome { effort, recall: recalls.iter().sum::<f64>() / recalls.len() as f64, cost })
    }
}
