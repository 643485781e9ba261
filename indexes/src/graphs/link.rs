//! Linking nodes into a layer, in batches.
//!
//! A batch searches the layer as it stands, in parallel. Then its edges are added, and the reverse
//! edges grouped by target. Nothing is locked, and the graph is the same on any number of threads.

use kithdb_formats::FormatError;
use rayon::prelude::*;

use super::adjacency::{Adjacency, List};
use super::beam::{Beam, Edges, Open, Scorer};
use super::pool::Scored;
use crate::{Progress, Result};

/// The distances between the nodes of a graph.
pub(super) trait Distances: Sync {
    /// The memory that measuring from a node takes.
    type Buffer: Default + Send;

    fn from<'a>(
        &'a self,
        node: u32,
        buffer: &'a mut Self::Buffer,
    ) -> Result<impl Scorer + 'a, FormatError>;

    /// The greatest score that counts as nearer than `score` by `factor`.
    fn shrink(&self, score: i32, factor: f32) -> i32;
}

/// The way into a layer.
pub(super) trait Router: Sync {
    /// Starts `beam` at the nodes that a search of `width` sets out from.
    fn enter(&self, from: &impl Scorer, width: usize, beam: &mut Beam) -> Result<(), FormatError>;
}

#[derive(Clone, Copy)]
pub(super) struct Settings {
    /// The most edges that leave a node.
    pub degree: usize,
    /// The most of those that a new node chooses. The rest are for the nodes that choose it.
    pub chosen: usize,
    /// The width of the search that finds a new node's neighbours.
    pub beam: usize,
    /// An edge is dropped when a kept neighbour is this much nearer to its end, in squared distance.
    pub slack: f32,
}

impl Settings {
    /// The slots of a list under construction.
    pub fn slots(self) -> usize {
        self.degree * 3 / 2
    }
}

/// What it takes to link nodes into one layer.
pub(super) struct Linker<'a, D, R: ?Sized> {
    pub settings: Settings,
    pub nodes: &'a D,
    pub router: &'a R,
    pub progress: &'a Progress,
}

/// One thread's buffers.
#[derive(Default)]
pub(super) struct Worker<B> {
    beam: Beam,
    query: B,
    candidates: Vec<Scored>,
    /// The nodes that [`Linker::select`] chooses among, and after it those that it kept.
    pub nodes: Vec<u32>,
    scores: Vec<i32>,
    limits: Vec<i32>,
}

/// Cuts `order` into the batches that are linked into a layer of `nodes` nodes.
pub(super) fn batches(order: &[u32], nodes: u32) -> impl Iterator<Item = Vec<u32>> {
    // The nodes of a batch cannot find each other, so a batch is small beside those before it.
    let (largest, mut linked) = ((nodes as usize / 100).max(1), 0);
    std::iter::from_fn(move || {
        let size = (linked / 4).clamp(1, largest).min(order.len() - linked);
        // Where nodes of near numbers are near in space, their searches share cache lines.
        let mut batch = order[linked..linked + size].to_vec();
        batch.sort_unstable();
        linked += size;
        (size > 0).then_some(batch)
    })
}

impl<D: Distances, R: Router + ?Sized> Linker<'_, D, R> {
    /// Links the nodes of `order` into `layer`, in that order.
    pub fn link(&self, layer: &mut Adjacency, order: &[u32]) -> Result<()> {
        for batch in batches(order, layer.nodes()) {
            self.link_batch(layer, &batch, self)?;
        }
        self.trim(layer)
    }

    /// Links `probes` into a finished layer, so that with one of them masked the layer is nearly as
    /// if it had never been there. An edge to a probe therefore makes no other edge needless: it takes
    /// a free slot, or that of the longest edge.
    pub fn link_probes(&self, layer: &mut Adjacency, probes: &[u32]) -> Result<()> {
        let by_length =
            Self { settings: Settings { slack: f32::INFINITY, ..self.settings }, ..*self };
        self.link_batch(layer, probes, &by_length)?;
        by_length.trim(layer)
    }

    /// `thinner` deals with the lists that the reverse edges make too long.
    fn link_batch(&self, layer: &mut Adjacency, batch: &[u32], thinner: &Self) -> Result<()> {
        let found = batch.par_iter().with_min_len(8).map_init(Worker::default, |worker, &node| {
            self.progress.advance(1)?;
            self.find_neighbours(layer, node, worker)?;
            Ok(worker.nodes.clone())
        });
        let found: Vec<Vec<u32>> = found.collect::<Result<_>>()?;

        let mut reverse = Vec::new();
        for (&node, neighbours) in batch.iter().zip(&found) {
            layer.list(node).set(neighbours);
            reverse.extend(neighbours.iter().map(|&neighbour| (neighbour, node)));
        }
        reverse.par_sort_unstable_by_key(|&(to, from)| u64::from(to) << 32 | u64::from(from));
        let mut targets = layer.lists_for(&reverse);
        targets.par_chunks_mut(64).try_for_each_init(Worker::default, |worker, targets| {
            targets.iter().for_each(|(list, _)| list.prefetch());
            for (list, arrivals) in targets {
                thinner.add_edges(list, arrivals.iter().map(|&(_, from)| from), worker)?;
            }
            Ok(())
        })
    }

    /// Leaves in `worker.nodes` the neighbours that `node` should have.
    fn find_neighbours(
        &self,
        layer: &Adjacency,
        node: u32,
        worker: &mut Worker<D::Buffer>,
    ) -> Result<()> {
        self.search(layer, node, self.settings.beam, worker)?;
        worker.candidates.clear();
        worker.candidates.extend(worker.beam.results().filter(|found| found.node() != node));
        // A node of the router already has edges.
        worker.nodes.clear();
        worker.nodes.extend(layer.of(node));
        self.select(node, self.settings.chosen, worker)
    }

    /// Searches the router and then `layer` for the `width` nodes nearest to `node`.
    pub fn search<'w>(
        &self,
        layer: &Adjacency,
        node: u32,
        width: usize,
        worker: &'w mut Worker<D::Buffer>,
    ) -> Result<&'w Beam> {
        let (from, beam) = (self.nodes.from(node, &mut worker.query)?, &mut worker.beam);
        self.router.enter(&from, width, beam)?;
        beam.search(layer, &from, &Open, width)?;
        Ok(beam)
    }

    /// Adds edges to `list`, and thins it if it overflows. It has room for more than the degree, so
    /// that this happens once in many additions.
    pub fn add_edges(
        &self,
        list: &mut List<'_>,
        new: impl Iterator<Item = u32>,
        worker: &mut Worker<D::Buffer>,
    ) -> Result<()> {
        let old = list.neighbours();
        worker.nodes.clear();
        worker.nodes.extend(old);
        worker.nodes.extend(new.filter(|node| !old.contains(node)));
        if worker.nodes.len() > list.capacity() {
            self.thin(list.node, worker)?;
        }
        list.set(&worker.nodes);
        Ok(())
    }

    /// Brings every list of `layer` down to the degree.
    pub fn trim(&self, layer: &mut Adjacency) -> Result<()> {
        layer.lists().try_for_each_init(Worker::default, |worker, mut list| {
            if list.neighbours().len() > self.settings.degree {
                worker.nodes.clear();
                worker.nodes.extend(list.neighbours());
                self.thin(list.node, worker)?;
                list.set(&worker.nodes);
                self.progress.advance(0)?;
            }
            Ok(())
        })
    }

    /// Keeps in `worker.nodes` those that make good neighbours of `node`.
    pub fn thin(&self, node: u32, worker: &mut Worker<D::Buffer>) -> Result<()> {
        worker.candidates.clear();
        self.select(node, self.settings.degree, worker)
    }

    /// Chooses up to `most` neighbours of `node` among `worker.candidates` and `worker.nodes`.
    ///
    /// Going from near to far, a candidate is dropped if a chosen neighbour is clearly nearer to it
    /// than `node` is: a search would get there by way of that neighbour.
    fn select(&self, node: u32, most: usize, worker: &mut Worker<D::Buffer>) -> Result<()> {
        let Worker { query, candidates, nodes, scores, limits, .. } = worker;
        let Settings { degree, beam, slack, .. } = self.settings;
        if !nodes.is_empty() {
            let from = self.nodes.from(node, query)?;
            nodes.iter().for_each(|&node| from.prefetch(node));
            scores.resize(nodes.len(), 0);
            from.score(nodes, scores)?;
            candidates
                .extend(nodes.iter().zip(&*scores).map(|(&node, &score)| Scored::new(score, node)));
            candidates.sort_unstable();
            candidates.dedup();
            candidates.truncate(beam.max(2 * degree));
        }
        nodes.clear();
        nodes.extend(candidates.iter().map(|candidate| candidate.node()));
        limits.clear();
        limits
            .extend(candidates.iter().map(|candidate| self.nodes.shrink(candidate.score(), slack)));

        // The chosen come first; after them stand the candidates that are still in the running.
        let mut chosen = 1;
        while chosen < most.min(nodes.len()) {
            scores.resize(nodes.len() - chosen, 0);
            self.nodes.from(nodes[chosen - 1], query)?.score(&nodes[chosen..], scores)?;
            let mut kept = chosen;
            for (at, &score) in (chosen..).zip(&*scores) {
                let limit = limits[at];
                (nodes[kept], limits[kept]) = (nodes[at], limit);
                kept += usize::from(score > limit);
            }
            nodes.truncate(kept);
            chosen += 1;
        }
        nodes.truncate(most);
        Ok(())
    }
}
