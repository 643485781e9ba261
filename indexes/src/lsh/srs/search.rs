//! Searching and checking an `srs` index.

use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

use kithdb_formats::{MetricKind, Result};

use super::cursor::Cursor;
use super::stop::Stop;
use super::{Head, Srs};
use crate::buckets::{Ranked, is_over_budget};
use crate::codes::{ByteCode, SPHERE_ROUNDING};
use crate::lsh::projection::check_positions;
use crate::space::Ruler;
use crate::{Index, PointCheck, Proposal, Request, Scratch};

/// The rows that are measured together, between two tests of whether to stop.
const STEP: usize = 16;
/// The nominal nanoseconds, for each row, of sorting, bracketing and testing.
const VISIT_COST: u64 = 30;

#[derive(Default)]
struct Memory {
    position: Vec<f32>,
    buffer: Vec<f32>,
    code: ByteCode,
    cursor: Cursor,
    hits: Hits,
}

/// The visited rows that may be among the k nearest of them, whatever the errors of their codes.
#[derive(Default)]
struct Hits {
    k: usize,
    /// The bits of the k least upper bounds on a distance.
    uppers: BinaryHeap<u64>,
    /// Rows with the least that their distance can be.
    rows: Vec<(u32, f64)>,
}

impl Hits {
    fn reset(&mut self, k: usize) {
        self.k = k;
        self.uppers.clear();
        self.rows.clear();
    }

    /// At least k rows are within this distance.
    fn kth(&self) -> Option<f64> {
        self.uppers.peek().filter(|_| self.uppers.len() == self.k).map(|&bits| f64::from_bits(bits))
    }

    fn may_hold(&self, least: f64) -> bool {
        self.kth().is_none_or(|kth| least <= kth)
    }

    /// Measures up to [`STEP`] rows, whose points may be off by `rounding`.
    fn measure(&mut self, ruler: &Ruler<'_>, step: &[Ranked], rounding: f64) -> Result<()> {
        let (mut rows, mut dots) = ([0; STEP], [0; STEP]);
        rows.iter_mut().zip(step).for_each(|(row, found)| *row = found.row());
        let bounds = ruler.bracket(&rows[..step.len()], rounding, &mut dots[..step.len()])?;
        for (&row, (least, most)) in rows.iter().zip(bounds) {
            if self.may_hold(least) {
                self.rows.push((row, least));
                self.uppers.push(most.to_bits());
                if self.uppers.len() > self.k {
                    self.uppers.pop();
                }
            }
        }
        Ok(())
    }
}

impl Srs {
    /// The test that ends the search, if any, and the fewest and the most rows to visit.
    fn rule(
        &self,
        request: &Request<'_>,
        Memory { position, buffer, .. }: &mut Memory,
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
        Memory { code, cursor, hits, .. }: &mut Memory,
    ) -> Result<Proposal> {
        let ruler = self.space.ruler(request.codes, request.query, code);
        let rounding = match self.space.shape.metric {
            MetricKind::L2 | MetricKind::Dot => 0.0,
            MetricKind::Cosine => SPHERE_ROUNDING,
        };
        let (mut examined, row_cost) = (0, ruler.cost() + VISIT_COST);
        hits.reset(request.k);
        'search: while examined < *visits.end()
            && !is_over_budget(request, cursor.cost + examined as u64 * row_cost)
        {
            let count = (2 * examined).max(*visits.start()).max(4 * STEP);
            let batch =
                cursor.next(&self.tree, count.min(visits.end() - examined), request.eligible)?;
            if batch.is_empty() {
                break;
            }
            batch.sort_unstable();
            for (at, step) in batch.chunks(STEP).enumerate() {
                let is_due = |kth| stop.is_due(step[0].square(), kth);
                if examined >= *visits.start() && hits.kth().is_some_and(is_due) {
                    break 'search;
                }
                let soon = batch.iter().skip((at + 1) * STEP).take(STEP);
                soon.for_each(|found| ruler.prefetch(found.row()));
                hits.measure(&ruler, step, rounding)?;
                examined += step.len();
            }
        }
        Ok(Proposal { examined, cost: examined as u64 * row_cost })
    }
}

impl Index for Srs {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let memory = scratch.of::<Memory>();
        self.space.place_query(request.query, &mut memory.position);
        self.matrix.products(&memory.position, &mut memory.cursor.origin);
        memory.cursor.rewind(&self.tree);
        rows.clear();
        let mut proposal = Proposal::default();
        if let Some(rule) = self.rule(request, memory) {
            proposal = self.visit(request, rule, memory)?;
            let hits = memory.hits.rows.iter().filter(|hit| memory.hits.may_hold(hit.1));
            rows.extend(hits.map(|hit| hit.0));
        } else {
            let nearest = memory.cursor.next(&self.tree, request.effort, request.eligible)?;
            rows.extend(nearest.iter().map(|found| found.row()));
            proposal.examined = rows.len();
        }
        proposal.cost += self.matrix.cost() + memory.cursor.cost;
        if is_over_budget(request, proposal.cost) {
            rows.clear();
        }
        Ok(proposal)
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
