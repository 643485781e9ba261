//! Answering a query from a stored graph.

use kithdb_formats::Result;
use kithdb_formats::page::Array;

use super::codec::{Scale, Workspace};
use super::file::Graph;
use super::router_width;
use crate::graphs::beam::{Beam, Open, Scorer};
use crate::graphs::gate::{EligibleNodes, RowMap};
use crate::kernels::{Isa, Line, Op, fetch_cost, prefetch_row};
use crate::{Index, PointCheck, Proposal, Request, Scratch};

/// The memory that graph searches reuse.
#[derive(Default)]
struct GraphScratch {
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
        let GraphScratch { beam, work, query } = scratch.of();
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
        let gate = EligibleNodes::new(self, self.shape.rows, request);
        let limit = budget.map_or(usize::MAX, |budget| (budget / cost) as usize);

        beam.start_at(0, limit);
        // Excluded nodes widen the beam in the full graph, and the router's follows it.
        let router_width = router_width((width as f64 / gate.share) as usize);
        for layer in (1..self.layer_count()).rev().map(|layer| self.layer(layer)) {
            match eligible.masked {
                None => beam.search(&layer, &scorer, &Open, router_width)?,
                Some(_) => beam.search(&layer, &scorer, &gate.for_router(), router_width)?,
            }
        }
        if eligible.is_everything() {
            beam.search(&self.layer(0), &scorer, &Open, width)?;
        } else {
            beam.search(&self.layer(0), &scorer, &gate, width)?;
        }

        rows.clear();
        if beam.scored() <= limit && !gate.has_strayed(beam, request.k) {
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
