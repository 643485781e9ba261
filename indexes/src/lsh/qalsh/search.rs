//! Virtual rehashing: widening the windows until enough rows have collided.

use std::ops::Range;

use kithdb_formats::Result;

use super::lists::Lists;
use super::{Head, Qalsh, window_width};
use crate::codes::ByteCode;
use crate::kernels::Isa;
use crate::lsh::guarantee::{Hits, PROJECTION_ROUNDING, Ratio, STEP};
use crate::lsh::projection::check_positions;
use crate::lsh::{Collisions, Shortlist, is_over_budget};
use crate::space::CodeDistances;
use crate::{Account, Guarantee, Index, PointCheck, Proposal, Request, Scratch};

/// Rows that are nearer than this, in a space of unit scale, are as good as equal.
const LEAST_RADIUS: f64 = 1e-7;
/// The nominal nanoseconds of finding the query in a list, and of widening a window.
const SEEK_COST: u64 = 150;
const STEP_COST: u64 = 40;

#[derive(Default)]
struct QalshScratch {
    position: Vec<f32>,
    projection: Vec<f32>,
    code: ByteCode,
    windows: Vec<Window>,
    gaps: Vec<f32>,
    collisions: Collisions,
    /// The rows that have reached the threshold, and are not yet measured.
    frequent: Vec<u32>,
    shortlist: Shortlist,
    /// In its place, under a guarantee.
    hits: Hits,
}

/// The blocks of one list that have been counted, around the query's value.
#[derive(Clone, Copy)]
struct Window {
    centre: f32,
    start: usize,
    end: usize,
}

impl Window {
    fn at(centre: f32, fences: &[f32]) -> Self {
        let start = fences[1..].partition_point(|&fence| fence < centre);
        Self { centre, start, end: start }
    }

    /// How far the nearer of the two blocks outside is, and whether it is the one below. The gap
    /// is infinite once the list is used up.
    #[inline(always)]
    fn nearer(&self, fences: &[f32]) -> (f32, bool) {
        let gap = |exists: bool, gap: f32| if exists { gap.max(0.0) } else { f32::INFINITY };
        let below = gap(self.start > 0, self.centre - fences[self.start]);
        let above = gap(self.end + 1 < fences.len(), fences[self.end] - self.centre);
        (below.min(above), below < above)
    }

    /// Takes in blocks on one side, and returns them. A wide window takes several at a time, since
    /// long runs are cheaper to count and 3% more make no difference.
    #[inline(always)]
    fn grow(&mut self, is_below: bool, blocks: usize) -> Range<usize> {
        let (Self { start, end, .. }, stride) = (*self, 1 + (self.end - self.start) / 32);
        if is_below {
            self.start = start.saturating_sub(stride);
            self.start..start
        } else {
            self.end = blocks.min(end + stride);
            end..self.end
        }
    }
}

impl QalshScratch {
    /// The median gap of the lists that are not used up.
    fn median_gap(&mut self, lists: &Lists) -> Result<Option<f64>> {
        self.gaps.clear();
        for (list, window) in self.windows.iter().enumerate() {
            self.gaps
                .extend(Some(window.nearer(lists.fences(list)?).0).filter(|gap| gap.is_finite()));
        }
        self.gaps.sort_unstable_by(f32::total_cmp);
        Ok(self.gaps.get(self.gaps.len() / 2).map(|&gap| gap.into()))
    }
}

impl Qalsh {
    /// Goes round the lists once, widening each window on its nearer side if that is within
    /// `reach`. Returns the cost, which is zero if no window could grow.
    fn widen(&self, reach: f64, request: &Request<'_>, memory: &mut QalshScratch) -> Result<u64> {
        let (lists, threshold, mut cost) = (&self.lists, self.head.threshold as u8, 0);
        for (list, window) in memory.windows.iter_mut().enumerate() {
            let (gap, is_below) = window.nearer(lists.fences(list)?);
            if f64::from(gap) >= reach {
                continue;
            }
            let blocks = window.grow(is_below, lists.blocks);
            let next = if is_below { blocks.start.saturating_sub(1) } else { blocks.end };
            lists.prefetch(list, next);
            cost += STEP_COST;
            cost += memory.collisions.add(
                &lists.entries,
                lists.place(list, blocks),
                |row, count| {
                    if count == threshold && request.eligible.contains(row) {
                        memory.frequent.push(row);
                    }
                },
            )?;
        }
        Ok(cost)
    }

    /// Measures as many rows as the effort allows. `cost` has been spent already.
    fn spend_effort(
        &self,
        request: &Request<'_>,
        distances: &CodeDistances<'_>,
        mut cost: u64,
        memory: &mut QalshScratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        memory.shortlist.reset(request);
        let (ratio, half_width) = (self.head.ratio, window_width(self.head.ratio) / 2.0);
        // The paper stops at `ratio` times the radius. More effort must be able to go further.
        let slack = ratio * (request.k as f64 / request.effort as f64).sqrt();
        let mut radius = LEAST_RADIUS;
        while memory.shortlist.vacancies() > 0
            && !is_over_budget(request, cost)
            && memory.shortlist.kth_distance() >= slack * radius
            && let Some(gap) = memory.median_gap(&self.lists)?
        {
            radius *= ratio;
            while half_width * radius <= gap {
                radius *= ratio;
            }
            memory.frequent.clear();
            while memory.frequent.len() < memory.shortlist.vacancies()
                && !is_over_budget(request, cost)
            {
                match self.widen(half_width * radius, request, memory)? {
                    0 => break,
                    spent => cost += spent,
                }
            }
            cost += memory.shortlist.measure(distances, &memory.frequent)?;
        }
        Ok(memory.shortlist.propose(request, cost, rows))
    }

    /// Measures every row that collides often enough, until the windows are so wide that `guarantee` holds.
    fn keep(
        &self,
        Guarantee { ratio, probability }: Guarantee,
        request: &Request<'_>,
        distances: &CodeDistances<'_>,
        mut cost: u64,
        memory: &mut QalshScratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        /// From round to round. The rows that a round finds may spare the next.
        const GROWTH: f64 = 1.2;
        let ratio = Ratio::in_metric(ratio, &self.space, &memory.position, &mut memory.gaps);
        let stretch = self.head.stretch((1.0 - probability) / request.k as f64);
        let query_length = Isa::best().dot(&memory.position, &memory.position).sqrt();
        let needed = |kth: f64| {
            let radius = ratio.radius(kth);
            stretch * radius + PROJECTION_ROUNDING * (query_length + radius) + LEAST_RADIUS
        };
        let (mut reach, mut scored) = (0.0, 0);
        memory.hits.reset(request.k, self.space.shape.metric);
        while let Some(gap) = memory.median_gap(&self.lists)?
            && let enough = memory.hits.kth().map_or(f64::INFINITY, needed)
            && reach < enough
        {
            reach = enough.min(GROWTH * gap.max(reach).max(LEAST_RADIUS));
            memory.frequent.clear();
            while let spent @ 1.. = self.widen(reach, request, memory)? {
                cost += spent;
            }
            memory
                .frequent
                .chunks(STEP)
                .try_for_each(|step| memory.hits.measure(distances, step))?;
            scored += memory.frequent.len();
        }
        rows.clear();
        rows.extend(memory.hits.rows());
        Ok(Proposal { scored, cost: cost + scored as u64 * distances.cost() })
    }
}

impl Index for Qalsh {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let memory = scratch.of::<QalshScratch>();
        self.space.place_query(request.query, &mut memory.position);
        self.matrix.products(&memory.position, &mut memory.projection);
        memory.windows.clear();
        for (list, &centre) in memory.projection.iter().enumerate() {
            memory.windows.push(Window::at(centre, self.lists.fences(list)?));
        }
        let mut cost = self.matrix.cost() + SEEK_COST * u64::from(self.head.lists);
        cost += memory.collisions.reset(self.space.shape.rows);

        let mut code = std::mem::take(&mut memory.code);
        let distances = self.space.distances(request.codes, request.query, &mut code);
        let proposal = match request.guarantee {
            Some(guarantee) => self.keep(guarantee, request, &distances, cost, memory, rows),
            None => self.spend_effort(request, &distances, cost, memory, rows),
        };
        memory.code = code;
        proposal
    }

    fn account(&self, _: Proposal, scratch: &mut Scratch) -> Account {
        let QalshScratch { windows, collisions, .. } = scratch.of();
        let pages = self.lists.pages(windows.iter().map(|window| window.start..window.end));
        Account { examined: collisions.reaching(1), pages: Some(pages) }
    }

    fn check(&self) -> Result<()> {
        (0..self.matrix.len()).try_for_each(|list| self.lists.check(list))
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        Ok(Box::new(|first, points| {
            let (mut projection, mut all, lists) = (Vec::new(), Vec::new(), self.matrix.len());
            check_positions(&self.space, first, points, |_, position| {
                self.matrix.products(position, &mut projection);
                all.extend_from_slice(&projection);
                Ok(())
            })?;
            // List by list, so that the fences stay in the cache.
            (0..lists).try_for_each(|list| {
                let mut rows = (first..).zip(all.chunks(lists));
                rows.try_for_each(|(row, values)| self.lists.check_row(list, row, values[list]))
            })
        }))
    }

    fn describe(&self) -> String {
        let Head { ratio, lists, threshold } = self.head;
        format!("{lists} lists for ratio {ratio}, measuring after {threshold} collisions")
    }
}
