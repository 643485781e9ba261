//! The best nodes that a beam search has found so far.

use crate::kernels::{FLAG, Isa, blocks_for};

/// A node with its score, packed so that integer order is the order of scores, then of nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Scored(u64);

impl Scored {
    const EXPANDED: u64 = FLAG;
    const PASSING: u64 = 2;

    #[inline(always)]
    pub fn new(score: i32, node: u32) -> Self {
        Self(u64::from((score ^ i32::MIN) as u32) << 32 | u64::from(node) << 2)
    }

    #[inline(always)]
    pub fn node(self) -> u32 {
        self.0 as u32 >> 2
    }

    #[inline(always)]
    pub fn score(self) -> i32 {
        (self.0 >> 32) as i32 ^ i32::MIN
    }
}

/// A sorted array of the `width` best results, and of the nodes among them that only lead on.
#[derive(Default)]
pub(super) struct Pool {
    /// Sorted throughout. What lies beyond `len` is worse than everything before it.
    blocks: Vec<[u64; 8]>,
    len: usize,
    results: usize,
    width: usize,
    /// The most entries, results or not.
    capacity: usize,
    /// Every entry before this one has been expanded.
    cursor: usize,
}

impl Pool {
    pub fn reset(&mut self, width: usize, capacity: usize) {
        self.blocks.clear();
        self.blocks.resize(blocks_for(capacity), [u64::MAX; 8]);
        self.capacity = capacity;
        (self.len, self.results, self.width, self.cursor) = (0, 0, width, 0);
    }

    /// Makes room for more, and keeps the entries.
    pub fn widen(&mut self, width: usize, capacity: usize) {
        // What has fallen off the end would be taken for an entry when it is offered again.
        self.blocks.as_flattened_mut()[self.len..].fill(u64::MAX);
        self.blocks.resize(self.blocks.len().max(blocks_for(capacity)), [u64::MAX; 8]);
        (self.width, self.capacity) = (width, capacity);
    }

    /// Only a node that is better than this can enter.
    #[inline(always)]
    pub fn threshold(&self) -> Scored {
        let full = self.results == self.width || self.len == self.capacity;
        Scored(if full { self.blocks.as_flattened()[self.len - 1] } else { u64::MAX })
    }

    /// Adds up to `most` results to a pool that holds only results. Those that are not good enough
    /// fall off.
    #[inline(always)]
    pub fn insert_results(&mut self, isa: Isa, entries: impl Iterator<Item = Scored>, most: usize) {
        self.reserve(self.width.min(self.len + most));
        let new = isa.insert_all(&mut self.blocks, entries.map(|entry| entry.0), &mut self.cursor);
        self.len = self.width.min(self.len + new);
        self.results = self.len;
    }

    /// Adds a node that is better than the threshold: a result, or else one to pass through.
    #[inline(always)]
    pub fn insert(&mut self, isa: Isa, entry: Scored, is_result: bool) {
        self.reserve(self.len + 1);
        let entry = entry.0 | if is_result { 0 } else { Scored::PASSING };
        let Some(at) = isa.insert_sorted(&mut self.blocks, entry) else { return };
        self.cursor = self.cursor.min(at);
        self.len += 1;
        self.results += usize::from(is_result);
        let entries = self.blocks.as_flattened();
        let passing = |at: usize| entries[at] & Scored::PASSING != 0;
        while self.len > self.capacity
            || self.results > self.width
            || (self.results == self.width && passing(self.len - 1))
        {
            self.len -= 1;
            self.results -= usize::from(!passing(self.len));
        }
    }

    #[inline(always)]
    fn reserve(&mut self, entries: usize) {
        if entries > 8 * self.blocks.len() {
            self.blocks.resize(entries.div_ceil(8), [u64::MAX; 8]);
        }
    }

    /// The best node whose edges have not been followed, if it is among the `reach` best. It now
    /// counts as followed.
    #[inline(always)]
    pub fn next_to_expand(&mut self, reach: usize) -> Option<u32> {
        let node = self.peek().filter(|_| self.cursor < reach)?;
        self.blocks.as_flattened_mut()[self.cursor] |= Scored::EXPANDED;
        self.cursor += 1;
        Some(node)
    }

    /// The best node whose edges have not been followed.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u32> {
        let entries = &self.blocks.as_flattened()[..self.len];
        while entries.get(self.cursor)? & Scored::EXPANDED != 0 {
            self.cursor += 1;
        }
        Some(Scored(entries[self.cursor]).node())
    }

    /// Forgets which nodes have been expanded.
    pub fn reopen(&mut self) {
        self.blocks.as_flattened_mut()[..self.len]
            .iter_mut()
            .for_each(|entry| *entry &= !Scored::EXPANDED);
        self.cursor = 0;
    }

    /// The place of each result among the entries, counted from 1.
    pub fn places(&self) -> impl Iterator<Item = usize> + '_ {
        let entries = (1..).zip(&self.blocks.as_flattened()[..self.len]);
        entries.filter(|&(_, entry)| entry & Scored::PASSING == 0).map(|(place, _)| place)
    }

    /// The entries, results or not, best first.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = Scored> + DoubleEndedIterator + '_ {
        self.blocks.as_flattened()[..self.len].iter().map(|&entry| Scored(entry))
    }

    /// The results, best first.
    pub fn results(&self) -> impl Iterator<Item = Scored> + '_ {
        let entries = self.blocks.as_flattened()[..self.len].iter();
        entries
            .filter(|&entry| entry & Scored::PASSING == 0)
            .map(|entry| Scored(entry & !Scored::EXPANDED))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_without_room_drops_its_worst_even_if_that_is_a_result() {
        let mut pool = Pool::default();
        pool.reset(2, 3);
        for (score, is_result) in [(50, true), (1, false), (2, true), (3, false)] {
            pool.insert(Isa::best(), Scored::new(score, 0), is_result);
        }
        assert_eq!((pool.places().collect::<Vec<_>>(), pool.threshold().score()), (vec![2], 3));
    }

    #[test]
    fn nodes_that_only_lead_on_take_no_result_s_place() {
        let mut pool = Pool::default();
        pool.reset(2, 9);
        for (score, is_result) in [
            (50, true),
            (60, false),
            (-7, false),
            (40, true),
            (10, false),
            (30, true),
            (10, false),
            (30, true),
        ] {
            pool.insert(Isa::best(), Scored::new(score, score.unsigned_abs()), is_result);
        }
        assert_eq!(pool.results().map(Scored::score).collect::<Vec<_>>(), [30, 40]);
        assert_eq!(pool.threshold().score(), 40);
        assert_eq!(
            std::iter::from_fn(|| pool.next_to_expand(9)).collect::<Vec<_>>(),
            [7, 10, 30, 40]
        );
    }
}
