//! Searching and checking an `srs` index.

use std::array::from_fn;
use std::ops::RangeInclusive;

use kithdb_formats::Result;

use super::cursor::Cursor;
use super::stop::Stop;
use super::{Head, Srs};
use crate::codes::ByteCode;
use crate::lsh::guarantee::{Hits, STEP};
use crate::lsh::is_over_budget;
use crate::lsh::projection::check_positions;
use crate::{Account, Index, PointCheck, Proposal, Request, Scratch};

/// The nominal nanoseconds, for each row, of sorting, bracketing and testing.
const VISIT_COST: u64 = 30;

#[derive(Default)]
struct SrsScratch {
    position: Vec<f32>,
    buffer: Vec<f32>,
    code: ByteCode,
    cursor: Cursor,
    hits: Hits,
}

impl Srs {
    /// The test that ends the search, if any, and the fewest and the most rows to visit.
    fn rule(
        &self,
        request: &Request<'_>,
        SrsScratch { position, buffer, .. }: &mut SrsScratch,
    ) -> Option<(Stop, RangeInclusive<usize>)> {
        let (Head { ratio, limits, .. }, axes) = (self.head, self.tree.axes);
        if let Some(guarantee) = request.guarantee {
            let stop = Stop::guaranteeing(guarantee, request, &self.space, axes, position, buffer);
            return Some((stop, request.effort..=usize::MAX));
        }
        let most = limits.most_rows(self.space.shape.rows, request.k).max(request.effort);
        (ratio > 0.0).then(|| (Stop::new(axes, position, ratio, 1.0 - limits.confidence), 0..=most))
    }

    /// Measures rows in the order of their projections until `stop` is due.
    fn visit(
        &self,
        request: &Request<'_>,
        (stop, visits): (Stop, RangeInclusive<usize>),
        SrsScratch { code, cursor, hits, .. }: &mut SrsScratch,
    ) -> Result<Proposal> {
        let distances = self.space.distances(request.codes, request.query, code);
        let (mut scored, row_cost) = (0, distances.cost() + VISIT_COST);
        hits.reset(request.k, self.space.shape.metric);
        'search: while scored < *visits.end()
            && !is_over_budget(request, cursor.cost + scored as u64 * row_cost)
        {
            let count = (2 * scored).max(*visits.start()).max(4 * STEP);
            let batch =
                cursor.next(&self.tree, count.min(visits.end() - scored), request.eligible)?;
            if batch.is_empty() {
                break;
            }
            batch.sort_unstable();
            for (at, step) in batch.chunks(STEP).enumerate() {
                let is_due = |kth| stop.is_due(step[0].square(), kth);
                if scored >= *visits.start() && hits.kth().is_some_and(is_due) {
                    break 'search;
                }
                let soon = batch.iter().skip((at + 1) * STEP).take(STEP);
                soon.for_each(|found| distances.prefetch(found.row()));
                let rows: [u32; STEP] = from_fn(|at| step.get(at).map_or(0, |found| found.row()));
                hits.measure(&distances, &rows[..step.len()])?;
                scored += step.len();
            }
        }
        Ok(Proposal { scored, cost: scored as u64 * row_cost })
    }
}

impl Index for Srs {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let memory = scratch.of::<SrsScratch>();
        self.space.place_query(request.query, &mut memory.position);
        self.matrix.products(&memory.position, &mut memory.cursor.origin);
        memory.cursor.rewind(&self.tree);
        rows.clear();
        let mut proposal = Proposal::default();
        if let Some(rule) = self.rule(request, memory) {
            proposal = self.visit(request, rule, memory)?;
            rows.extend(memory.hits.rows());
        } else {
            let nearest = memory.cursor.next(&self.tree, request.effort, request.eligible)?;
            rows.extend(nearest.iter().map(|found| found.row()));
            proposal.scored = rows.len();
        }
        proposal.cost += self.matrix.cost() + memory.cursor.cost;
        if is_over_budget(request, proposal.cost) {
            rows.clear();
        }
        Ok(proposal)
    }

    fn account(&self, _: Proposal, scratch: &mut Scratch) -> Account {
        scratch.of::<SrsScratch>().cursor.account(&self.tree)
    }

    fn check(&self) -> Result<()> {
        self.tree.slots_by_row().and_then(|_| self.tree.check_boxes())
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        let slots = self.tree.slots_by_row()?;
        Ok(Box::new(move |first, points| {
            let mut projection = Vec::new();
            check_positions(&self.space, first, points, |row, position| {
                self.matrix.products(position, &mut projection);
                self.tree.check_slot(slots[row as usize] as usize, &projection)
            })
        }))
    }

    fn describe(&self) -> String {
        match self.head {
            Head { projections, ratio: 0.0, .. } => format!("{projections} projections"),
            Head { projections, ratio, limits } => format!(
                "{projections} projections, stopping at ratio {ratio} with confidence {:.3}",
                limits.confidence
            ),
        }
    }
}
