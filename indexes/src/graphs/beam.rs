//! Beam search: follow the edges of the best nodes until none of them leads to a better one.
//!
//! The time goes into waiting for memory. So the search always has two steps in flight: it requests
//! the codes of one node's neighbours before it scores those of the node before.

use kithdb_formats::Result;

use super::pool::{Pool, Scored};
use super::visited::Visited;
use crate::kernels::Isa;

/// The edges of a graph.
pub(super) trait Edges {
    fn nodes(&self) -> u32;

    /// The neighbours of `node`, all below `nodes()`.
    fn neighbours(&self, node: u32) -> Result<&[u32]>;

    fn prefetch(&self, node: u32);
}

/// One query's view of the nodes.
pub(super) trait Scorer {
    /// Scores `nodes`; less is nearer.
    fn score(&self, nodes: &[u32], scores: &mut [i32]) -> Result<()>;

    fn prefetch(&self, node: u32);
}

/// What a search may do with each node.
pub(super) trait Gate {
    /// Whether every node is a result, so that `role` need not be asked.
    const IS_OPEN: bool = false;

    fn role(&self, node: u32) -> Result<Role>;

    /// The most nodes to keep while looking for `width` results.
    fn room(&self, width: usize) -> usize;

    fn prefetch(&self, node: u32);
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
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

    fn role(&self, _: u32) -> Result<Role> {
        Ok(Role::Result)
    }

    fn room(&self, width: usize) -> usize {
        width
    }

    #[inline(always)]
    fn prefetch(&self, _: u32) {}
}

/// A search, and the memory that it reuses.
#[derive(Default)]
pub(super) struct Beam {
    pool: Pool,
    visited: Visited,
    seeds: Vec<u32>,
    scores: Vec<i32>,
    entering: Vec<Scored>,
    /// The nodes scored since [`start_at`](Self::start_at), and the most that may be.
    scored: usize,
    limit: usize,
}

impl Beam {
    /// Begins a search whose only result so far is `entry`, and which may score `limit` nodes.
    pub fn start_at(&mut self, entry: u32, limit: usize) {
        self.start_among(&[entry], limit);
    }

    /// The same with several `entries`, which must be distinct.
    pub fn start_among(&mut self, entries: &[u32], limit: usize) {
        self.pool.reset(entries.len(), entries.len());
        entries
            .iter()
            .for_each(|&entry| self.pool.insert_result(Isa::best(), Scored::new(0, entry)));
        (self.scored, self.limit) = (0, limit);
    }

    /// The best nodes found, best first.
    pub fn results(&self) -> impl Iterator<Item = Scored> + '_ {
        self.pool.results()
    }

    /// The number of nodes scored. Above the limit, the search was cut off.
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
        self.seeds.clear();
        self.seeds.extend(self.pool.results().map(Scored::node));
        self.pool.reset(width, gate.room(width));
        self.visited.reset(edges.nodes());
        self.visited.extend(&self.seeds);

        let isa = Isa::best();
        isa.vectorize(
            #[inline(always)]
            || {
                let mut scored = 0;
                while self.scored + scored <= self.limit {
                    let requested = self.visited.nodes().len();
                    if let Some(node) = self.pool.next_to_expand() {
                        self.visited.extend(edges.neighbours(node)?);
                        for &neighbour in &self.visited.nodes()[requested..] {
                            scorer.prefetch(neighbour);
                            gate.prefetch(neighbour);
                        }
                    } else if scored == requested {
                        break;
                    }
                    self.score(isa, scored..requested, edges, scorer, gate)?;
                    scored = requested;
                }
                self.scored += scored;
                Ok(())
            },
        )
    }

    /// Scores the visited nodes in `range`, and lets the good ones into the pool.
    #[inline(always)]
    fn score<G: Gate>(
        &mut self,
        isa: Isa,
        range: std::ops::Range<usize>,
        edges: &impl Edges,
        scorer: &impl Scorer,
        gate: &G,
    ) -> Result<()> {
        let nodes = &self.visited.nodes()[range];
        if self.scores.len() < nodes.len() {
            self.scores.resize(nodes.len(), 0);
            self.entering.resize(nodes.len(), Scored::new(0, 0));
        }
        let scores = &mut self.scores[..nodes.len()];
        scorer.score(nodes, scores)?;

        // Selected without branches first, since few nodes enter and nothing predicts which.
        let (threshold, mut count) = (self.pool.threshold(), 0);
        for (&node, &score) in nodes.iter().zip(&*scores) {
            let entry = Scored::new(score, node);
            self.entering[count] = entry;
            count += usize::from(entry < threshold);
        }
        for &entry in &self.entering[..count] {
            edges.prefetch(entry.node());
            if G::IS_OPEN {
                self.pool.insert_result(isa, entry);
            } else if entry < self.pool.threshold() {
                match gate.role(entry.node())? {
                    Role::Absent => {}
                    role => self.pool.insert(isa, entry, role == Role::Result),
                }
            }
        }
        Ok(())
    }
}
