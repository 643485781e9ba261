//! The nodes that a beam search has met lately.
//!
//! A set with a bit for every node would miss the cache on a large graph. This table is small, and
//! so it forgets a few nodes. They get scored again, and the pool knows them.

use crate::kernels::{Isa, LANES};

/// The fewest slots, and so the number of low bits that a slot's position says about its node.
const EPOCHS: usize = 1024;

#[derive(Default)]
pub(super) struct Recent {
    /// A node, with the epoch mixed into its low bits, in the slot that those bits name.
    slots: Vec<u32>,
    mask: usize,
    epoch: u32,
}

/// A list of nodes with room behind it, so that it can be written and read in whole registers.
#[derive(Default)]
pub(super) struct NodeList {
    buffer: Vec<u32>,
    len: usize,
}

impl NodeList {
    #[inline(always)]
    pub fn nodes(&self) -> &[u32] {
        &self.buffer[..self.len]
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }
}

impl Recent {
    /// Forgets every node, and makes room for about `nodes` of them.
    pub fn reset(&mut self, nodes: usize) {
        let size = nodes.next_power_of_two().max(EPOCHS);
        self.epoch = (self.epoch + 1) % EPOCHS as u32;
        if self.epoch == 0 {
            self.slots.clear();
        }
        self.slots.resize(self.slots.len().max(size), u32::MAX);
        self.mask = size - 1;
    }

    pub fn can_hold(&self, nodes: usize) -> bool {
        nodes <= self.mask + 1
    }

    /// Appends to `fresh` those of `nodes` that are new. Whether a node is new is a coin toss, so a
    /// branch here would cost more than everything else.
    #[inline(always)]
    pub fn admit(&mut self, isa: Isa, nodes: &[u32], fresh: &mut NodeList) {
        if fresh.buffer.len() < fresh.len + nodes.len() + LANES {
            fresh.buffer.resize(fresh.len + nodes.len() + LANES, 0);
        }
        let (whole, rest) = nodes.as_chunks::<LANES>();
        for nodes in whole {
            self.admit_lanes(isa, nodes, fresh);
        }
        if let Some(&last) = rest.last() {
            let padded = std::array::from_fn(|lane| *rest.get(lane).unwrap_or(&last));
            self.admit_lanes(isa, &padded, fresh);
        }
    }

    #[inline(always)]
    fn admit_lanes(&mut self, isa: Isa, nodes: &[u32; LANES], fresh: &mut NodeList) {
        let slots = &mut self.slots[..=self.mask];
        let (mask, marks) = (slots.len() - 1, nodes.map(|node| node ^ self.epoch));
        let mut before = [0; LANES];
        for lane in 0..LANES {
            before[lane] = std::mem::replace(&mut slots[nodes[lane] as usize & mask], marks[lane]);
        }
        let new = isa.differing(&before, &marks);
        let buffer = fresh.buffer[fresh.len..].first_chunk_mut().expect("room was made");
        isa.compress(nodes, new, buffer);
        fresh.len += new.count_ones() as usize;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_is_new_once_in_each_search_whatever_the_table_s_size() {
        let (mut recent, mut fresh) = (Recent::default(), NodeList::default());
        let nodes: Vec<u32> = (0..37).map(|at| at * 4099).collect();
        for search in 0..3 * EPOCHS {
            recent.reset([10, 5000, 2000][search % 3]);
            fresh.clear();
            recent.admit(Isa::best(), &nodes[..20], &mut fresh);
            recent.admit(Isa::best(), &nodes, &mut fresh);
            assert_eq!(fresh.nodes(), nodes);
        }
    }
}
