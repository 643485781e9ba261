//! Every node that a beam search has scored, in order, so that it can go on with a wider beam.

use crate::kernels::LANES;

#[derive(Default)]
pub(super) struct Trace {
    nodes: Vec<u32>,
    scores: Vec<i32>,
}

impl Trace {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.scores.clear();
    }

    /// Adds `nodes`, whose scores are the first of `scores`.
    #[inline(always)]
    pub fn extend(&mut self, nodes: &[u32], scores: &[i32]) {
        self.nodes.extend_from_slice(nodes);
        self.scores.extend_from_slice(&scores[..nodes.len()]);
    }

    pub fn nodes(&self) -> &[u32] {
        &self.nodes
    }

    pub fn scores(&self) -> &[i32] {
        &self.scores
    }

    /// The nodes, a register at a time. The scores of the last block are padded.
    #[inline(always)]
    pub fn blocks(&self) -> impl DoubleEndedIterator<Item = (&[u32], [i32; LANES])> {
        let (whole, rest) = self.scores.as_chunks::<LANES>();
        let last = std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(i32::MAX));
        let block = move |(at, nodes)| (nodes, whole.get(at).copied().unwrap_or(last));
        self.nodes.chunks(LANES).enumerate().map(block)
    }
}
