//! Cutting projections into leaves, as a k-d tree does.

use std::array::from_fn;

use super::tree::{Coordinates, FAN_OUT, LEAF_ROWS};
use crate::{Cancelled, Progress};

/// Rows with their projections, which have no place in a tree yet.
#[derive(Clone, Default)]
pub(super) struct Batch {
    pub rows: Vec<u32>,
    /// Those of each row, end to end.
    pub projections: Vec<f32>,
}

/// The rows and the leaves of a tree, as they are stored.
pub(super) struct Leaves {
    pub axes: usize,
    pub rows: Vec<u32>,
    pub coordinates: Vec<Coordinates>,
    /// The coordinates that were compared to make them.
    pub work: usize,
}

/// Where a split may fall.
#[derive(Clone, Copy)]
pub(super) enum Cuts {
    /// Between two nodes of the highest level that the rows fill. It takes a whole tree.
    BetweenNodes,
    BetweenLeaves,
}

impl Batch {
    pub fn push(&mut self, row: u32, projection: impl IntoIterator<Item = f32>) {
        self.rows.push(row);
        self.projections.extend(projection);
    }

    /// Adds the rows at these `positions` of `other`.
    pub fn copy(&mut self, other: &Self, positions: &[u32], axes: usize) {
        for at in positions.iter().map(|&at| at as usize) {
            self.push(other.rows[at], other.projections[at * axes..][..axes].iter().copied());
        }
    }
}

impl Leaves {
    pub fn with_capacity(rows: usize, axes: usize) -> Self {
        let coordinates = Vec::with_capacity(rows.div_ceil(LEAF_ROWS) * axes);
        Self { axes, rows: Vec::with_capacity(rows), coordinates, work: 0 }
    }

    pub fn len(&self) -> usize {
        self.coordinates.len() / self.axes
    }

    /// Adds leaves of all the rows of `batch`. Nothing may follow a leaf that is not full.
    pub fn pack(
        &mut self,
        batch: &Batch,
        cuts: Cuts,
        progress: &Progress,
    ) -> Result<(), Cancelled> {
        let (axes, mut order) = (self.axes, Vec::from_iter(0..batch.rows.len() as u32));
        let coordinate = |at: u32, axis: usize| batch.projections[at as usize * axes + axis];
        self.work += split(&mut order, axes, cuts, &coordinate, progress)?;
        self.rows.extend(order.iter().map(|&at| batch.rows[at as usize]));
        for leaf in order.chunks(LEAF_ROWS) {
            let start = |slot: usize| leaf[slot.min(leaf.len() - 1)] as usize * axes;
            let along = |axis| from_fn(|slot| batch.projections[start(slot) + axis]);
            self.coordinates.extend((0..axes).map(along));
        }
        Ok(())
    }
}

/// Splits `rows` again and again along the axis of greatest variance, and returns the work.
fn split(
    rows: &mut [u32],
    axes: usize,
    cuts: Cuts,
    coordinate: &(impl Fn(u32, usize) -> f32 + Sync),
    progress: &Progress,
) -> Result<usize, Cancelled> {
    const SAMPLE: usize = 128;
    let node_rows = std::iter::successors(Some(LEAF_ROWS), |rows| match cuts {
        Cuts::BetweenNodes => rows.checked_mul(FAN_OUT),
        Cuts::BetweenLeaves => None,
    });
    let Some(child_rows) = node_rows.take_while(|&size| size < rows.len()).last() else {
        return progress.advance(rows.len()).map(|()| 0);
    };
    let variance = |axis| {
        let sample = rows.iter().step_by(rows.len().div_ceil(SAMPLE));
        let sample = sample.map(|&row| f64::from(coordinate(row, axis)));
        let mean = sample.clone().sum::<f64>() / sample.len() as f64;
        (sample.map(|x| (x - mean) * (x - mean)).sum::<f64>().to_bits(), axis)
    };
    let (_, axis) = (0..axes).map(variance).max().expect("there is an axis");
    let middle = rows.len().div_ceil(child_rows) / 2 * child_rows;
    rows.select_nth_unstable_by(middle, |&a, &b| {
        coordinate(a, axis).total_cmp(&coordinate(b, axis)).then(a.cmp(&b))
    });
    let work = rows.len() + axes * rows.len().min(SAMPLE);
    let (low, high) = rows.split_at_mut(middle);
    let half = |rows| split(rows, axes, cuts, coordinate, progress);
    let (low, high) = rayon::join(|| half(low), || half(high));
    Ok(work + low? + high?)
}
