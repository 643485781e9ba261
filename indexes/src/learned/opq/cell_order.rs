//! The multi-sequence walk: the cells of the grid by rising distance from a query.
//!
//! With each half's centres sorted by distance, a cell's distance rises along every line of the
//! grid. So a heap needs only the next cell of each line that has been reached. Empty cells, which
//! are most of them where the halves are correlated, cost one bit test and never enter it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use crate::bank::{rank, rank_all, unrank};

#[derive(Default)]
pub(super) struct CellOrder {
    /// For each half, its centres by rising distance.
    orders: [Vec<u64>; 2],
    /// Cells, each numbered by its places in the two orders, with 16 bits for each.
    heap: BinaryHeap<Reverse<u64>>,
    /// The lines that have been reached. A line is a place in the first order.
    lines: usize,
    cost: u64,
}

impl CellOrder {
    const SORT_COST: u64 = 8;
    const HEAP_COST: u64 = 25;

    /// Starts from the squared distances to each half's centres.
    pub fn start(&mut self, squares: &[Vec<f32>; 2]) {
        for (order, squares) in self.orders.iter_mut().zip(squares) {
            rank_all(squares, order);
            order.sort_unstable();
        }
        self.heap.clear();
        (self.lines, self.cost) = (0, 2 * Self::SORT_COST * squares[0].len() as u64);
    }

    /// The work so far, in the units of [`Proposal::cost`](crate::Proposal::cost).
    pub fn cost(&self) -> u64 {
        self.cost
    }

    /// The next cell whose bit in `filled` is set, with its squared distance. `coming` is told of
    /// each such cell when it enters the heap.
    #[inline]
    pub fn next(&mut self, filled: &[u64], coming: impl Fn(usize)) -> Option<(usize, f32)> {
        let Self { orders: [firsts, seconds], heap, lines, cost } = self;
        let cell_at = |line: usize, place: usize| {
            unrank(firsts[line]).1 as usize * seconds.len() + unrank(seconds[place]).1 as usize
        };
        let key_at = |line: usize, place: usize| {
            rank(unrank(firsts[line]).0 + unrank(seconds[place]).0, (line << 16 | place) as u32)
        };
        let mut seek = |line: usize, from: usize| {
            let is_filled = |cell: usize| filled[cell / 64] >> (cell % 64) & 1 == 1;
            let found = (from..seconds.len()).find(|&place| is_filled(cell_at(line, place)));
            *cost += Self::HEAP_COST + (found.unwrap_or(seconds.len()) - from) as u64;
            found.inspect(|&place| coming(cell_at(line, place))).map(|at| Reverse(key_at(line, at)))
        };

        while *lines < firsts.len() && heap.peek().is_none_or(|top| key_at(*lines, 0) < top.0) {
            heap.extend(seek(*lines, 0));
            *lines += 1;
        }
        let mut top = heap.peek_mut()?;
        let (square, places) = unrank(top.0);
        let (line, place) = (places as usize >> 16, places as usize & 0xffff);
        match seek(line, place + 1) {
            Some(next) => *top = next,
            None => _ = PeekMut::pop(top),
        }
        Some((cell_at(line, place), square))
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::testing::rng;

    #[test]
    fn every_filled_cell_comes_once_and_nearest_first() {
        let (mut rng, mut cell_order) = (rng(1), CellOrder::default());
        for (centres, share) in [(1, 1.0), (9, 1.0), (40, 0.5), (40, 0.02), (5, 0.0)] {
            // Small whole numbers, so that there are ties.
            let squares: [Vec<f32>; 2] =
                [(); 2].map(|()| (0..centres).map(|_| rng.random_range(0..30) as f32).collect());
            let (mut filled, mut expected) = (vec![0u64; 25], Vec::new());
            for cell in (0..centres * centres).filter(|_| rng.random_bool(share)) {
                filled[cell / 64] |= 1 << (cell % 64);
                expected.push((cell, squares[0][cell / centres] + squares[1][cell % centres]));
            }
            cell_order.start(&squares);
            let mut found = Vec::from_iter(std::iter::from_fn(|| cell_order.next(&filled, |_| ())));
            assert!(found.is_sorted_by_key(|&(_, square)| square));
            found.sort_by_key(|&(cell, _)| cell);
            assert_eq!(found, expected);
        }
    }
}
