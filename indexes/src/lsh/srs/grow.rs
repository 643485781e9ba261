//! Inserting rows into a stored tree.
//!
//! Every leaf is full, so no single row can be added to one. Consecutive leaves make a *bucket*, which is
//! one cell of the k-d tree, and a new row belongs to the bucket of the leaf whose box is nearest. Once a
//! bucket has a leaf's worth of such rows, or has lost any, its rows are cut into leaves again, and if
//! those are too many it is split in two. The rows that are left over wait in loose leaves at the end of
//! the tree, which a search takes like any others.

use std::collections::HashMap;
use std::ops::Range;

use kithdb_formats::FormatError;
use rayon::prelude::*;

use super::buckets::Buckets;
use super::pack::{Batch, Cuts, Leaves};
use super::tree::{FAN_OUT, LEAF_ROWS, Tree};
use crate::{Progress, Result};

/// A stored tree, some of whose rows are being indexed again.
pub(super) struct BaseTree<'a> {
    pub tree: Tree,
    pub buckets: Buckets,
    /// See [`Base::new_rows`](crate::Base::new_rows).
    pub new_rows: &'a [Option<u32>],
}

impl BaseTree<'_> {
    /// Its leaves with the `fresh` rows among them, which makes so many `rows`, and their buckets.
    pub fn grow(
        &self,
        mut fresh: Batch,
        rows: usize,
        progress: &Progress,
    ) -> Result<(Leaves, Buckets)> {
        let axes = self.tree.axes;
        self.take(self.first_loose() * LEAF_ROWS..self.tree.rows.len(), &mut fresh)?;
        progress.begin("Inserting into the tree", rows)?;
        let mut leaves = Leaves::with_capacity(rows, axes);
        let arrivals = self.route(&fresh, &mut leaves.work, progress)?;

        let (mut loose, mut buckets, mut start) = (Batch::default(), Buckets::default(), 0);
        for (&end, arrivals) in self.buckets.ends.iter().zip(arrivals) {
            let waiting = loose.rows.len();
            let (old, first) =
                (std::mem::replace(&mut start, end as usize)..end as usize, leaves.len());
            let slots = old.start * LEAF_ROWS..old.end * LEAF_ROWS;
            let kept = slots.clone().filter_map(|slot| self.row_in(slot).transpose());
            let kept: Vec<u32> = kept.collect::<Result<_, _>>()?;
            if kept.len() == slots.len() && arrivals.len() < LEAF_ROWS {
                leaves
                    .coordinates
                    .extend(self.tree.leaves.slice(old.start * axes..old.end * axes)?);
                leaves.rows.extend(&kept);
                loose.copy(&fresh, &arrivals, axes);
                progress.advance(kept.len())?;
            } else {
                let mut own = Batch::default();
                self.take(slots, &mut own)?;
                // The last to come are the ones that wait, so that no corner of the cell is cut off.
                own.copy(&fresh, &arrivals, axes);
                let full = own.rows.len() / LEAF_ROWS * LEAF_ROWS;
                loose.rows.extend(own.rows.drain(full..));
                loose.projections.extend(own.projections.drain(full * axes..));
                leaves.pack(&own, Cuts::BetweenLeaves, progress)?;
            }
            buckets.add(first..leaves.len(), &loose.rows[waiting..]);
        }
        leaves.pack(&loose, Cuts::BetweenLeaves, progress)?;
        Ok((leaves, buckets))
    }

    fn first_loose(&self) -> usize {
        self.buckets.ends[self.buckets.ends.len() - 1] as usize
    }

    /// For each bucket, the positions of the rows of `batch` that belong to it.
    fn route(&self, batch: &Batch, work: &mut usize, progress: &Progress) -> Result<Vec<Vec<u32>>> {
        let Buckets { ends, waiting } = &self.buckets;
        let kept =
            |&[row, bucket]: &[u32; 2]| Some((self.new_rows[row as usize]?, bucket as usize));
        let known: HashMap<u32, usize> = waiting.iter().filter_map(kept).collect();
        let rows = batch.projections.par_chunks(self.tree.axes).zip(&batch.rows).with_min_len(256);
        let routes = rows.map(|(projection, row)| {
            if let Some(&bucket) = known.get(row) {
                return Ok((bucket, 1));
            }
            progress.advance(0)?;
            let mut route = Route { leaf: 0, square: u32::MAX, work: 0 };
            self.descend(self.tree.height(), 0, projection, &mut route)?;
            Ok((ends.partition_point(|&end| end as usize <= route.leaf), route.work))
        });
        let mut arrivals = vec![Vec::new(); ends.len()];
        for (at, (bucket, spent)) in (0..).zip(routes.collect::<Result<Vec<_>>>()?) {
            arrivals[bucket].push(at);
            *work += spent;
        }
        Ok(arrivals)
    }

    /// What the row in `slot` has become.
    fn row_in(&self, slot: usize) -> Result<Option<u32>, FormatError> {
        Ok(self.new_rows[self.tree.row_in(slot)? as usize])
    }

    /// Adds to `batch` the rows in `slots` that were not deleted.
    fn take(&self, slots: Range<usize>, batch: &mut Batch) -> Result<(), FormatError> {
        for slot in slots {
            let leaf = self.tree.leaves.row(slot / LEAF_ROWS, self.tree.axes)?;
            if let Some(row) = self.row_in(slot)? {
                batch.push(row, leaf.iter().map(|along| along[slot % LEAF_ROWS]));
            }
        }
        Ok(())
    }

    /// Looks below `node` for a leaf, not a loose one, whose box is nearer to `point` than that of `route`.
    fn descend(
        &self,
        level: usize,
        node: usize,
        point: &[f32],
        route: &mut Route,
    ) -> Result<(), FormatError> {
        let (children, squares) = self.tree.measure_children(level, node, point)?;
        route.work += children * point.len();
        let mut lanes: [usize; FAN_OUT] = std::array::from_fn(|lane| lane);
        lanes[..children].sort_by_key(|&lane| squares[lane].to_bits());
        for &lane in &lanes[..children] {
            let child = node * FAN_OUT + lane;
            if squares[lane].to_bits() >= route.square
                || child * FAN_OUT.pow(level as u32 - 1) >= self.first_loose()
            {
                continue;
            }
            match level {
                1 => (route.leaf, route.square) = (child, squares[lane].to_bits()),
                _ => self.descend(level - 1, child, point, route)?,
            }
        }
        Ok(())
    }
}

/// The search for a new row's leaf.
struct Route {
    leaf: usize,
    /// The bits of the squared distance to its box.
    square: u32,
    work: usize,
}
