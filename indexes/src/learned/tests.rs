//! What the conformance suite leaves out: other parameters than the defaults, and long vectors.

use kithdb_formats::MetricKind;

use super::KINDS;
use crate::testing::{Segment, Vectors, embedded, gaussian, rng};

#[test]
fn odd_and_extreme_parameters_give_sound_indexes() {
    let (vectors, queries) = embedded(150, 9, MetricKind::L2);
    let segment = Segment::new(vectors);
    for (spec, description) in [
        ("agh:bits=13,layers=2", "12 bits in two layers from 64 pivots"),
        ("agh:bits=512,layers=1,anchors=2,nearest=128", "1 bits from 2 pivots"),
        ("sgh:bits=9,bases=2048,rho=0.1", "9 bits from 146 pivots"),
        ("nsh:bits=512,pivots=2,width=0.1", "512 bits from 2 pivots"),
        ("opq:centres=1,dimensions=2,rounds=0", "1 x 1 cells in 2 dimensions"),
        ("opq:centres=4096,dimensions=1024,rounds=1", "146 x 146 cells in 10 dimensions"),
    ] {
        let index = segment.index(spec);
        assert_eq!(index.describe(), description);
        assert!(segment.propose(&*index, &queries[0], 10, 10).len() >= 10, "{spec}");
    }
}

#[test]
fn long_vectors_need_neither_many_rows_nor_many_distinct_ones() {
    for (rows, distinct) in [(1, 1), (3, 3), (40, 2)] {
        let mut rng = rng(rows as u64);
        let points = Vec::from_iter((0..distinct).map(|_| gaussian(140, &mut rng)));
        let all = points.iter().cycle().take(rows).cloned().collect();
        let segment = Segment::new(Vectors { rows: all, metric: MetricKind::L2 });
        for kind in KINDS.iter().map(|kind| kind.name) {
            let found = segment.propose(&*segment.index(kind), &points[0], 1, rows);
            assert!(found.contains(&0), "{kind}, {rows} rows");
        }
    }
}

#[test]
fn the_check_notices_codes_of_other_vectors() {
    let segment = Segment::new(embedded(200, 8, MetricKind::L2).0);
    let points = segment.vectors.points();
    for kind in KINDS.iter().map(|kind| kind.name) {
        let index = segment.index(kind);
        let check = index.point_check().unwrap();
        assert!(check(37, &points[37 * 8..]).is_ok(), "{kind}");
        assert!(check(36, &points[37 * 8..]).is_err(), "{kind}");
    }
}
