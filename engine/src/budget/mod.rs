//! The memory budget: its default, and how a build spends it.
//!
//! Whatever a build holds for each row is bounded by keeping segments small enough. The large
//! arrays of the `graph` index, and keys and metadata, go to scratch files instead.

mod allowance;

use std::io;

use kithdb_formats::{Schema, limits, memory};
use kithdb_indexes::Shape;

use crate::{Error, IndexInfo, Result};

/// The buffers of a build take 24 MiB whatever its rows, so a smaller budget could not be kept.
pub(crate) const LEAST: usize = 64_000_000;

/// A segment may always have this many rows, even if they need more than the budget.
const FEWEST_ROWS: u32 = 1024;

/// Half of what the process may allocate.
pub(crate) fn default() -> usize {
    usize::try_from(allowance::bytes() / 2).unwrap_or(usize::MAX).max(LEAST)
}

/// Fails unless the process can allocate so many more `bytes`. See [`memory::claim`].
#[inline]
pub(crate) fn claim(bytes: usize) -> Result<()> {
    memory::claim(bytes).map_err(exhausted)
}

/// The error for memory that was refused.
pub(crate) fn exhausted(cause: io::Error) -> Error {
    Error::io("allocate", "memory".as_ref(), cause)
}

/// What the keys and metadata of a new segment, or their terms, may take before they are spooled.
pub(crate) fn for_spools(memory: usize) -> usize {
    memory / 4
}

/// What is left for building an index over points of `shape`.
pub(crate) fn for_index(memory: usize, shape: Shape) -> usize {
    /// Files being written, threads, and the probes' true neighbours.
    const BUFFERS: usize = 24 << 20;
    let rows = shape.rows as usize;
    let (probes, checksums) = (rows.min(2000) * 8 * shape.dim, rows * shape.dim / 128);
    // An eighth is for the allocator's waste, and for whatever feeds an import.
    (memory / 8 * 7).saturating_sub(BUFFERS + probes + checksums + 10 * rows)
}

/// The most rows of a segment that can be built with `indexes` in `memory`.
pub(crate) fn segment_rows(memory: usize, schema: Schema, indexes: &[IndexInfo]) -> u32 {
    let methods: Vec<_> = indexes.iter().map(|index| index.spec.method()).collect();
    let fits = |rows| {
        let shape = Shape::of(schema, rows);
        methods.iter().all(|method| method.memory(shape) < for_index(memory, shape))
    };
    let (mut low, mut high) = (FEWEST_ROWS, limits::SEGMENT_ROWS);
    while low < high {
        let middle = (low + high).div_ceil(2);
        if fits(middle) { low = middle } else { high = middle - 1 }
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Metric;

    #[test]
    fn a_gigabyte_holds_ten_million_rows_in_one_graph_but_not_in_every_kind() {
        let rows = |kind: &str| {
            let index = IndexInfo { name: String::new(), spec: kind.parse().unwrap() };
            segment_rows(1_000_000_000, Schema::new(128, Metric::L2), &[index])
        };
        assert!(rows("graph") >= 10_000_000 && rows("hnsw") < 5_000_000);
    }
}
