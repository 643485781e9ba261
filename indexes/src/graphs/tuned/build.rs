//! Building the index: the code, the layers, and the tuning.

use kithdb_formats::RowSet;
use kithdb_formats::page::SectionSink;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::budget::Budget;
use super::hierarchy::Hierarchy;
use super::nodes::Nodes;
use super::sweep::Sweep;
use super::tune::Tuning;
use super::{Settings, choose, connect, file, inherit, layer_sizes, partition};
use crate::{Build, Result};

pub(super) fn build(
    settings: Settings,
    build: &Build<'_>,
    sink: &mut dyn SectionSink,
) -> Result<()> {
    let mut rng = ChaCha8Rng::seed_from_u64(build.seed);
    let rows = build.points.shape().rows;
    let (codec, depth) = choose::choose(build, &mut rng)?;
    let budget = Budget::of(settings, build, codec.scale.stride());
    let mut nodes = Nodes::encode(codec, build, budget)?;
    let probes: RowSet = build.probes.iter().map(|probe| probe.row).collect();
    nodes.reorder(0, &first_order(build, &probes, &mut rng), budget)?;

    build.progress.begin("Linking the graph", rows as usize)?;
    let (mut graph, mut tuning) = (Hierarchy::new(settings, nodes, budget, build.progress), None);
    for size in layer_sizes(rows).into_iter().rev() {
        let mut layer = graph.next_layer(size)?;
        let (linker, is_whole) = (graph.linker(), budget.spill_for(size).is_none());
        // Growing a graph would read all over it, so only one that fits in memory is grown.
        let pending: Vec<u32> = match build.base.filter(|_| size == rows && is_whole) {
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
            partition::link(&linker, &mut layer, pending, budget.partition, &mut rng)?;
        }
        if size == rows {
            tuning = Some(Tuning::of(build, &graph.nodes, &graph.layers, &layer, depth)?);
        }
        linker.link_probes(&mut layer, &last)?;
        connect::connect(&linker, &mut layer)?;
        graph.layers.push(layer);
    }
    let tuning = tuning.expect("the last layer has every row");
    file::write(&graph.nodes, &graph.layers, settings.degree, tuning, sink)?;
    drop(graph);
    if tuning.sweep_from > 0 {
        Sweep::write(build, &mut rng, sink)?;
    }
    Ok(())
}

/// The rows in random order, so that each prefix is a sample. Probes come last, to stay out of the
/// router.
fn first_order(build: &Build<'_>, probes: &RowSet, rng: &mut impl Rng) -> Vec<u32> {
    let mut order: Vec<u32> = probes.absent(build.points.shape().rows).collect();
    order.shuffle(rng);
    order.extend(build.probes.iter().map(|probe| probe.row));
    order
}
