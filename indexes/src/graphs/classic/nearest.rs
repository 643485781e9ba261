//! The nearest rows that NN-descent has found so far for each row.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::{Pod, Zeroable};
use parking_lot::Mutex;
use rayon::prelude::*;

use crate::buffer::Buffer;

/// A neighbour, packed so that integer order is the order of scores, then of rows. The last bit says
/// that it is new: it has yet to be introduced to the other neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Entry(u64);

impl Entry {
    /// `score` must not be negative.
    #[inline(always)]
    pub fn new(score: i32, row: u32) -> Self {
        Self((score as u64) << 32 | u64::from(row) << 1 | 1)
    }

    pub fn score(self) -> i32 {
        (self.0 >> 32) as i32
    }

    pub fn row(self) -> u32 {
        self.0 as u32 >> 1
    }

    pub fn is_new(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn age(&mut self) {
        self.0 &= !1;
    }

    /// Whether this is the better of the two, new or not.
    #[inline(always)]
    pub fn is_before(self, other: Self) -> bool {
        self.0 | 1 < other.0 | 1
    }
}

/// For each row, a sorted list of distinct other rows.
pub(super) struct Nearest {
    entries: Buffer<Entry>,
    width: usize,
    /// How many of a list's entries are the result. Any others only help to find those.
    pub wanted: usize,
}

impl Nearest {
    pub fn zeroed(rows: u32, width: usize, wanted: usize) -> io::Result<Self> {
        Ok(Self { entries: Buffer::zeroed(rows as usize * width)?, width, wanted })
    }

    /// The neighbours of `row`, nearest first.
    pub fn of(&self, row: u32) -> &[Entry] {
        &self.list(row)[..self.wanted]
    }

    pub fn list(&self, row: u32) -> &[Entry] {
        &self.entries[row as usize * self.width..][..self.width]
    }

    pub fn lists(&mut self) -> impl IndexedParallelIterator<Item = &mut [Entry]> {
        self.entries.par_chunks_mut(self.width)
    }

    /// The share of the wanted entries that are new.
    pub fn new_share(&self) -> f64 {
        let count = |list: &[Entry]| list[..self.wanted].iter().filter(|e| e.is_new()).count();
        let new: usize = self.entries.par_chunks(self.width).map(count).sum();
        new as f64 / (self.entries.len() / self.width * self.wanted) as f64
    }

    pub fn inboxes(&mut self) -> Inboxes<'_> {
        let inbox = |list: &mut [Entry]| AtomicU64::new(list[list.len() - 1].0);
        Inboxes {
            limits: self.lists().map(inbox).collect(),
            lists: self.lists().map(Mutex::new).collect(),
        }
    }
}

/// The lists, open to offers from any thread.
pub(super) struct Inboxes<'a> {
    lists: Vec<Mutex<&'a mut [Entry]>>,
    /// The last entry of each list. It only falls, so a stale one costs no more than a vain offer.
    limits: Vec<AtomicU64>,
}

impl Inboxes<'_> {
    /// What an entry must come before to get into the list of `row`.
    pub fn limit(&self, row: u32) -> Entry {
        Entry(self.limits[row as usize].load(Relaxed))
    }

    /// Puts `entry` into the list of `row` if it is good enough, and returns the new limit.
    pub fn offer(&self, row: u32, entry: Entry) -> Entry {
        let list = &mut **self.lists[row as usize].lock();
        let (at, last) = (list.partition_point(|held| held.is_before(entry)), list.len() - 1);
        if at <= last && entry.is_before(list[at]) && entry.row() != row {
            // A distance can differ in its last bit with the end that it is measured from. Keeping
            // the lesser makes the order of the offers irrelevant.
            let evicted = list.iter().position(|held| held.row() == entry.row()).unwrap_or(last);
            if at <= evicted {
                list.copy_within(at..evicted, at + 1);
                list[at] = entry;
                self.limits[row as usize].store(list[last].0, Relaxed);
            }
        }
        list[last]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_ends_the_same_in_any_order_of_offers() {
        let mut offers = [(5, 7), (4, 7), (20, 2), (1, 0), (25, 9), (20, 1)];
        for turn in 0..12 {
            let mut nearest = Nearest::zeroed(1, 3, 3).unwrap();
            nearest
                .entries
                .copy_from_slice(&[(20, 2), (30, 3), (40, 4)].map(|(s, r)| Entry::new(s, r)));
            nearest.entries.iter_mut().for_each(Entry::age);
            if turn == 6 {
                offers.reverse()
            } else {
                offers.rotate_left(1)
            }
            let inboxes = nearest.inboxes();
            for (score, row) in offers {
                inboxes.offer(0, Entry::new(score, row));
            }
            let held =
                nearest.of(0).iter().map(|entry| (entry.score(), entry.row(), entry.is_new()));
            assert_eq!(Vec::from_iter(held), [(4, 7, true), (20, 1, true), (20, 2, false)]);
        }
    }
}
