//! A graph that grows layer by layer, from the smallest down.

use rayon::prelude::*;

use super::nodes::Nodes;
use super::residence::Residence;
use super::{Linker, Settings, Worker};
use crate::graphs::adjacency::Adjacency;
use crate::graphs::beam::Edges;
use crate::{Progress, Result};

pub(super) struct Hierarchy<'a> {
    /// Each layer's are a prefix of them, and should be a random sample.
    pub nodes: Nodes,
    /// The finished layers, smallest first.
    pub layers: Vec<Adjacency>,
    /// Each of their nodes' place on a path that visits near nodes in turn.
    tour: Vec<u32>,
    pub settings: Settings,
    residence: Residence<'a>,
    progress: &'a Progress,
}

impl<'a> Hierarchy<'a> {
    pub fn new(
        settings: Settings,
        nodes: Nodes,
        residence: Residence<'a>,
        progress: &'a Progress,
    ) -> Self {
        Self { nodes, layers: Vec::new(), tour: Vec::new(), settings, residence, progress }
    }

    /// Links nodes into the next layer.
    pub fn linker(&self) -> Linker<'_> {
        let Self { settings, nodes, layers, progress, .. } = self;
        Linker { settings: *settings, nodes, router: layers, progress }
    }

    /// The nodes that have edges when the next layer begins.
    pub fn known(&self) -> u32 {
        self.layers.last().map_or(1, Adjacency::nodes)
    }

    /// Begins a layer of `size` nodes as a copy of the one above, which is what it looks like when
    /// only those nodes have been linked.
    pub fn next_layer(&mut self, size: u32) -> Result<Adjacency> {
        self.arrange(size)?;
        let mut layer =
            Adjacency::empty_in(size, self.settings.slots(), self.residence.spill_for(size))?;
        if let Some(upper) = self.layers.last() {
            (0..upper.nodes()).for_each(|node| layer.list(node).set(upper.of(node)));
        }
        Ok(layer)
    }

    /// Numbers the nodes that the next layer adds, up to `size`, so that near nodes get near
    /// numbers. A new node joins the tour at the nearest node of the layer above.
    fn arrange(&mut self, size: u32) -> Result<()> {
        let (whole, tour) = (self.linker(), &self.tour);
        let Some((upper, router)) = self.layers.split_last() else {
            self.tour.extend(0..size);
            return Ok(());
        };
        let linker = Linker { router, ..whole };
        let mut stops = Vec::from_iter((upper.nodes()..size).map(|node| (0, node)));
        stops.par_iter_mut().try_for_each_init(Worker::default, |worker, (stop, node)| {
            linker.progress.advance(0)?;
            let nearest = linker.search(upper, *node, 1, worker)?.results().next();
            *stop = nearest.map_or(0, |nearest| tour[nearest.node() as usize]);
            Ok::<_, crate::Error>(())
        })?;
        stops.par_sort_unstable();
        let order: Vec<u32> = stops.iter().map(|&(_, node)| node).collect();
        let first = self.tour.len();
        self.tour.extend(stops.into_iter().map(|(stop, _)| stop));
        self.nodes.reorder(first, &order, self.residence)?;

        let mut by_stop: Vec<u32> = (0..size).collect();
        by_stop.sort_by_key(|&node| self.tour[node as usize]);
        for (place, node) in (0..).zip(by_stop) {
            self.tour[node as usize] = place;
        }
        Ok(())
    }
}
