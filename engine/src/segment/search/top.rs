//! The best rows that one query has found so far.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use kithdb_formats::{KeyRef, memory};

use crate::{Result, budget};

/// A row whose true distance is known.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found<'a> {
    pub distance: f64,
    pub key: KeyRef<'a>,
    pub part: u32,
    pub row: u32,
}

/// The `k` nearest rows, with ties broken by key.
pub(crate) struct Top<'a> {
    k: usize,
    /// Nothing farther is wanted, however few rows are found.
    limit: f64,
    heap: BinaryHeap<Found<'a>>,
}

impl<'a> Top<'a> {
    /// `buffer` is an empty list to use.
    pub fn new(k: usize, limit: f64, buffer: Vec<Found<'a>>) -> Self {
        Self { k, limit, heap: buffer.into() }
    }

    pub fn k(&self) -> usize {
        self.k
    }

    /// A row farther than this cannot enter.
    #[inline]
    pub fn radius(&self) -> f64 {
        self.heap
            .peek()
            .filter(|_| self.heap.len() == self.k)
            .map_or(self.limit, |worst| worst.distance)
    }

    /// Makes room for the best of so many more `offers`, or fails for want of memory.
    #[inline]
    pub fn reserve(&mut self, offers: usize) -> Result<()> {
        let more = offers.min(self.k - self.heap.len());
        if more > self.heap.capacity() - self.heap.len() {
            let mut found = std::mem::take(&mut self.heap).into_vec();
            memory::reserve(&mut found, more).map_err(budget::exhausted)?;
            self.heap = found.into();
        }
        Ok(())
    }

    #[inline]
    pub fn offer(&mut self, found: Found<'a>) {
        if found.distance > self.limit {
            return;
        }
        if self.heap.len() < self.k {
            self.heap.push(found);
        } else if let Some(mut worst) = self.heap.peek_mut().filter(|worst| found < **worst) {
            *worst = found;
        }
    }

    pub fn into_sorted(self) -> Vec<Found<'a>> {
        let mut found = self.heap.into_vec();
        found.sort_unstable();
        found
    }
}

impl Ord for Found<'_> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.distance.total_cmp(&other.distance).then_with(|| self.key.cmp(&other.key))
    }
}

impl PartialOrd for Found<'_> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Found<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Found<'_> {}
