//! Building the layers, from the smallest down to the full graph.

use kithdb_formats::RowSet;
use kithdb_formats::page::SectionSink;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::nodes::Nodes;
use super::sweep::Sweep;
use super::tune::Tuning;
use super::{Linker, Settings, Worker, choose, connect, file, inherit, layer_sizes};
use crate::graphs::adjacency::Adjacency;
use crate::graphs::beam::Edges;
use crate::{Build, Result};

pub(super) fn build(
    settings: Settings,
    build: &Build<'_>,
    sink: &mut dyn SectionSink,
) -> Result<()> {
    let mut rng = ChaCha8Rng::seed_from_u64(build.seed);
    let rows = build.points.shape().rows;
    let (codec, depth) = choose::choose(build, &mut rng)?;
    let mut nodes = Nodes::encode(codec, build)?;

    // A random order makes each prefix a sample. Probes come last, to stay out of the router.
    let probes: RowSet = build.probes.iter().map(|probe| probe.row).collect();
    let mut order: Vec<u32> = probes.absent(rows).collect();
    order.shuffle(&mut rng);
    order.extend(build.probes.iter().map(|probe| probe.row));
    nodes.reorder(0, &order)?;

    build.progress.begin("Linking the graph", rows as usize)?;
    let mut layers: Vec<Adjacency> = Vec::new();
    let (mut tour, mut tuning) = (Vec::new(), None);
    for size in layer_sizes(rows).into_iter().rev() {
        arrange(settings, build, &mut nodes, &layers, &mut tour, size)?;
        let linker = Linker { settings, nodes: &nodes, router: &layers, progress: build.progress };
        let mut layer = Adjacency::empty(size, settings.degree * 3 / 2)?;

        // The layer above is what this one looks like when only its nodes have been linked.
        let known = layers.last().map_or(1, Adjacency::nodes);
        if let Some(upper) = layers.last() {
            (0..known).for_each(|node| layer.list(node).set(upper.of(node)));
        }
        let pending: Vec<u32> = match build.base.filter(|_| size == rows) {
            None => (known..size).collect(),
            Some(base) => {
                let inherited = inherit::inherit(&linker, &mut layer, base, build)?;
                let pending: Vec<_> = (0..size).filter(|&node| !inherited[node as usize]).collect();
                build.progress.begin("Growing the graph", pending.len())?;
                pending
            }
        };
        let (last, mut pending): (Vec<_>, Vec<_>) =
            pending.into_iter().partition(|&node| probes.contains(nodes.rows[node as usize]));
        pending.shuffle(&mut rng);
        linker.link(&mut layer, &pending)?;
        if size == rows {
            tuning = Some(Tuning::of(build, &nodes, &layers, &layer, depth)?);
        }
        linker.link_probes(&mut layer, &last)?;
        connect::connect(&linker, &mut layer)?;
        layers.push(layer);
    }
    let tuning = tuning.expect("the last layer has every row");
    file::write(&nodes, &layers, settings.degree, tuning, sink)?;
    if tuning.sweep_from > 0 {
        Sweep::write(build, &mut rng, sink)?;
    }
    Ok(())
}

/// Numbers the nodes that the next layer adds, up to `size`, so that near nodes get near numbers.
///
/// `tour` holds each node's place on a path that visits near nodes in turn. A new node joins it at
/// the nearest node of the layer above.
fn arrange(
    settings: Settings,
    build: &Build<'_>,
    nodes: &mut Nodes,
    layers: &[Adjacency],
    tour: &mut Vec<u32>,
    size: u32,
) -> Result<()> {
    let Some((upper, router)) = layers.split_last() else {
        tour.extend(0..size);
        return Ok(());
    };
    let linker = Linker { settings, nodes, router, progress: build.progress };
    let stops = (upper.nodes()..size).into_par_iter().map_init(Worker::default, |worker, node| {
        build.progress.advance(0)?;
        let nearest = linker.search(upper, node, 1, worker)?.results().next();
        Ok((nearest.map_or(0, |nearest| tour[nearest.node() as usize]), node))
    });
    let mut stops: Vec<(u32, u32)> = stops.collect::<Result<_>>()?;
    stops.par_sort_unstable();
    nodes.reorder(tour.len(), &stops.iter().map(|&(_, node)| node).collect::<Vec<_>>())?;

    tour.extend(stops.iter().map(|&(stop, _)| stop));
    let mut by_stop: Vec<u32> = (0..size).collect();
    by_stop.sort_by_key(|&node| tour[node as usize]);
    for (place, node) in (0..).zip(by_stop) {
        tour[node as usize] = place;
    }
    Ok(())
}
