//! Counting the pages that a search would have to read from a disk.

use std::collections::BTreeSet;
use std::ops::Range;

use kithdb_formats::page::PAGE_SIZE;

/// The distinct pages under some runs of `items`, in a section that is an array of `T`.
pub(super) fn pages_under<T>(items: impl Iterator<Item = Range<usize>>) -> usize {
    let pages = |run: Range<usize>| {
        run.start * size_of::<T>() / PAGE_SIZE..(run.end * size_of::<T>()).div_ceil(PAGE_SIZE)
    };
    BTreeSet::from_iter(items.filter(|run| !run.is_empty()).flat_map(pages)).len()
}
