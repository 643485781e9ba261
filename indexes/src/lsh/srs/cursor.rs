//! Exact nearest neighbours in the tree, a batch at a time.
//!
//! Nodes are opened nearest first. Most rows of an opened leaf are never wanted, so they go into no
//! heap: the leaf's distances are kept, and each batch sifts them again with a vector comparison.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use kithdb_formats::{Result, set_bits};

use super::tree::{Coordinates, FAN_OUT, LEAF_ROWS, Spans, Tree};
use crate::kernels::{Isa, fetch_cost, prefetch_row};
use crate::lsh::Ranked;
use crate::lsh::pages::pages_under;
use crate::{Account, Eligible};

/// The nominal nanoseconds of a push onto the heap, of a pop, and of keeping a row for a batch.
const PUSH_COST: u64 = 6;
const POP_COST: u64 = 50;
const KEEP_COST: u64 = 10;
/// A waiting node is numbered with its level above these bits.
const NODE_BITS: u32 = 28;

/// A place in the sequence of eligible rows by projected distance.
#[derive(Default)]
pub(super) struct Cursor {
    /// The projection of the query.
    pub origin: Vec<f32>,
    pub cost: u64,
    waiting: BinaryHeap<Reverse<Ranked>>,
    /// Each opened leaf, with the squared distances of its rows.
    opened: Vec<(usize, [f32; LEAF_ROWS])>,
    /// Where the boxes of each opened branch's children are.
    branches: Vec<usize>,
    batch: Batch,
}

/// The `count` least of the rows after `last`, among those seen so far.
#[derive(Default)]
struct Batch {
    rows: Vec<Ranked>,
    count: usize,
    last: Option<Ranked>,
    /// Once `count` rows are held, no greater one can be among the least.
    ceiling: Ranked,
}

impl Cursor {
    /// Goes back to before the row that is nearest to `origin`.
    pub fn rewind(&mut self, tree: &Tree) {
        self.waiting.clear();
        self.waiting.push(Reverse(Ranked::new(0.0, (tree.height() as u32) << NODE_BITS)));
        self.opened.clear();
        self.branches.clear();
        (self.cost, self.batch.last) = (0, None);
    }

    /// What it has read since it was rewound.
    pub fn account(&self, tree: &Tree) -> Account {
        let run = |at: usize, width: usize| at * width..(at + 1) * width;
        let leaves = self.opened.iter().map(|&(leaf, _)| leaf);
        let slots = leaves
            .clone()
            .map(|leaf| leaf * LEAF_ROWS..tree.rows.len().min((leaf + 1) * LEAF_ROWS));
        let pages = pages_under::<Coordinates>(leaves.map(|leaf| run(leaf, tree.axes)))
            + pages_under::<u32>(slots.clone())
            + pages_under::<Spans>(self.branches.iter().map(|&group| run(group, tree.axes)));
        Account { examined: slots.map(|slots| slots.len()).sum(), pages: Some(pages) }
    }

    /// The next `count` rows, or all that are left, in no order.
    pub fn next(
        &mut self,
        tree: &Tree,
        count: usize,
        eligible: Eligible<'_>,
    ) -> Result<&mut [Ranked]> {
        self.batch.rows.clear();
        (self.batch.count, self.batch.ceiling) = (count.max(1), Ranked::MAX);
        Isa::best().vectorize(
            #[inline(always)]
            || self.fill(tree, eligible),
        )?;
        self.batch.trim();
        self.batch.last = self.batch.rows.iter().copied().max().or(self.batch.last);
        Ok(&mut self.batch.rows)
    }

    #[inline(always)]
    fn fill(&mut self, tree: &Tree, eligible: Eligible<'_>) -> Result<()> {
        for (leaf, squares) in &self.opened {
            self.cost += self.batch.sift(tree, *leaf, squares, eligible)?;
        }
        while let Some(&Reverse(next)) = self.waiting.peek()
            && next.bits() <= self.batch.ceiling.bits()
        {
            self.waiting.pop();
            self.cost += POP_COST + fetch_cost(2 * tree.axes);
            // Only a leaf's number is low enough to name a row of these sections.
            if let Some(Reverse(soon)) = self.waiting.peek() {
                prefetch_row(tree.leaves.unverified(), soon.row(), tree.axes);
                prefetch_row(tree.rows.unverified(), soon.row(), LEAF_ROWS);
            }
            let node = (next.row() % (1 << NODE_BITS)) as usize;
            match next.row() >> NODE_BITS {
                0 => self.open_leaf(tree, node, eligible)?,
                level => self.open_branch(tree, level, node)?,
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn open_leaf(&mut self, tree: &Tree, leaf: usize, eligible: Eligible<'_>) -> Result<()> {
        let mut squares = [0.0; LEAF_ROWS];
        for (along, &x) in tree.leaves.row(leaf, tree.axes)?.iter().zip(&self.origin) {
            squares.iter_mut().zip(along).for_each(|(square, y)| *square += (x - y) * (x - y));
        }
        self.cost += self.batch.sift(tree, leaf, &squares, eligible)?;
        self.opened.push((leaf, squares));
        Ok(())
    }

    #[inline(always)]
    fn open_branch(&mut self, tree: &Tree, level: u32, node: usize) -> Result<()> {
        let (children, squares) = tree.measure_children(level as usize, node, &self.origin)?;
        self.branches.push(tree.group_of(level as usize, node));
        let first = ((level - 1) << NODE_BITS) + (node * FAN_OUT) as u32;
        for (child, &square) in (first..).zip(&squares[..children]) {
            self.waiting.push(Reverse(Ranked::new(square, child)));
        }
        self.cost += children as u64 * PUSH_COST;
        Ok(())
    }
}

impl Batch {
    /// Takes the rows of `leaf` that may belong to the batch, and returns the cost.
    #[inline(always)]
    fn sift(
        &mut self,
        tree: &Tree,
        leaf: usize,
        squares: &[f32; LEAF_ROWS],
        eligible: Eligible<'_>,
    ) -> Result<u64> {
        let (low, high) = (self.last.map_or(0, Ranked::bits), self.ceiling.bits());
        let mut marks = 0u32;
        for (lane, square) in squares.iter().enumerate() {
            marks |= u32::from((low <= square.to_bits()) & (square.to_bits() <= high)) << lane;
        }
        let first = leaf * LEAF_ROWS;
        marks &= !u32::MAX.unbounded_shl((tree.rows.len() - first) as u32);
        for lane in set_bits(marks.into()) {
            let found = Ranked::new(squares[lane as usize], tree.row_in(first + lane as usize)?);
            if Some(found) > self.last && eligible.contains(found.row()) {
                self.rows.push(found);
            }
        }
        if self.rows.len() > self.count.saturating_add(self.count / 2) {
            self.trim();
        }
        Ok(3 + u64::from(marks.count_ones()) * KEEP_COST)
    }

    fn trim(&mut self) {
        if self.rows.len() > self.count {
            self.ceiling = *self.rows.select_nth_unstable(self.count - 1).1;
            self.rows.truncate(self.count);
        }
    }
}
