//! Edge lists under construction.

use kithdb_formats::{FormatError, MemoryBudget};
use rayon::prelude::*;

use super::beam::Edges;
use crate::Result;
use crate::buffer::Buffer;
use crate::kernels::prefetch_row;

/// A fixed number of slots for each node. A slot that names the node itself is free, and the free
/// slots come last.
pub(super) struct Adjacency {
    slots: Buffer<u32>,
    nodes: u32,
    width: usize,
}

/// The slots of one node.
pub(super) struct List<'a> {
    pub node: u32,
    slots: &'a mut [u32],
}

impl Adjacency {
    pub fn empty(nodes: u32, width: usize) -> Result<Self> {
        Self::empty_in(nodes, width, None)
    }

    /// In the scratch space of `spill`, if that is given.
    pub fn empty_in(nodes: u32, width: usize, spill: Option<&MemoryBudget>) -> Result<Self> {
        let slots = Buffer::zeroed_in(nodes as usize * width, spill)?;
        let mut adjacency = Self { slots, nodes, width };
        adjacency.lists().for_each(|mut list| list.set(&[]));
        Ok(adjacency)
    }

    pub fn of(&self, node: u32) -> &[u32] {
        in_use(self.slots_of(node), node)
    }

    #[inline(always)]
    pub fn slots_of(&self, node: u32) -> &[u32] {
        &self.slots[node as usize * self.width..][..self.width]
    }

    pub fn list(&mut self, node: u32) -> List<'_> {
        List { node, slots: &mut self.slots[node as usize * self.width..][..self.width] }
    }

    pub fn lists(&mut self) -> impl IndexedParallelIterator<Item = List<'_>> {
        let lists = self.slots.par_chunks_mut(self.width).enumerate();
        lists.map(|(node, slots)| List { node: node as u32, slots })
    }

    /// The lists of the nodes that `items` name, each with its run of items. `items` must be sorted
    /// by node. The lists are disjoint, so they can be changed in parallel with no locks.
    pub fn lists_for<'a, T>(
        &'a mut self,
        items: &'a [(u32, T)],
    ) -> Vec<(List<'a>, &'a [(u32, T)])> {
        let (mut rest, mut next) = (self.slots.chunks_mut(self.width), 0);
        let runs = items.chunk_by(|a, b| a.0 == b.0).map(|run| {
            let node = run[0].0;
            let slots = rest.nth((node - next) as usize).expect("the node exists");
            next = node + 1;
            (List { node, slots }, run)
        });
        runs.collect()
    }
}

impl List<'_> {
    pub fn neighbours(&self) -> &[u32] {
        in_use(self.slots, self.node)
    }

    pub fn capacity(&self) -> usize {
        self.slots.len()
    }

    pub fn set(&mut self, neighbours: &[u32]) {
        let (used, free) = self.slots.split_at_mut(neighbours.len());
        used.copy_from_slice(neighbours);
        free.fill(self.node);
    }

    /// Puts `neighbour` in the slot `at`, which is in use or the first free one.
    pub fn put(&mut self, at: usize, neighbour: u32) {
        self.slots[at] = neighbour;
    }

    pub fn prefetch(&self) {
        crate::kernels::prefetch(self.slots);
    }
}

/// The slots of `node` that are not free.
#[inline(always)]
pub(super) fn in_use(slots: &[u32], node: u32) -> &[u32] {
    &slots[..slots.iter().map(|&slot| u32::from(slot != node)).sum::<u32>() as usize]
}

impl Edges for Adjacency {
    fn nodes(&self) -> u32 {
        self.nodes
    }

    #[inline(always)]
    fn neighbours(&self, node: u32) -> Result<&[u32], FormatError> {
        Ok(in_use(self.slots_of(node), node))
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        prefetch_row(&self.slots, node, self.width);
    }
}
