//! Answering a query from a stored graph.

use kithdb_formats::page::Array;
use kithdb_formats::{Result, RowSet};

use super::codec::{Scale, Workspace};
use super::file::Graph;
use super::router_width;
use crate::graphs::beam::{Beam, Gate, Open, Role, Scorer};
use crate::kernels::{Isa, Line, Op, fetch_cost, prefetch_row};
use crate::{Eligible, Index, PointCheck, Proposal, Request, Scratch};

/// The memory that graph searches reuse.
#[derive(Default)]
pub(crate) struct GraphScratch {
    beam: Beam,
    work: Workspace,
    query: Vec<Line>,
}

impl Index for Graph {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let GraphScratch { beam, work, query } = &mut scratch.graph;
        let op = self.codec.encode_query(self.shape.metric, request.query, work, query);
        let (scale, codes) = (&self.codec.scale, &self.codes);
        let scorer = Query {
            op,
            query,
            scale,
            codes,
            addresses: codes.unverified(),
            stride: scale.stride(),
        };
        let (width, cost) = (request.effort, fetch_cost(scale.lines()));

        let Request { eligible, budget, .. } = *request;
        let share = 1.0 - f64::from(eligible.excluded.len()) / f64::from(self.shape.rows);
        let limit = budget.map_or(usize::MAX, |budget| (budget / cost) as usize);

        // With a plan, a search that needs more room than usual is better off as a scan.
        let spread = if budget.is_some() { share } else { share / 16.0 };

        beam.start_at(0, limit);
        // Excluded nodes widen the beam in the full graph, and the router's follows it.
        let router_width = router_width((width as f64 / share) as usize);
        for layer in (1..self.layer_count()).rev().map(|layer| self.layer(layer)) {
            match eligible.masked {
                None => beam.search(&layer, &scorer, &Open, router_width)?,
                masked => {
                    let eligible = Eligible { excluded: RowSet::empty(), masked };
                    beam.search(
                        &layer,
                        &scorer,
                        &EligibleNodes { graph: self, eligible, spread },
                        router_width,
                    )?;
                }
            }
        }
        if eligible.is_everything() {
            beam.search(&self.layer(0), &scorer, &Open, width)?;
        } else {
            beam.search(
                &self.layer(0),
                &scorer,
                &EligibleNodes { graph: self, eligible, spread },
                width,
            )?;
        }

        rows.clear();
        let strayed = budget.is_some()
            && share < 1.0
            && !is_evenly_spread(beam.places().take(request.k), share);
        if beam.scored() <= limit && !strayed {
            rows.extend(beam.results().map(|found| found.node()));
            rows.iter().for_each(|&node| prefetch_row(self.rows.unverified(), node, 1));
            for slot in rows {
                *slot = self.row_of(*slot)?;
            }
        }
        // Keeping a wide beam sorted takes time that grows with its square.
        let (projecting, sorting) =
            (self.codec.frame.matrix.len() as u64, (width as u64).pow(2) / 8);
        Ok(Proposal {
            examined: beam.scored(),
            cost: beam.scored() as u64 * cost + projecting + sorting,
        })
    }

    fn check(&self) -> Result<()> {
        (0..self.layer_count()).try_for_each(|layer| self.layer(layer).verify())
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        self.code_check()
    }

    fn describe(&self) -> String {
        format!("degree {}, {}", self.degree, self.codec.describe())
    }
}

/// Whether the results stand about where they would if a `share` of the rows were eligible at random.
///
/// Otherwise the eligible rows keep away from the query. A graph links near rows, so it may reach
/// some of those and miss nearer ones, and no curve says how often.
fn is_evenly_spread(places: impl Iterator<Item = usize>, share: f64) -> bool {
    (1..).zip(places).all(|(result, place)| place <= last_likely_place(result, share))
}

/// How far down the ranking the n-th eligible row can be, short of a chance of one in thousands.
fn last_likely_place(n: usize, share: f64) -> usize {
    let n = n as f64;
    ((n + 4.0 * n.sqrt() + 3.0) / share + 4.0) as usize
}

struct Query<'a> {
    op: Op,
    query: &'a [Line],
    scale: &'a Scale,
    codes: &'a Array<u8>,
    addresses: &'a [u8],
    stride: usize,
}

impl Scorer for Query<'_> {
    #[inline(always)]
    fn score(&self, nodes: &[u32], scores: &mut [i32]) -> Result<()> {
        let rows = self.scale.rows(self.codes.gather(nodes, self.stride)?);
        Isa::best().score(self.op, self.query, rows, nodes, scores);
        Ok(())
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        prefetch_row(self.addresses, node, self.stride);
    }
}

struct EligibleNodes<'a> {
    graph: &'a Graph,
    eligible: Eligible<'a>,
    /// The thinnest share of eligible nodes that the search makes room for.
    spread: f64,
}

impl Gate for EligibleNodes<'_> {
    fn room(&self, width: usize) -> usize {
        last_likely_place(width, self.spread)
    }

    #[inline(always)]
    fn role(&self, node: u32) -> Result<Role> {
        Ok(match self.graph.row_of(node)? {
            row if self.eligible.masked == Some(row) => Role::Absent,
            row if self.eligible.excluded.contains(row) => Role::Passage,
            _ => Role::Result,
        })
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        prefetch_row(self.graph.rows.unverified(), node, 1);
    }
}
