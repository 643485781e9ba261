//! The projections of all rows, in a packed tree of bounding boxes.
//!
//! Rows are ordered as by a k-d tree and cut into full leaves. Sixteen nodes make a node of the
//! level above, so there are no pointers. The rows of a leaf, and the boxes of a node's children,
//! are interleaved axis by axis, to be measured all at once.

use std::array::from_fn;

use bytemuck::cast_slice;
use kithdb_formats::FormatError;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};

use crate::{Cancelled, Progress, Result};

const ROWS: SectionId = SectionId::new(b"ROWS", 1);
const LEAVES: SectionId = SectionId::new(b"LEAF", 1);
const BOXES: SectionId = SectionId::new(b"BOXS", 1);

pub(super) const LEAF_ROWS: usize = 32;
pub(super) const FAN_OUT: usize = 16;

/// One coordinate of each row of a leaf.
pub(super) type Coordinates = [f32; LEAF_ROWS];
/// The low and the high ends of sibling boxes along one axis.
pub(super) type Spans = [[f32; FAN_OUT]; 2];

pub(super) struct Tree {
    pub axes: usize,
    /// The row in each slot of the leaves.
    pub rows: Array<u32>,
    pub leaves: Array<Coordinates>,
    boxes: Array<Spans>,
    /// The nodes of each level and its first group of siblings, the leaves first.
    levels: Vec<(usize, usize)>,
}

/// Writes the tree of `projections`, which has `axes` coordinates for each row.
pub(super) fn write(
    projections: &[f32],
    axes: usize,
    progress: &Progress,
    sink: &mut dyn SectionSink,
) -> Result<()> {
    let mut rows = Vec::from_iter(0..(projections.len() / axes) as u32);
    let coordinate = |row: u32, axis: usize| projections[row as usize * axes + axis];
    progress.begin("Packing the tree", rows.len())?;
    arrange(&mut rows, axes, &coordinate, progress)?;
    let leaves = rows.chunks(LEAF_ROWS).flat_map(|leaf| {
        (0..axes).map(|axis| from_fn(|slot| coordinate(leaf[slot.min(leaf.len() - 1)], axis)))
    });
    let leaves: Vec<Coordinates> = leaves.collect();
    sink.section(ROWS, cast_slice(&rows))?;
    sink.section(LEAVES, cast_slice(&leaves))?;
    Ok(sink.section(BOXES, cast_slice(&boxes_around(&leaves, axes)))?)
}

/// Splits `rows` again and again along the axis of greatest variance, always between two nodes.
fn arrange(
    rows: &mut [u32],
    axes: usize,
    coordinate: &(impl Fn(u32, usize) -> f32 + Sync),
    progress: &Progress,
) -> Result<(), Cancelled> {
    let node_rows = std::iter::successors(Some(LEAF_ROWS), |rows| rows.checked_mul(FAN_OUT));
    let Some(child_rows) = node_rows.take_while(|&size| size < rows.len()).last() else {
        return progress.advance(rows.len());
    };
    let variance = |axis| {
        let sample = rows.iter().step_by(rows.len().div_ceil(128));
        let sample = sample.map(|&row| f64::from(coordinate(row, axis)));
        let mean = sample.clone().sum::<f64>() / sample.len() as f64;
        (sample.map(|x| (x - mean) * (x - mean)).sum::<f64>().to_bits(), axis)
    };
    let (_, axis) = (0..axes).map(variance).max().expect("there is an axis");
    let middle = rows.len().div_ceil(child_rows) / 2 * child_rows;
    rows.select_nth_unstable_by(middle, |&a, &b| {
        coordinate(a, axis).total_cmp(&coordinate(b, axis)).then(a.cmp(&b))
    });
    let (low, high) = rows.split_at_mut(middle);
    let half = |rows| arrange(rows, axes, coordinate, progress);
    let (low, high) = rayon::join(|| half(low), || half(high));
    low.and(high)
}

fn level_sizes(leaves: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(leaves), |&nodes| (nodes > FAN_OUT).then(|| nodes.div_ceil(FAN_OUT)))
}

/// The boxes of every level. The last box of a level is repeated to fill its group.
fn boxes_around(leaves: &[Coordinates], axes: usize) -> Vec<Spans> {
    let span = |lows: &[f32], highs: &[f32]| {
        let low = lows.iter().copied().fold(f32::INFINITY, f32::min);
        [low, highs.iter().copied().fold(f32::NEG_INFINITY, f32::max)]
    };
    let mut spans: Vec<_> = leaves.iter().map(|along| span(along, along)).collect();
    let mut boxes: Vec<Spans> = Vec::new();
    for nodes in level_sizes(leaves.len() / axes) {
        let start = boxes.len();
        for first in (0..nodes).step_by(FAN_OUT) {
            let of = |lane: usize, axis: usize| spans[(first + lane).min(nodes - 1) * axes + axis];
            boxes.extend((0..axes).map(|axis| from_fn(|end| from_fn(|lane| of(lane, axis)[end]))));
        }
        spans = boxes[start..].iter().map(|[lows, highs]| span(lows, highs)).collect();
    }
    boxes
}

impl Tree {
    pub fn open(file: &PageFile, rows: u32, axes: usize) -> Result<Self, FormatError> {
        let (leaves, mut levels, mut groups) = ((rows as usize).div_ceil(LEAF_ROWS), Vec::new(), 0);
        for nodes in level_sizes(leaves) {
            levels.push((nodes, groups));
            groups += nodes.div_ceil(FAN_OUT);
        }
        Ok(Self {
            axes,
            rows: file.array(ROWS, rows as usize)?,
            leaves: file.array(LEAVES, leaves * axes)?,
            boxes: file.array(BOXES, groups * axes)?,
            levels,
        })
    }

    /// The level of the root, which has no box. The leaves are level 0.
    pub fn height(&self) -> usize {
        self.levels.len()
    }

    /// The number of children of `node`, and their boxes.
    #[inline(always)]
    pub fn children(&self, level: usize, node: usize) -> Result<(usize, &[Spans]), FormatError> {
        let (nodes, first_group) = self.levels[level - 1];
        Ok((FAN_OUT.min(nodes - node * FAN_OUT), self.boxes.row(first_group + node, self.axes)?))
    }

    #[inline(always)]
    pub fn row_in(&self, slot: usize) -> Result<u32, FormatError> {
        match self.rows.get(slot)? {
            row if (row as usize) < self.rows.len() => Ok(row),
            _ => Err(self.rows.corrupt(slot, "a row is out of range")),
        }
    }

    pub fn slots_by_row(&self) -> Result<Vec<u32>, FormatError> {
        let mut slots = vec![u32::MAX; self.rows.len()];
        for slot in 0..slots.len() {
            if std::mem::replace(&mut slots[self.row_in(slot)? as usize], slot as u32) != u32::MAX {
                return Err(self.rows.corrupt(slot, "a row is in two slots"));
            }
        }
        Ok(slots)
    }

    /// Verifies that each box is the least that holds what lies below it.
    pub fn check_boxes(&self) -> Result<(), FormatError> {
        let expected = boxes_around(self.leaves.all()?, self.axes);
        match self.boxes.all()?.iter().zip(&expected).position(|(stored, right)| stored != right) {
            Some(at) => Err(self.boxes.corrupt(at, "a box does not fit its rows")),
            None => Ok(()),
        }
    }

    /// Verifies that `slot` holds `projection`.
    pub fn check_slot(&self, slot: usize, projection: &[f32]) -> Result<(), FormatError> {
        let (leaf, lane) = (slot / LEAF_ROWS, slot % LEAF_ROWS);
        if self.leaves.row(leaf, self.axes)?.iter().map(|along| &along[lane]).eq(projection) {
            return Ok(());
        }
        let problem = format!("the projection in slot {slot} does not match its vector");
        Err(self.leaves.corrupt(leaf * self.axes, problem))
    }
}
