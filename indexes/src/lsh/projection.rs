//! Random projections, and passes that compare every row with a bank.

use kithdb_formats::FormatError;
use rand::Rng;
use rand_distr::StandardNormal;
use rayon::prelude::*;
use statrs::distribution::ChiSquared;

use crate::bank::Bank;
use crate::space::Space;
use crate::{Build, Result};

/// `count` vectors of independent standard normals, end to end.
pub(crate) fn normals(count: usize, dim: usize, rng: &mut impl Rng) -> Vec<f32> {
    rng.sample_iter(StandardNormal).take(count * dim).collect()
}

/// The law of a squared distance between so many projections, over the true squared distance.
pub(super) fn chi_squared(projections: usize) -> ChiSquared {
    ChiSquared::new(projections as f64).expect("there is at least one projection")
}

/// Makes `width` items for each row, as a step of progress. `fill` gets the row, its position,
/// memory to reuse, and the items.
pub(crate) fn map_rows<T: Clone + Default + Send, Work: Default>(
    build: &Build<'_>,
    space: &Space,
    width: usize,
    fill: impl Fn(u32, &[f32], &mut Work, &mut [T]) + Sync,
) -> Result<Vec<T>> {
    map_some(build, space, (space.shape.rows as usize, |at| at as u32), width, fill)
}

/// The same for `count` rows, which `row_at` names.
fn map_some<T: Clone + Default + Send, Work: Default>(
    build: &Build<'_>,
    space: &Space,
    (count, row_at): (usize, impl Fn(usize) -> u32 + Sync),
    width: usize,
    fill: impl Fn(u32, &[f32], &mut Work, &mut [T]) + Sync,
) -> Result<Vec<T>> {
    const TASK_ROWS: usize = 128;
    let mut all = vec![T::default(); count * width];
    all.par_chunks_mut(TASK_ROWS * width).enumerate().try_for_each(
        |(task, items)| -> Result<()> {
            let (mut position, mut work) = (Vec::new(), Work::default());
            for (items, row) in items.chunks_mut(width).zip((task * TASK_ROWS..).map(&row_at)) {
                space.read(build.points, row, &mut position)?;
                fill(row, &position, &mut work, items);
            }
            Ok(build.progress.advance(items.len() / width)?)
        },
    )?;
    Ok(all)
}

/// The products of `count` rows with the vectors of `bank`, row after row.
pub(super) fn project(
    build: &Build<'_>,
    space: &Space,
    bank: &Bank,
    count: usize,
    row_at: impl Fn(usize) -> u32 + Sync,
) -> Result<Vec<f32>> {
    map_some(build, space, (count, row_at), bank.len(), |_, position, products, out| {
        bank.products(position, products);
        out.copy_from_slice(products);
    })
}

/// Hands `check` each row from `first` on with its position, given their `points`.
pub(crate) fn check_positions(
    space: &Space,
    first: u32,
    points: &[f32],
    mut check: impl FnMut(u32, &[f32]) -> Result<(), FormatError>,
) -> Result<(), FormatError> {
    let mut position = Vec::new();
    (first..).zip(points.chunks(space.shape.dim)).try_for_each(|(row, point)| {
        point.clone_into(&mut position);
        space.place_row(&mut position);
        check(row, &position)
    })
}
