//! Growing a graph: taking over the edges of an earlier one.

use rayon::prelude::*;

use super::file::Graph;
use super::{Linker, Worker};
use crate::graphs::adjacency::Adjacency;
use crate::graphs::beam::Edges;
use crate::{Base, Build, Result, Shape};

/// Fills `layer` with the edges of `base`, and returns for each node whether it got any. Where a
/// neighbour was deleted, the node chooses afresh among the rest and that neighbour's neighbours.
///
/// Probes are left out like new rows, so that they can be linked last.
pub(super) fn inherit(
    linker: &Linker<'_>,
    layer: &mut Adjacency,
    base: Base<'_>,
    build: &Build<'_>,
) -> Result<Vec<bool>> {
    let old_shape = Shape { rows: base.new_rows.len() as u32, ..build.points.shape() };
    let old = Graph::open(base.file, old_shape)?;
    let old_edges = old.layer(0);

    let mut node_of_row = vec![None; layer.nodes() as usize];
    for (node, &row) in linker.nodes.rows.iter().enumerate() {
        node_of_row[row as usize] = Some(node as u32);
    }
    build.probes.iter().for_each(|probe| node_of_row[probe.row as usize] = None);
    let new_rows: Vec<Option<u32>> = (0..old_shape.rows)
        .map(|old_node| Ok(base.new_rows[old.row_of(old_node)? as usize]))
        .collect::<Result<_>>()?;
    let new_node = |old_node: u32| node_of_row[new_rows[old_node as usize]? as usize];
    let mut old_node_of = vec![None; layer.nodes() as usize];
    for (old_node, node) in (0..old_shape.rows).filter_map(|old| Some((old, new_node(old)?))) {
        old_node_of[node as usize] = Some(old_node);
    }

    let lists = layer.lists().zip(old_node_of);
    let inherited = lists.map_init(Worker::default, |worker, (mut list, old_node)| {
        let Some(old_node) = old_node else { return Ok(false) };
        worker.nodes.clear();
        let mut bereaved = false;
        for &neighbour in old_edges.neighbours(old_node)? {
            if new_rows[neighbour as usize].is_none() {
                bereaved = true;
                let beyond = old_edges.neighbours(neighbour)?;
                worker.nodes.extend(beyond.iter().filter_map(|&node| new_node(node)));
            }
            worker.nodes.extend(new_node(neighbour));
        }
        worker.nodes.retain(|&node| node != list.node);
        if bereaved || worker.nodes.len() > list.capacity() {
            linker.progress.advance(0)?;
            linker.thin(list.node, worker)?;
        }
        if !worker.nodes.is_empty() {
            list.set(&worker.nodes);
        }
        Ok(!worker.nodes.is_empty())
    });
    inherited.collect()
}
