//! What of a build stays in memory, and what goes to scratch space.

use kithdb_formats::{MemoryBudget, memory};

use super::Settings;
use crate::kernels::LINE;
use crate::{Build, Shape};

/// What stays in memory for each row in any case: its number, its place on the tour, its
/// partitions, its share of a batch, and the copies that sorting those takes.
const RESIDENT: usize = 56;
/// Smaller partitions would hold too few of a node's neighbours.
const FEWEST_NODES: usize = 4096;

/// The bytes that linking takes for each node: its code, twice while nodes are renumbered, and its
/// slots in every layer.
fn node_bytes(settings: Settings, stride: usize) -> usize {
    2 * stride + 4 * settings.slots() * 17 / 16
}

/// See [`Method::memory`](crate::Method::memory).
pub(super) fn least(settings: Settings, shape: Shape) -> usize {
    let node_bytes = node_bytes(settings, shape.dim.next_multiple_of(LINE));
    let in_parts = FEWEST_NODES * (node_bytes + RESIDENT) * 4 / 3;
    // Choosing the code comes first, and works on several copies of a sample.
    let choosing = 8 * shape.sample(2048).min(32 << 20) + (4 << 20);
    choosing.max(shape.per_row(RESIDENT) + shape.per_row(node_bytes).min(in_parts))
}

/// The plan of one build.
#[derive(Clone, Copy)]
pub(super) struct Residence<'a> {
    /// Where the codes go, unless everything fits.
    pub spill: Option<&'a MemoryBudget>,
    /// The most nodes of a layer that is linked whole, and kept in memory.
    whole: usize,
    /// The most nodes of a partition.
    pub partition: usize,
}

impl<'a> Residence<'a> {
    pub const AMPLE: Self = Self { spill: None, whole: usize::MAX, partition: usize::MAX };

    /// For codes of `stride` bytes.
    pub fn of(settings: Settings, build: &Build<'a>, stride: usize) -> Self {
        let (shape, node_bytes) = (build.points.shape(), node_bytes(settings, stride));
        let wanted = build.budget.bytes.min(shape.per_row(RESIDENT + node_bytes));
        let free = memory::obtainable(wanted).saturating_sub(shape.per_row(RESIDENT));
        if shape.per_row(node_bytes) <= free || shape.rows as usize <= FEWEST_NODES {
            return Self::AMPLE;
        }
        // A quarter for the router, and the rest for one partition.
        let partition = (free / 4 * 3 / (node_bytes + RESIDENT)).max(FEWEST_NODES);
        let whole = (free / 4 / node_bytes).max(FEWEST_NODES / 4);
        Self { spill: Some(build.budget), whole, partition }
    }

    /// Where a layer of `nodes` goes, unless it is kept in memory.
    pub fn spill_for(&self, nodes: u32) -> Option<&'a MemoryBudget> {
        self.spill.filter(|_| nodes as usize > self.whole)
    }
}
