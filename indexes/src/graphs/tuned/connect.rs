//! Making sure that every node can be reached from node 0.
//!
//! Pruning can take away the last edge into a node, or into a whole cluster. Such a node is adopted
//! by a near one that can be reached.

use kithdb_formats::FormatError;

use super::{Linker, Worker};
use crate::Result;
use crate::graphs::adjacency::Adjacency;
use crate::graphs::beam::Edges;

/// A tree of edges that reaches nodes from node 0. Edges outside it can be given up freely.
pub(super) struct Tree {
    parents: Vec<u32>,
    /// A bit for each node in the tree. Unlike the parents, these fit in the cache.
    reached: Vec<u64>,
}

impl Tree {
    pub fn spanning(edges: &impl Edges) -> Result<Self, FormatError> {
        let nodes = edges.nodes() as usize;
        let mut tree = Self { parents: vec![0; nodes], reached: vec![0; nodes.div_ceil(64)] };
        tree.graft(edges, 0, 0)?;
        Ok(tree)
    }

    pub fn reaches(&self, node: u32) -> bool {
        self.reached[node as usize / 64] >> (node % 64) & 1 == 1
    }

    fn add(&mut self, parent: u32, node: u32) {
        self.parents[node as usize] = parent;
        self.reached[node as usize / 64] |= 1 << (node % 64);
    }

    /// Adds `node` under `parent`, with everything that it leads to.
    fn graft(&mut self, edges: &impl Edges, parent: u32, node: u32) -> Result<(), FormatError> {
        self.add(parent, node);
        let (mut frontier, mut found) = (vec![node], Vec::new());
        while !frontier.is_empty() {
            for (at, &node) in frontier.iter().enumerate() {
                frontier.get(at + 8).into_iter().for_each(|&soon| edges.prefetch(soon));
                for &next in edges.neighbours(node)? {
                    if !self.reaches(next) {
                        self.add(node, next);
                        found.push(next);
                    }
                }
            }
            // In order, since the edges may be on disk.
            found.sort_unstable();
            frontier = std::mem::take(&mut found);
        }
        Ok(())
    }
}

pub(super) fn connect(linker: &Linker<'_>, layer: &mut Adjacency) -> Result<()> {
    let (mut tree, mut worker) = (Tree::spanning(layer)?, Worker::default());
    for orphan in 0..layer.nodes() {
        if tree.reaches(orphan) {
            continue;
        }
        linker.progress.advance(0)?;
        let mut near = layer.of(orphan).iter().copied().find(|&node| tree.reaches(node));
        if near.is_none() {
            let found = linker.search(layer, orphan, linker.settings.beam, &mut worker)?;
            near = found.results().map(|found| found.node()).find(|&node| tree.reaches(node));
        }
        let (host, slot) = vacancy(layer, &tree, near.unwrap_or(0), orphan, linker.settings.degree);
        layer.list(host).put(slot, orphan);
        tree.graft(layer, host, orphan)?;
    }
    Ok(())
}

/// A slot for an edge to `orphan`, at `host` or below it in the tree.
fn vacancy(
    layer: &Adjacency,
    tree: &Tree,
    mut host: u32,
    orphan: u32,
    degree: usize,
) -> (u32, usize) {
    let mut path = orphan as usize;
    loop {
        let neighbours = layer.of(host);
        let is_child = |node: u32| node != 0 && tree.parents[node as usize] == host;
        let children: Vec<u32> =
            neighbours.iter().copied().filter(|&node| is_child(node)).collect();
        if neighbours.len() < degree {
            return (host, neighbours.len());
        }
        // A thousand copies of one vector must not take all the edges that lead away from it.
        if children.len() < degree / 2 {
            let spare = neighbours.iter().rposition(|&node| !is_child(node));
            return (host, spare.expect("half of the edges are outside the tree"));
        }
        host = children[path % children.len()];
        path /= children.len();
    }
}
