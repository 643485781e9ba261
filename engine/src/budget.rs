//! The memory budget: its default, and how a build spends it.
//!
//! Whatever a build holds for each row is bounded by keeping segments small enough. The large
//! arrays of the `graph` index, and keys and metadata, go to scratch files instead.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use kithdb_formats::{Schema, limits};
use kithdb_indexes::Shape;
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::IndexInfo;

pub(crate) const LEAST: usize = 64_000_000;

/// A segment may always have this many rows, even if they need more than the budget.
const FEWEST_ROWS: u32 = 1024;

/// Half of what the machine has, or of what its control groups allow.
pub(crate) fn default() -> usize {
    static HALF: LazyLock<usize> = LazyLock::new(|| {
        let ram = RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram());
        let machine =
            Some(System::new_with_specifics(ram).total_memory()).filter(|&bytes| bytes > 0);
        let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let allowed =
            machine.into_iter().chain(group_limit("/sys/fs/cgroup".as_ref(), &groups)).min();
        usize::try_from(allowed.unwrap_or(2 << 30) / 2).unwrap_or(usize::MAX).max(LEAST)
    });
    *HALF
}

/// The lowest limit on the process's `groups` and on those above them, in either version.
fn group_limit(root: &Path, groups: &str) -> Option<u64> {
    let own = groups.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        match controllers {
            "" => Some((root.to_owned(), path, "memory.max")),
            "memory" => Some((root.join("memory"), path, "memory.limit_in_bytes")),
            _ => None,
        }
    });
    let files = own.flat_map(|(root, path, file)| {
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        groups.map(move |group| root.join(group).join(file))
    });
    files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).min()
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
    fn the_lowest_limit_above_the_process_counts() {
        let root = tempfile::tempdir().unwrap();
        let limit = |path: &str, text| {
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), text).unwrap();
        };
        limit("a/b/memory.max", "max\n");
        limit("a/memory.max", "500\n");
        limit("other/memory.max", "1\n");
        limit("memory/memory.limit_in_bytes", "300\n");
        assert_eq!(group_limit(root.path(), "0::/a/b\n"), Some(500));
        assert_eq!(
            group_limit(root.path(), "3:cpu:/other\n4:memory:/unseen\n0::/a/b\n"),
            Some(300)
        );
        assert_eq!(group_limit(root.path(), "0::/\n"), None);
    }

    #[test]
    fn a_gigabyte_holds_ten_million_rows_in_one_graph_but_not_in_every_kind() {
        let rows = |kind: &str| {
            let index = IndexInfo { name: String::new(), spec: kind.parse().unwrap() };
            segment_rows(1_000_000_000, Schema::new(128, Metric::L2), &[index])
        };
        assert!(rows("graph") >= 10_000_000 && rows("hnsw") < 5_000_000);
    }
}
