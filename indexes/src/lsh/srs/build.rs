//! Making an index: from nothing, or from that of the largest segment of a merge.

use bytemuck::bytes_of;
use kithdb_formats::page::SectionSink;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::buckets::Buckets;
use super::grow::BaseTree;
use super::pack::{Batch, Cuts, Leaves};
use super::{HEAD, Head, MATRIX, Srs, tree};
use crate::bank::Bank;
use crate::lsh::projection::{normals, project};
use crate::space::Space;
use crate::{Base, Build, Result, Shape};

/// Returns the work: the coordinates that were multiplied or compared.
pub(super) fn write(head: Head, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<usize> {
    let (fitted, progress) = (Space::fit(build)?, build.progress);
    let (axes, rows) = (head.projections as usize, fitted.shape.rows as usize);
    let matrix = normals(axes, fitted.dim(), &mut ChaCha8Rng::seed_from_u64(build.seed));
    let matrix = Bank::new(&matrix, fitted.dim());
    let old = build.base.map(|base| reusable(base, &fitted, &matrix)).transpose()?.flatten();
    let (space, base_tree) =
        old.map_or((fitted, None), |(space, base_tree)| (space, Some(base_tree)));

    let mut is_new = vec![true; rows];
    let kept = base_tree.iter().flat_map(|base_tree| base_tree.new_rows).flatten();
    kept.for_each(|&row| is_new[row as usize] = false);
    let fresh = Vec::from_iter((0..rows as u32).filter(|&row| is_new[row as usize]));
    progress.begin("Projecting", fresh.len())?;
    let projections = project(build, &space, &matrix, fresh.len(), |at| fresh[at])?;
    let (projecting, fresh) = (projections.len() * space.dim(), Batch { rows: fresh, projections });

    let (leaves, buckets) = match base_tree {
        Some(base_tree) => base_tree.grow(fresh, rows, progress)?,
        None => {
            progress.begin("Packing the tree", rows)?;
            let mut leaves = Leaves::with_capacity(rows, axes);
            leaves.pack(&fresh, Cuts::BetweenNodes, progress)?;
            (leaves, Buckets::of_packed(rows))
        }
    };
    sink.section(HEAD, bytes_of(&head))?;
    space.write(sink)?;
    matrix.write(MATRIX, sink)?;
    tree::write(&leaves.rows, &leaves.coordinates, axes, sink)?;
    buckets.write(sink)?;
    Ok(projecting + leaves.work)
}

/// The space and the tree of `base`, if its projections can serve in place of new ones.
fn reusable<'a>(
    base: Base<'a>,
    fitted: &Space,
    matrix: &Bank,
) -> Result<Option<(Space, BaseTree<'a>)>> {
    let Base { file, new_rows } = base;
    let old = Srs::open(file, Shape { rows: new_rows.len() as u32, ..fitted.shape })?;
    let buckets = Buckets::read(file, new_rows.len())?;
    let serves = old.matrix == *matrix && old.tree.slots_by_row().is_ok();
    let (tree, space) = (old.tree, old.space.in_place_of(fitted).filter(|_| serves));
    Ok(space.zip(buckets.map(|buckets| BaseTree { tree, buckets, new_rows })))
}
