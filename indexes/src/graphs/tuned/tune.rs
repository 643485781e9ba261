//! Choosing how a finished graph is best searched, by trying it on probes that it does not hold yet.

use bytemuck::{Pod, Zeroable};
use kithdb_formats::RowSet;
use rayon::prelude::*;

use super::codec::Workspace;
use super::entries::{Entries, EntryScratch};
use super::nodes::Nodes;
use super::two_bit_scan::TwoBitScan;
use super::{Settings, size_limit};
use crate::graphs::adjacency::Adjacency;
use crate::graphs::beam::{Beam, Edges, Open, Scorer};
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
/// With fewer candidates, a two-bit scan's rough codes would miss more than a walk does.
const LEAST_SCAN_EFFORT: usize = 64;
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
    /// The effort from which a two-bit scan takes the place of a walk, or 0 if none does.
    pub scan_from: u32,
}

/// A graph with the probes to try it on.
struct Trial<'a> {
    build: &'a Build<'a>,
    nodes: &'a Nodes,
    /// Smallest first.
    layers: Vec<&'a Adjacency>,
    op: Op,
    queries: Vec<Line>,
    /// The rows that each query should find.
    truths: Vec<Vec<u32>>,
}

/// How a walk begins.
#[derive(Clone, Copy)]
enum Way<'a> {
    /// With this [`Tuning::router_share`].
    Router(u32),
    Entries(&'a Entries),
}

/// One measurement.
#[derive(Clone, Copy)]
struct Outcome {
    effort: usize,
    recall: f64,
    cost: f64,
}

impl Tuning {
    /// Tunes the graph whose layers are those of `router` and then `full`. Returns its entries
    /// too, if they serve it well.
    pub fn of(
        build: &Build<'_>,
        settings: Settings,
        nodes: &Nodes,
        router: &[Adjacency],
        full: &Adjacency,
        depth: usize,
    ) -> Result<(Self, Option<Entries>)> {
        let mut tuning = Self { depth: depth as u32, router_share: 8, scan_from: 0 };
        let answered = build.probes.iter().take_while(|probe| !probe.neighbours.is_empty());
        let probes = &build.probes[..answered.count().min(PROBES)];
        if probes.len() < FEWEST_PROBES || router.is_empty() {
            return Ok((tuning, None));
        }
        let (shape, trial) =
            (build.points.shape(), Trial::new(build, nodes, router.iter().chain([full]), probes)?);
        let (scan_cost, mut best) = (TwoBitScan::cost(shape) as f64, f64::INFINITY);
        let spare_bytes = size_limit::spare_bytes(settings, shape, &nodes.codec.scale).unwrap_or(0);
        let mut entries = Entries::of(shape, &nodes.codec, &nodes.codes)?
            .filter(|it| it.bytes_per_node() <= spare_bytes);
        if let Some(made) = &entries {
            /// They do more for queries that are unlike the rows than these probes show.
            const PREFERENCE: f64 = 0.85;
            match trial.cost_of_recall(Way::Entries(made), |last| last.cost >= 2.0 * scan_cost)? {
                Ok(cost) => best = PREFERENCE * cost,
                Err(_) => entries = None,
            }
        }
        for share in ROUTER_SHARES {
            let is_hopeless = |last: Outcome| {
                last.cost >= best || (last.cost >= scan_cost && last.effort >= LEAST_SCAN_EFFORT)
            };
            match trial.cost_of_recall(Way::Router(share), is_hopeless)? {
                Ok(cost) if cost < best => {
                    (best, tuning.router_share, tuning.scan_from, entries) = (cost, share, 0, None)
                }
                Err(last) if best.is_infinite() && last.cost >= scan_cost => {
                    let even = (last.effort as f64 * scan_cost / last.cost) as usize;
                    tuning.scan_from = even.max(LEAST_SCAN_EFFORT) as u32;
                    // A much wider router did not help either.
                    if share != ROUTER_SHARES[0] {
                        break;
                    }
                }
                _ => break,
            }
        }
        if build.codes.can_be_swept() || !nodes.wide.is_empty() || shape.packing.is_some() {
            tuning.scan_from = 0;
        }
        Ok((tuning, entries))
    }
}

/// Whether a walk that ends in the largest layer of `router` costs more than `limit`.
pub(super) fn router_costs_more(
    build: &Build<'_>,
    nodes: &Nodes,
    router: &[Adjacency],
    limit: u64,
) -> Result<bool> {
    const PROBES: usize = 48;
    /// So few nodes tell nothing of many.
    const FEWEST_NODES: u32 = 1024;
    let Some(layer) =
        router.last().filter(|it| it.nodes() >= FEWEST_NODES && build.probes.len() >= PROBES)
    else {
        return Ok(false);
    };
    let mut trial = Trial::new(build, nodes, router, &build.probes[..PROBES])?;
    let (all, queries) =
        (Vec::from_iter(0..layer.nodes()), trial.queries.par_chunks(nodes.codec.query_lines()));
    let truths = queries.map(|query| {
        let mut scores = vec![0; all.len()];
        nodes.seen_by(trial.op, query).score(&all, &mut scores)?;
        let mut ranked = Vec::from_iter(scores.into_iter().zip(&nodes.rows));
        Ok(ranked.select_nth_unstable(K).0.iter().map(|&(_, &row)| row).collect())
    });
    trial.truths = truths.collect::<Result<_>>()?;
    let outcome =
        trial.cost_of_recall(Way::Router(ROUTER_SHARES[1]), |last| last.cost > limit as f64)?;
    Ok(!outcome.is_ok_and(|cost| cost <= limit as f64))
}

impl<'a> Trial<'a> {
    fn new(
        build: &'a Build<'a>,
        nodes: &'a Nodes,
        layers: impl IntoIterator<Item = &'a Adjacency>,
        probes: &[Probe],
    ) -> Result<Self> {
        let (shape, mut queries) = (build.points.shape(), Vec::new());
        let points = gather(build.points, probes.iter().map(|probe| probe.row))?;
        let op = nodes.codec.encode_queries(
            shape.metric,
            points.chunks(shape.dim),
            &mut Workspace::default(),
            &mut queries,
        );
        // No search can find the probes, which are linked last.
        let unlinked: RowSet = build.probes.iter().map(|probe| probe.row).collect();
        let truth = |probe: &Probe| {
            probe
                .neighbours
                .iter()
                .copied()
                .filter(|&row| !unlinked.contains(row))
                .take(K)
                .collect()
        };
        let (layers, truths) = (layers.into_iter().collect(), probes.iter().map(truth).collect());
        Ok(Self { build, nodes, layers, op, queries, truths })
    }

    /// What [`RECALL`] costs by this way, or else the last attempt.
    fn cost_of_recall(
        &self,
        way: Way<'_>,
        is_hopeless: impl Fn(Outcome) -> bool,
    ) -> Result<Result<f64, Outcome>> {
        let mut recalls = vec![0.0; self.truths.len()];
        let mut last = self.measure(K, way, &mut recalls)?;
        while last.recall < RECALL {
            if is_hopeless(last) || last.effort > MOST_EFFORT {
                return Ok(Err(last));
            }
            let next = self.measure(last.effort * 3 / 2, way, &mut recalls)?;
            if next.recall >= RECALL {
                let share = (RECALL - last.recall) / (next.recall - last.recall);
                return Ok(Ok(last.cost + share * (next.cost - last.cost)));
            }
            last = next;
        }
        Ok(Ok(last.cost))
    }

    /// Updates each probe's recall. One that was answered perfectly is searched again only if it is
    /// among the few that the cost is taken from.
    fn measure(&self, effort: usize, way: Way<'_>, recalls: &mut [f64]) -> Result<Outcome> {
        self.build.progress.advance(0)?;
        let (codec, isa) = (&self.nodes.codec, Isa::best());
        let trials = recalls.par_iter_mut().zip(self.queries.par_chunks(codec.query_lines()));
        let due =
            trials.enumerate().filter(|(at, (recall, _))| *at < FEWEST_PROBES || **recall < 1.0);
        let memory = <(Beam, EntryScratch)>::default;
        let costs = due.map_init(memory, |(beam, scratch), (at, (recall, query))| -> Result<u64> {
            let (scorer, mut cost) = (self.nodes.seen_by(self.op, query), 0);
            beam.start_at(0, usize::MAX);
            beam.set_out(self.nodes.rows.len() as u32, effort, effort);
            let (&full, router) = self.layers.split_last().expect("there is a full graph");
            match way {
                Way::Router(share) => router.iter().try_for_each(|&layer| {
                    beam.descend(layer);
                    beam.run(isa, layer, &scorer, &Open, Some(effort.div_ceil(share as usize)))
                })?,
                Way::Entries(entries) => {
                    cost =
                        entries.find((self.op, query), 0..entries.blocks_for(effort), scratch)?;
                    beam.arrive_at(isa, &scorer, &Open, &scratch.nodes);
                }
            }
            beam.descend(full);
            beam.run(isa, full, &scorer, &Open, None)?;
            let is_found = |row: u32| {
                beam.results().any(|found| self.nodes.rows[found.node() as usize] == row)
            };
            let mut found = self.truths[at].iter().filter(|&&row| is_found(row)).count();
            // Among bits many rows are as far as the last true neighbour, and any of them will do.
            if let (true, Some(&last)) = (codec.scale.is_of_bits(), self.truths[at].last()) {
                let mut radius = [0];
                self.build.codes.hamming(query, &[last], &[], &mut radius)?;
                found = beam.results().take(K).filter(|it| it.score() <= radius[0]).count();
            }
            *recall = found as f64 / K as f64;
            Ok(if at < FEWEST_PROBES { cost + codec.walk_cost(beam.scored(), effort) } else { 0 })
        });
        let walking = costs.sum::<Result<u64>>()? / FEWEST_PROBES as u64;
        let cost = (walking + self.build.codes.rerank_cost(effort / 2)) as f64;
        Ok(Outcome { effort, recall: recalls.iter().sum::<f64>() / recalls.len() as f64, cost })
    }
}
