//! The nodes that a search has yet to open, over all the trees.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

#[derive(Default)]
pub(super) struct Frontier {
    /// The descents that are under way. They need no place in the queue.
    followed: VecDeque<(f32, u32)>,
    /// A key above a node, so that integer order is the order of keys.
    queue: BinaryHeap<Reverse<i64>>,
}

impl Frontier {
    /// Starts at the roots, with a key below every other.
    pub fn reset(&mut self, trees: u32) {
        self.followed.clear();
        self.queue.clear();
        (0..trees).for_each(|root| self.defer(f32::MIN, root));
    }

    /// Goes on to `node` before anything that was deferred.
    #[inline]
    pub fn follow(&mut self, key: f32, node: u32) {
        self.followed.push_back((key, node));
    }

    #[inline]
    pub fn defer(&mut self, key: f32, node: u32) {
        self.queue.push(Reverse(i64::from(flip(key.to_bits() as i32)) << 32 | i64::from(node)));
    }

    /// The next key and node, passing over those whose key is not `wanted`. If a key is not, then
    /// no higher one may be.
    #[inline]
    pub fn next(&mut self, wanted: impl Fn(f32) -> bool) -> Option<(f32, u32)> {
        while let Some((key, node)) = self.followed.pop_front() {
            if wanted(key) {
                return Some((key, node));
            }
        }
        let Reverse(entry) = self.queue.pop()?;
        let key = f32::from_bits(flip((entry >> 32) as i32) as u32);
        wanted(key).then_some((key, entry as u32))
    }
}

/// Turns a float's bits into an integer that orders as the float does, and back.
#[inline]
fn flip(bits: i32) -> i32 {
    bits ^ (bits >> 31 & i32::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn descents_come_first_and_then_the_lowest_key() {
        let mut frontier = Frontier::default();
        frontier.reset(1);
        for (key, node) in [(2.0, 1), (-0.5, u32::MAX), (0.0, 3), (-3.0, 4), (9.0, 5)] {
            frontier.defer(key, node);
        }
        frontier.follow(8.0, 6);
        frontier.follow(4.0, 7);
        assert_eq!(
            Vec::from_iter(std::iter::from_fn(|| frontier.next(|key| key < 5.0))),
            [(4.0, 7), (f32::MIN, 0), (-3.0, 4), (-0.5, u32::MAX), (0.0, 3), (2.0, 1)]
        );
    }
}
