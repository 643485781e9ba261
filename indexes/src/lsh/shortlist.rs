//! The nearest of the rows that a search has measured.

use kithdb_formats::Result;

use crate::space::CodeDistances;
use crate::{Proposal, Request};

/// A row with a squared distance, packed so that integer order is that of distances, then of rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ranked(u64);

impl Ranked {
    pub const MAX: Self = Self(u64::MAX);

    #[inline(always)]
    pub fn new(square: f32, row: u32) -> Self {
        Self(u64::from(square.to_bits()) << 32 | u64::from(row))
    }

    #[inline(always)]
    pub fn row(self) -> u32 {
        self.0 as u32
    }

    /// The bits of the squared distance, which order as it does.
    #[inline(always)]
    pub fn bits(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline(always)]
    pub fn square(self) -> f32 {
        f32::from_bits(self.bits())
    }
}

pub(crate) fn is_over_budget(request: &Request<'_>, cost: u64) -> bool {
    request.budget.is_some_and(|budget| cost > budget)
}

/// Measures as many rows as a request's effort, and keeps the best few.
#[derive(Default)]
pub(crate) struct Shortlist {
    k: usize,
    effort: usize,
    scored: usize,
    /// Sorted. It is longer than k, since the distances are estimates.
    best: Vec<Ranked>,
}

impl Shortlist {
    pub fn reset(&mut self, request: &Request<'_>) {
        (self.k, self.effort, self.scored) = (request.k.max(1), request.effort, 0);
        self.best.clear();
    }

    /// How many more rows the effort allows.
    pub fn vacancies(&self) -> usize {
        self.effort - self.scored
    }

    /// Infinite until k rows are measured.
    pub fn kth_distance(&self) -> f64 {
        self.best.get(self.k - 1).map_or(f64::INFINITY, |kth| f64::from(kth.square()).sqrt())
    }

    /// Measures as many of `rows` as there is room for, and returns the cost.
    pub fn measure(&mut self, distances: &CodeDistances<'_>, rows: &[u32]) -> Result<u64> {
        const STEP: usize = 16;
        let (rows, mut squares) = (&rows[..rows.len().min(self.vacancies())], [0.0; STEP]);
        let (length, before) = (2 * self.k + 8 + self.effort / 64, self.best.len());
        let worst = self.best.get(length - 1).copied().unwrap_or(Ranked::MAX);
        rows.iter().take(STEP).for_each(|&row| distances.prefetch(row));
        for (at, step) in rows.chunks(STEP).enumerate() {
            rows.iter().skip((at + 1) * STEP).take(STEP).for_each(|&row| distances.prefetch(row));
            distances.measure(step, &mut squares[..step.len()])?;
            let ranked = step.iter().zip(squares).map(|(&row, square)| Ranked::new(square, row));
            self.best.extend(ranked.filter(|&found| found < worst));
        }
        if self.best.len() > before {
            if self.best.len() > length {
                self.best.select_nth_unstable(length);
                self.best.truncate(length);
            }
            self.best.sort_unstable();
        }
        self.scored += rows.len();
        Ok(rows.len() as u64 * distances.cost())
    }

    /// Replaces `rows` with the best, or with none if the search's `cost` is over the budget.
    pub fn propose(&self, request: &Request<'_>, cost: u64, rows: &mut Vec<u32>) -> Proposal {
        rows.clear();
        if !is_over_budget(request, cost) {
            rows.extend(self.best.iter().map(|found| found.row()));
        }
        Proposal { scored: self.scored, cost }
    }
}
