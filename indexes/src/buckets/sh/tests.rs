use kithdb_formats::MetricKind;

use super::*;
use crate::testing::{Segment, Vectors, gaussian, rng};
use crate::{Points, Progress};

/// A third of the rows lie in a cluster that is five times as tight as the rest.
fn two_densities() -> (Segment, Selective) {
    let mut rng = rng(1);
    let row = |row| {
        let spread = if row < 500 { 0.2 } else { 1.0 };
        gaussian(10, &mut rng).iter().map(|x| x * spread).collect()
    };
    let segment =
        Segment::new(Vectors { rows: (0..1500).map(row).collect(), metric: MetricKind::L2 });
    let file = segment.build("sh", None, &Progress::new()).unwrap();
    let index = Selective::open(&file, segment.vectors.shape()).unwrap();
    (segment, index)
}

#[test]
fn each_row_is_stored_once_in_each_table_and_dense_rows_in_narrow_buckets() {
    let (_, index) = two_densities();
    assert_eq!(index.postings.entries.len(), 1500 * index.hasher.tables());
    let levels = index.levels_by_row().unwrap();
    let median_width = |levels: &[u8]| {
        let mut levels = levels.to_vec();
        levels.sort_unstable();
        index.hasher.width(levels[levels.len() / 2].into())
    };
    let factor = median_width(&levels[500..]) / median_width(&levels[..500]);
    assert!((3.0..8.0).contains(&factor), "{factor}");
}

#[test]
fn a_dense_region_is_searched_better_than_with_wide_buckets_for_all() {
    let ((segment, index), mut rng) = (two_densities(), rng(2));
    let query = |_| gaussian(10, &mut rng).iter().map(|x| x * 0.2).collect();
    let (queries, wide) = (Vec::from_iter((0..30).map(query)), segment.index("sh:crowd=10000"));
    let recalls = [&index, &*wide].map(|index: &dyn Index| segment.recall(index, &queries, 100));
    assert!(recalls[0] > 2.0 * recalls[1], "{recalls:?}");
}

#[test]
fn a_query_that_shares_no_bucket_with_any_row_is_answered_from_wider_ones() {
    let ((segment, index), query) = (two_densities(), [30.0; 10]);
    assert_eq!(segment.recall(&index, &[query.to_vec()], 1500), 1.0);
}
