/// The nodes that one search has met, in the order it met them.
#[derive(Default)]
pub(crate) struct Visited {
    bits: Vec<u64>,
    /// The first `len` are the nodes; the rest is room, so that adding needs no branch.
    nodes: Vec<u32>,
    len: usize,
}

impl Visited {
    /// Forgets every node, and makes room for those of a graph of `nodes` nodes.
    pub fn reset(&mut self, nodes: u32) {
        for &node in &self.nodes[..self.len] {
            self.bits[node as usize / 64] = 0;
        }
        self.len = 0;
        self.bits.resize(self.bits.len().max(nodes.div_ceil(64) as usize), 0);
    }

    #[inline(always)]
    pub fn nodes(&self) -> &[u32] {
        &self.nodes[..self.len]
    }

    /// Adds those of `nodes` that are new. Whether a node is new is a coin toss, so a branch here
    /// would cost more than everything else.
    #[inline(always)]
    pub fn extend(&mut self, nodes: &[u32]) {
        if self.nodes.len() < self.len + nodes.len() {
            self.nodes.resize(2 * (self.len + nodes.len()), 0);
        }
        let (bits, spare) = (&mut self.bits[..], &mut self.nodes[self.len..]);
        let mut added = 0;
        for &node in nodes {
            let word = &mut bits[node as usize / 64];
            spare[added] = node;
            added += (!*word >> (node % 64) & 1) as usize;
            *word |= 1 << (node % 64);
        }
        self.len += added;
    }
}
