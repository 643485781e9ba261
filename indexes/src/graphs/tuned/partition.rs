//! Linking a layer that does not fit in memory.
//!
//! k-means cuts the nodes into partitions that do, and each node is in the two nearest that have
//! room. Each partition gets a graph of its own. A node then chooses among its edges from both, so
//! the overlap joins the partitions into one graph.

use bytemuck::cast_slice;
use rand::Rng;
use rand::seq::{SliceRandom, index};
use rayon::prelude::*;

use super::hierarchy::Hierarchy;
use super::nodes::Nodes;
use super::residence::Residence;
use super::{Linker, Worker, layer_sizes};
use crate::bank::{Bank, rank_all, unrank};
use crate::graphs::adjacency::Adjacency;
use crate::{Progress, Result, kmeans};

/// The partitions that a node is in.
const OVERLAP: usize = 2;

/// Links `pending`, which ascend, into `layer`, with at most `most` of them in memory at a time.
pub(super) fn link(
    linker: &Linker<'_>,
    layer: &mut Adjacency,
    pending: Vec<u32>,
    most: usize,
    rng: &mut impl Rng,
) -> Result<()> {
    let partitions = partitions(linker.nodes, pending, most, linker.progress, rng)?;
    linker.progress.begin("Linking the graph in parts", partitions.iter().map(Vec::len).sum())?;
    for mut members in partitions.into_iter().filter(|members| !members.is_empty()) {
        members.shuffle(rng);
        let (size, nodes) = (members.len() as u32, linker.nodes.subset(members)?);
        let mut part = Hierarchy::new(linker.settings, nodes, Residence::AMPLE, linker.progress);
        for size in layer_sizes(size).into_iter().rev() {
            let mut layer = part.next_layer(size)?;
            let mut order = Vec::from_iter(part.known()..size);
            order.shuffle(rng);
            part.linker().link(&mut layer, &order)?;
            part.layers.push(layer);
        }
        merge(linker, layer, &part)?;
    }
    linker.trim(layer)
}

/// Adds the edges of `part` to `layer`, going through that in order.
fn merge(linker: &Linker<'_>, layer: &mut Adjacency, part: &Hierarchy<'_>) -> Result<()> {
    let (originals, edges) = (&part.nodes.rows, &part.layers[part.layers.len() - 1]);
    let mut members: Vec<(u32, u32)> = originals.iter().copied().zip(0..).collect();
    members.par_sort_unstable();
    for members in members.chunks(1 << 14) {
        let mut lists = layer.lists_for(members);
        lists.par_iter_mut().try_for_each_init(Worker::default, |worker, (list, member)| {
            let neighbours = edges.of(member[0].1).iter().map(|&node| originals[node as usize]);
            linker.add_edges(list, neighbours, worker)
        })?;
        linker.progress.advance(0)?;
    }
    Ok(())
}

fn partitions(
    nodes: &Nodes,
    pending: Vec<u32>,
    most: usize,
    progress: &Progress,
    rng: &mut impl Rng,
) -> Result<Vec<Vec<u32>>> {
    const SAMPLED_PER_CENTRE: usize = 64;
    if pending.len() <= most {
        return Ok(vec![pending]);
    }
    // Clusters are uneven, so there is a third more room than is needed.
    let count = (OVERLAP * pending.len() * 4).div_ceil(3 * most);
    progress.begin("Partitioning", pending.len())?;
    let drawn = index::sample(rng, pending.len(), (count * SAMPLED_PER_CENTRE).min(pending.len()));
    let sample: Vec<f32> = drawn.iter().flat_map(|at| position(nodes, pending[at])).collect();
    let dim = sample.len() / drawn.len();
    let mut centres = kmeans::seeds(&sample, dim, count, rng);
    kmeans::refine(&sample, dim, &mut centres, 10, progress)?;

    let (centres, mut partitions) = (Bank::new(&centres, dim), vec![Vec::new(); count]);
    for pending in pending.chunks((1 << 16) / count + 1) {
        let ranked = pending.par_iter().map_init(Vec::new, |squares, &node| {
            let mut ranks = Vec::new();
            centres.squared_distances(&position(nodes, node), squares);
            rank_all(squares, &mut ranks);
            ranks.sort_unstable();
            ranks
        });
        for (&node, ranks) in pending.iter().zip(ranked.collect::<Vec<_>>()) {
            let mut left = OVERLAP;
            for rank in ranks {
                let members: &mut Vec<u32> = &mut partitions[unrank(rank).1 as usize];
                if left > 0 && members.len() < most {
                    members.push(node);
                    left -= 1;
                }
            }
        }
        progress.advance(pending.len())?;
    }
    partitions.iter_mut().for_each(Vec::shrink_to_fit);
    Ok(partitions)
}

/// Where the code of `node` puts it.
fn position(nodes: &Nodes, node: u32) -> Vec<f32> {
    let mut values = Vec::new();
    nodes.codec.row_as_query(nodes.code(node), &mut values);
    if nodes.codec.scale.is_of_bits() {
        let mut bits = vec![0.0; nodes.codec.scale.dims as usize];
        kithdb_formats::Packing::Bit.unpack(cast_slice(&values), &mut bits);
        return bits;
    }
    let wide = nodes.wide_of(node).iter().map(|x| (x * nodes.codec.scale.gain).clamp(-1e15, 1e15));
    cast_slice::<_, u8>(&values).iter().map(|&value| value.into()).chain(wide).collect()
}
