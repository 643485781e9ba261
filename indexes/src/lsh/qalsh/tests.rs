use kithdb_formats::MetricKind;

use super::*;
use crate::testing::{Segment, Vectors, embedded, gaussian, rng};

#[test]
fn the_sizes_are_those_of_the_formulas() {
    assert!((window_width(2.0) - 2.7191).abs() < 1e-4);
    assert!((collision_chance(2.0, 1.0) - 0.8260).abs() < 1e-4);
    assert!((collision_chance(2.0, 2.0) - 0.5034).abs() < 1e-4);
    let sizes = |ratio, rows| {
        let head = Settings { ratio, lists: None }.head(rows);
        (head.lists, head.threshold)
    };
    assert_eq!([sizes(2.0, 53_387), sizes(2.0, 1_000_000)], [(64, 48), (83, 63)]);
    assert_eq!(sizes(2.0, 1), sizes(2.0, 200));
    assert_eq!(sizes(1.5, u32::MAX).0, 254);
}

/// Buckets that are fixed in advance would part some of these queries from their rows.
#[test]
fn a_row_beside_the_query_is_among_the_first_to_collide_enough() {
    let (segment, mut rng) = (Segment::new(embedded(3000, 24, MetricKind::L2).0), rng(2));
    let index = segment.index("qalsh");
    for row in (0..3000).step_by(30) {
        let beside = segment.vectors.rows[row].iter().zip(gaussian(24, &mut rng));
        let query: Vec<f32> = beside.map(|(x, noise)| x + 0.1 * noise).collect();
        assert_eq!(segment.propose(&*index, &query, 1, 1), [row as u32]);
    }
}

#[test]
fn the_search_ends_with_the_round_whose_radius_covers_the_hits() {
    let mut rng = rng(3);
    let row = |row| {
        let spread = if row < 20 { 0.01 } else { 1.0 };
        gaussian(32, &mut rng).iter().map(|x| x * spread).collect()
    };
    let segment =
        Segment::new(Vectors { rows: (0..2000).map(row).collect(), metric: MetricKind::L2 });
    let (index, mut rows) = (segment.index("qalsh"), Vec::new());
    let request = segment.request(&[0.0; 32], 10, 500);
    let proposal = index.propose(&request, &mut <_>::default(), &mut rows).unwrap();
    assert!(proposal.scored < 30 && (0..20).all(|row| rows.contains(&row)), "{proposal:?}");
}
