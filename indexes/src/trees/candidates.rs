//! The rows of the leaves that a search has reached, and the best among them.

use std::collections::BinaryHeap;

use kithdb_formats::Result;

use crate::space::CodeDistances;
use crate::visited::Visited;
use crate::{Eligible, Request};

/// Fewer rows than this wait for company before they are measured.
const BATCH: usize = 16;

#[derive(Default)]
pub(super) struct Candidates {
    seen: Visited,
    /// Rows whose codes are on their way from memory.
    waiting: Vec<u32>,
    squares: Vec<f32>,
    /// The bits of a squared distance above a row, for the `capacity` nearest.
    best: BinaryHeap<u64>,
    capacity: usize,
    /// The distinct, eligible rows that were taken.
    pub count: usize,
    /// No row that is farther than this will be proposed.
    pub radius: f32,
}

impl Candidates {
    pub fn reset(&mut self, request: &Request<'_>, rows: u32) {
        self.seen.reset(rows);
        self.waiting.clear();
        self.best.clear();
        // The capacity grows with the effort, for data whose neighbours the codes cannot tell apart.
        self.capacity = 2 * request.k + 8 + request.effort / 32;
        (self.count, self.radius) = (0, f32::INFINITY);
    }

    /// Starts loading the new ones among `rows`, and meanwhile measures earlier ones.
    #[inline]
    pub fn take(
        &mut self,
        rows: &[u32],
        eligible: Eligible<'_>,
        distances: &CodeDistances<'_>,
    ) -> Result<()> {
        let (known, ready) = (self.seen.nodes().len(), self.waiting.len());
        self.seen.extend(rows);
        for &row in self.seen.nodes()[known..].iter().filter(|&&row| eligible.contains(row)) {
            distances.prefetch(row);
            self.waiting.push(row);
        }
        self.count += self.waiting.len() - ready;
        if ready >= BATCH { self.measure(ready, distances) } else { Ok(()) }
    }

    /// Adds the best rows to `rows`.
    pub fn finish(&mut self, distances: &CodeDistances<'_>, rows: &mut Vec<u32>) -> Result<()> {
        self.measure(self.waiting.len(), distances)?;
        rows.extend(self.best.iter().map(|&entry| entry as u32));
        Ok(())
    }

    fn measure(&mut self, count: usize, distances: &CodeDistances<'_>) -> Result<()> {
        self.squares.resize(count, 0.0);
        distances.measure(&self.waiting[..count], &mut self.squares)?;
        for (row, square) in self.waiting.drain(..count).zip(&self.squares) {
            let entry = u64::from(square.to_bits()) << 32 | u64::from(row);
            if self.best.len() < self.capacity {
                self.best.push(entry);
            } else if let Some(mut worst) = self.best.peek_mut().filter(|worst| entry < **worst) {
                *worst = entry;
            }
        }
        if let Some(worst) = self.best.peek().filter(|_| self.best.len() == self.capacity) {
            self.radius = f32::from_bits((worst >> 32) as u32).sqrt();
        }
        Ok(())
    }
}
