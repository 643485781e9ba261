//! The projections of all rows, in a packed tree of bounding boxes.
//!
//! Rows are ordered as by a k-d tree and cut into full leaves. Sixteen nodes make a node of the
//! level above, so there are no pointers. The rows of a leaf, and the boxes of a node's children,
//! are interleaved axis by axis, to be measured all at once.

use std::array::from_fn;
use std::io;

use bytemuck::cast_slice;
use kithdb_formats::FormatError;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};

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

/// Writes the tree whose slots have these `rows`, and whose `leaves` have their projections.
pub(super) fn write(
    rows: &[u32],
    leaves: &[Coordinates],
    axes: usize,
    sink: &mut dyn SectionSink,
) -> io::Result<()> {
    sink.section(ROWS, cast_slice(rows))?;
    sink.section(LEAVES, cast_slice(leaves))?;
    sink.section(BOXES, cast_slice(&boxes_around(leaves, axes)))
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

    /// Where the boxes of the children of `node` are.
    #[inline(always)]
    pub fn group_of(&self, level: usize, node: usize) -> usize {
        self.levels[level - 1].1 + node
    }

    /// The number of children of `node`, and the squared distances from `point` to their boxes. Those are
    /// summed as a row's is, so rounding cannot put a box beyond a row inside it.
    #[inline(always)]
    pub fn measure_children(
        &self,
        level: usize,
        node: usize,
        point: &[f32],
    ) -> Result<(usize, [f32; FAN_OUT]), FormatError> {
        let (boxes, mut squares) =
            (self.boxes.row(self.group_of(level, node), self.axes)?, [0.0; FAN_OUT]);
        for ([lows, highs], &x) in boxes.iter().zip(point) {
            for ((square, low), high) in squares.iter_mut().zip(lows).zip(highs) {
                let gap = (low - x).max(x - high).max(0.0);
                *square += gap * gap;
            }
        }
        Ok((FAN_OUT.min(self.levels[level - 1].0 - node * FAN_OUT), squares))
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
