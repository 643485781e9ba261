//! Building the index: the code, the layers, and the tuning.

use kithdb_formats::RowSet;
use kithdb_formats::page::SectionSink;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::hierarchy::Hierarchy;
use super::nodes::Nodes;
use super::residence::Residence;
use super::tune::Tuning;
use super::two_bit_scan::TwoBitScan;
use super::{Settings, choose, connect, file, inherit, layer_sizes, partition, size_limit, tune};
use crate::{Build, Haste, Result};

/// A fifth of the default beam. It links much sooner, and makes a graph that needs more effort.
const HASTY_BEAM: usize = 20;

pub(super) fn build(
    settings: Settings,
    build: &Build<'_>,
    sink: &mut dyn SectionSink,
) -> Result<()> {
    let mut rng = ChaCha8Rng::seed_from_u64(build.seed);
    let rows = build.points.shape().rows;
    let (codec, depth) = choose::choose(build, &mut rng)?;
    let settings = size_limit::settings(settings, build.points.shape(), &codec.scale);
    let residence = Residence::of(settings, build, codec.scale.stride());
    let mut nodes = Nodes::encode(codec, build, residence)?;
    let probes: RowSet = build.probes.iter().map(|probe| probe.row).collect();
    nodes.reorder(0, &first_order(build, &probes, &mut rng), residence)?;

    let base = build.base.filter(|base| !file::is_hasty(base.file));
    build.progress.begin("Linking the graph", rows as usize)?;
    let (mut graph, mut tuned) = (Hierarchy::new(settings, nodes, residence, build.progress), None);
    for size in layer_sizes(rows).into_iter().rev() {
        if size == rows && is_hardly_walked(build, &graph)? {
            graph.settings.beam = settings.beam.min(HASTY_BEAM);
        }
        let mut layer = graph.next_layer(size)?;
        let (linker, is_whole) = (graph.linker(), residence.spill_for(size).is_none());
        // Growing a graph would read all over it, so only one that fits in memory is grown.
        let pending: Vec<u32> = match base.filter(|_| size == rows && is_whole) {
            None => (if is_whole { graph.known() } else { 0 }..size).collect(),
            Some(base) => {
                let inherited = inherit::inherit(&linker, &mut layer, base, build)?;
                let pending: Vec<_> = (0..size).filter(|&node| !inherited[node as usize]).collect();
                build.progress.begin("Growing the graph", pending.len())?;
                pending
            }
        };
        let (last, mut pending): (Vec<_>, Vec<_>) =
            pending.into_iter().partition(|&node| probes.contains(graph.nodes.rows[node as usize]));
        if is_whole {
            pending.shuffle(&mut rng);
            linker.link(&mut layer, &pending)?;
        } else {
            partition::link(&linker, &mut layer, pending, residence.partition, &mut rng)?;
        }
        if size == rows {
            tuned = Some(Tuning::of(build, settings, &graph.nodes, &graph.layers, &layer, depth)?);
        }
        linker.link_probes(&mut layer, &last)?;
        connect::connect(&linker, &mut layer)?;
        graph.layers.push(layer);
    }
    let (tuning, entries) = tuned.expect("the last layer has every row");
    file::write(&graph.nodes, &graph.layers, settings.degree, tuning, entries.as_ref(), sink)?;
    if graph.settings.beam < settings.beam {
        file::mark_hasty(sink)?;
    }
    drop(graph);
    if tuning.scan_from > 0 {
        TwoBitScan::write(build, &mut rng, sink)?;
    }
    Ok(())
}

/// Whether sweeps will serve most searches of the full graph, whose router is finished: because it
/// will soon be gone, or because even a walk through the router costs much of a sweep of all rows.
fn is_hardly_walked(build: &Build<'_>, graph: &Hierarchy<'_>) -> Result<bool> {
    match build.sweep_cost {
        Some(_) if build.haste != Haste::None => Ok(true),
        Some(cost) => tune::router_costs_more(build, &graph.nodes, &graph.layers, cost / 2),
        None => Ok(false),
    }
}

/// The rows in random order, so that each prefix is a sample. Probes come last, to stay out of the
/// router.
fn first_order(build: &Build<'_>, probes: &RowSet, rng: &mut impl Rng) -> Vec<u32> {
    let mut order: Vec<u32> = probes.absent(build.points.shape().rows).collect();
    order.shuffle(rng);
    order.extend(build.probes.iter().map(|probe| probe.row));
    order
}
