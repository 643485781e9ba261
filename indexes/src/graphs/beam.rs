//! Beam search: follow the edges of the best nodes until none of them leads to a better one.
//!
//! The time goes into waiting for memory. So the search always has two steps in flight: it requests
//! the codes of one node's neighbours while it scores those of the node before.

use kithdb_formats::{Result, set_bits};

use super::pool::{Pool, Scored};
use super::recent::{NodeList, Recent};
use super::trace::Trace;
use crate::kernels::{Isa, LANES};

/// The edges of a graph.
pub(super) trait Edges {
    fn nodes(&self) -> u32;

    /// The neighbours of `node`, all below `nodes()`.
    fn neighbours(&self, node: u32) -> Result<&[u32]>;

    /// The same, perhaps padded with `node` itself. Lists of one length spare a search branches.
    #[inline(always)]
    fn slots(&self, node: u32) -> Result<&[u32]> {
        self.neighbours(node)
    }

    fn prefetch(&self, node: u32);
}

/// One query's view of the nodes.
pub(super) trait Scorer {
    /// Scores `nodes`; less is nearer.
    fn score(&self, nodes: &[u32], scores: &mut [i32]) -> Result<()>;

    fn prefetch(&self, node: u32);

    /// Scores `nodes`, and starts loading those `ahead`.
    #[inline(always)]
    fn score_and_prefetch(&self, nodes: &[u32], scores: &mut [i32], ahead: &[u32]) -> Result<()> {
        ahead.iter().for_each(|&node| self.prefetch(node));
        self.score(nodes, scores)
    }
}

/// What a search may do with each node.
pub(super) trait Gate {
    /// Whether every node is a result, so that `node_use` need not be asked.
    const IS_OPEN: bool = false;

    fn node_use(&self, node: u32) -> Result<NodeUse>;

    /// The most nodes to keep while looking for `width` results.
    fn capacity(&self, width: usize) -> usize;

    fn prefetch(&self, node: u32);
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum NodeUse {
    Result,
    /// Its edges are followed, but it is not returned.
    Passage,
    /// As if it were not there.
    Absent,
}

/// The gate that lets every node be a result.
pub(super) struct Open;

impl Gate for Open {
    const IS_OPEN: bool = true;

    fn node_use(&self, _: u32) -> Result<NodeUse> {
        Ok(NodeUse::Result)
    }

    fn capacity(&self, width: usize) -> usize {
        width
    }

    #[inline(always)]
    fn prefetch(&self, _: u32) {}
}

/// A search, and the memory that it reuses.
#[derive(Default)]
pub(super) struct Beam {
    pool: Pool,
    recent: Recent,
    seeds: Vec<u32>,
    /// The nodes whose codes were requested by the last step, and by this one.
    arriving: NodeList,
    fresh: NodeList,
    scores: Vec<[i32; LANES]>,
    /// The nodes scored since [`start_at`](Self::start_at), and the most that may be.
    scored: usize,
    limit: usize,
    /// Every node scored, if the search may be [`widen`](Self::widen)ed.
    trace: Trace,
    is_traced: bool,
}

impl Beam {
    /// Begins a search whose only result so far is `entry`, and which may score `limit` nodes.
    pub fn start_at(&mut self, entry: u32, limit: usize) {
        self.start_among(&[entry], limit);
    }

    /// The same with several `entries`, which must be distinct.
    pub fn start_among(&mut self, entries: &[u32], limit: usize) {
        self.pool.reset(entries.len(), entries.len());
        let scored = entries.iter().map(|&entry| Scored::new(0, entry));
        self.pool.insert_results(Isa::best(), scored, entries.len());
        (self.scored, self.limit, self.is_traced) = (0, limit, false);
    }

    /// Makes the search that has just been started remember what it scores.
    pub fn keep_trace(&mut self) {
        self.trace.clear();
        self.is_traced = true;
    }

    /// The scores of the nodes met, in the order of their meeting.
    pub fn trace(&self) -> &[i32] {
        self.trace.scores()
    }

    /// The best nodes found, best first, with those that only lead on.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = Scored> + DoubleEndedIterator + '_ {
        self.pool.entries()
    }

    /// The best nodes found, best first.
    pub fn results(&self) -> impl Iterator<Item = Scored> + '_ {
        self.pool.results()
    }

    /// Whether the search ran into its limit.
    pub fn was_cut_off(&self) -> bool {
        self.scored > self.limit
    }

    /// The number of nodes scored.
    pub fn scored(&self) -> usize {
        self.scored
    }

    /// For each result, best first, its place among all the nodes found, counted from 1.
    pub fn places(&self) -> impl Iterator<Item = usize> + '_ {
        self.pool.places()
    }

    /// Searches `edges` for the `width` best nodes, setting out from the results so far.
    pub fn search(
        &mut self,
        edges: &impl Edges,
        scorer: &impl Scorer,
        gate: &impl Gate,
        width: usize,
    ) -> Result<()> {
        self.set_out(edges.nodes(), width, gate.capacity(width));
        self.run(Isa::best(), edges, scorer, gate, None)
    }

    /// The same with a slot for every node, so that none is scored twice. A graph whose degree has no
    /// bound needs that: the lists of its hubs would push each other out of a smaller table.
    pub fn search_forgetting_none(
        &mut self,
        edges: &impl Edges,
        scorer: &impl Scorer,
        gate: &impl Gate,
        width: usize,
    ) -> Result<()> {
        self.set_out_with_table(edges.nodes() as usize, width, gate.capacity(width));
        self.run(Isa::best(), edges, scorer, gate, None)
    }

    /// Takes [`step`](Self::step)s until there is no more to do.
    pub fn run(
        &mut self,
        isa: Isa,
        edges: &impl Edges,
        scorer: &impl Scorer,
        gate: &impl Gate,
        reach: Option<usize>,
    ) -> Result<()> {
        isa.vectorize(
            #[inline(always)]
            || {
                while self.step(isa, edges, scorer, gate, reach)? {}
                Ok(())
            },
        )
    }

    /// Readies the [`step`](Self::step)s of such a search, in a graph of `nodes` nodes.
    pub fn set_out(&mut self, nodes: u32, width: usize, capacity: usize) {
        self.set_out_with_table(expected_nodes(capacity, nodes), width, capacity);
    }

    fn set_out_with_table(&mut self, slots: usize, width: usize, capacity: usize) {
        self.seeds.clear();
        self.seeds.extend(self.pool.results().map(Scored::node));
        self.pool.reset(width, capacity);
        self.recent.reset(slots);
        self.arriving.clear();
        self.recent.admit(Isa::best(), &self.seeds, &mut self.arriving);
    }

    /// Gives a traced search that has come to its end a wider beam, and fills that with the best of
    /// the nodes that it had to let go. It can then take more steps, and scores nothing twice.
    pub fn widen(&mut self, isa: Isa, nodes: u32, gate: &impl Gate, width: usize) -> Result<()> {
        let (let_go, capacity) = (self.pool.threshold().score(), gate.capacity(width));
        self.pool.widen(width, capacity);
        isa.vectorize(
            #[inline(always)]
            || {
                if !self.recent.can_hold(expected_nodes(capacity, nodes)) {
                    // Twice what it takes, so that the next widenings find room.
                    self.recent.reset(expected_nodes(2 * capacity, nodes));
                    for nodes in self.trace.nodes().chunks(4 * LANES) {
                        self.fresh.clear();
                        self.recent.admit(isa, nodes, &mut self.fresh);
                    }
                }
                // Backwards, as the later nodes are the better ones and soon keep the rest out.
                for (nodes, scores) in self.trace.blocks().rev() {
                    let kept = isa.at_most(&scores, let_go.saturating_sub(1));
                    let entering = isa.at_most(&scores, self.pool.threshold().score()) & !kept;
                    let entering = u64::from(entering) & u64::MAX >> (64 - nodes.len());
                    if entering != 0 {
                        let entry = |at: u32| Scored::new(scores[at as usize], nodes[at as usize]);
                        offer(&mut self.pool, isa, gate, set_bits(entering).map(entry), LANES)?;
                    }
                }
                Ok(())
            },
        )
    }

    /// Scores `node` if it is new to a traced search, as if an edge had led to it.
    pub fn meet(&mut self, scorer: &impl Scorer, gate: &impl Gate, node: u32) -> Result<()> {
        let (isa, mut scores) = (Isa::best(), [0]);
        self.fresh.clear();
        self.recent.admit(isa, &[node], &mut self.fresh);
        if self.fresh.nodes().is_empty() {
            return Ok(());
        }
        scorer.score(&[node], &mut scores)?;
        self.trace.extend(&[node], &scores);
        self.scored += 1;
        let entry = Some(Scored::new(scores[0], node)).filter(|&it| it < self.pool.threshold());
        offer(&mut self.pool, isa, gate, entry.into_iter(), 1)
    }

    /// Has the next step score those of `nodes` that are new, as if edges had led to them.
    #[inline(always)]
    pub fn arrive_at(&mut self, isa: Isa, scorer: &impl Scorer, gate: &impl Gate, nodes: &[u32]) {
        self.recent.admit(isa, nodes, &mut self.arriving);
        for &node in self.arriving.nodes() {
            scorer.prefetch(node);
            gate.prefetch(node);
        }
    }

    /// Goes on in the layer `edges`, which has all the nodes of the last under the same numbers.
    /// What the search has learnt there stays, so that no node is scored twice.
    #[inline(always)]
    pub fn descend(&mut self, edges: &impl Edges) {
        self.pool.reopen();
        self.pool.peek().inspect(|&node| edges.prefetch(node));
    }

    /// Follows the edges of one node, and returns false if there is no more to do. In a router,
    /// that node must be among the `reach` best.
    #[inline(always)]
    pub fn step<G: Gate>(
        &mut self,
        isa: Isa,
        edges: &impl Edges,
        scorer: &impl Scorer,
        gate: &G,
        reach: Option<usize>,
    ) -> Result<bool> {
        self.fresh.clear();
        // In a router nearly every step finds a better node, so it does not pay to look ahead.
        if reach.is_none() || self.arriving.nodes().is_empty() {
            match self.pool.next_to_expand(reach.unwrap_or(usize::MAX)) {
                Some(node) => self.recent.admit(isa, edges.slots(node)?, &mut self.fresh),
                None if self.arriving.nodes().is_empty() => return Ok(false),
                None => {}
            }
            // If nothing better turns up, this one is next.
            self.pool.peek().inspect(|&node| edges.prefetch(node));
        }
        let (nodes, ahead) = (self.arriving.nodes(), self.fresh.nodes());
        let groups = nodes.len().div_ceil(LANES);
        if self.scores.len() < groups {
            self.scores.resize(groups, [0; LANES]);
        }
        scorer.score_and_prefetch(
            nodes,
            &mut self.scores.as_flattened_mut()[..nodes.len()],
            ahead,
        )?;
        ahead.iter().for_each(|&node| gate.prefetch(node));
        if self.is_traced {
            self.trace.extend(nodes, self.scores.as_flattened());
        }

        // Selected without branches first, since few nodes enter and nothing predicts which.
        for (nodes, scores) in nodes.chunks(64).zip(self.scores.chunks(64 / LANES)) {
            let (limit, mut entering) = (self.pool.threshold().score(), 0);
            for (at, scores) in (0..).step_by(LANES).zip(scores) {
                entering |= u64::from(isa.at_most(scores, limit)) << at;
            }
            entering &= u64::MAX >> (64 - nodes.len());
            let entry =
                |at: u32| Scored::new(scores.as_flattened()[at as usize], nodes[at as usize]);
            offer(&mut self.pool, isa, gate, set_bits(entering).map(entry), nodes.len())?;
        }
        self.pool.peek().inspect(|&node| edges.prefetch(node));
        self.scored += nodes.len();
        std::mem::swap(&mut self.arriving, &mut self.fresh);
        Ok(!self.was_cut_off())
    }
}

/// Puts those of `entries` into `pool` that are good enough. There are at `most` so many.
#[inline(always)]
fn offer<G: Gate>(
    pool: &mut Pool,
    isa: Isa,
    gate: &G,
    entries: impl Iterator<Item = Scored>,
    most: usize,
) -> Result<()> {
    if G::IS_OPEN {
        pool.insert_results(isa, entries, most);
        return Ok(());
    }
    for entry in entries {
        if entry < pool.threshold() {
            match gate.node_use(entry.node())? {
                NodeUse::Absent => {}
                node_use => pool.insert(isa, entry, node_use == NodeUse::Result),
            }
        }
    }
    Ok(())
}

/// A search meets some thirty nodes for each that it keeps, and their table should stay sparse.
fn expected_nodes(capacity: usize, nodes: u32) -> usize {
    capacity.saturating_mul(96).max(4096).min(nodes as usize)
}
