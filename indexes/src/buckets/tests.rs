use std::cmp::Reverse;

use bytemuck::cast_slice;
use kithdb_formats::MetricKind;
use kithdb_formats::page::{PageFile, SectionId};

use super::*;
use crate::lsh::Collisions;
use crate::testing::{Segment, embedded, rng};
use crate::{Eligible, Progress, Request};

const KINDS: [&str; 4] = ["srs", "qalsh", "napp", "sh"];

#[test]
fn the_most_frequent_rows_are_those_of_a_sort() {
    let (id, mut rng) = (SectionId::new(b"TEST", 1), rng(1));
    let listed: Vec<u32> = (0..900).map(|_| rng.random_range(0..300)).collect();
    let file = PageFile::in_memory(|sink| sink.section(id, cast_slice(&listed))).unwrap();
    let (mut collisions, mut rows) = (Collisions::default(), Vec::new());
    collisions.reset(300);
    collisions.add(&file.list(id).unwrap(), 0..900, |_, _| {}).unwrap();

    let excluded = RowSet::from_iter((0..300).step_by(2));
    let eligible = Eligible { excluded: &excluded, masked: &[7] };
    let count = |row: u32| listed.iter().filter(|&&other| other == row).count();
    let mut ranked =
        Vec::from_iter((0..300).filter(|&row| eligible.contains(row) && count(row) > 0));
    ranked.sort_by_cached_key(|&row| Reverse(count(row)));
    for wanted in [1, 10, 77, 300] {
        collisions.most_frequent(20, wanted, eligible, &mut rows);
        rows.sort_by_cached_key(|&row| (Reverse(count(row)), row));
        assert_eq!(rows, ranked[..wanted.min(ranked.len())]);
    }
}

#[test]
fn napp_proposes_the_rows_that_share_a_pivot_and_no_others() {
    let segment = Segment::new(embedded(500, 8, MetricKind::L2).0);
    let (index, vectors) = (segment.index("napp:pivots=10,nearest=1"), &segment.vectors.rows);
    // With one pivot for each row, the lists are the cells of the pivots.
    let mut cells: Vec<_> =
        vectors.iter().map(|row| segment.propose(&*index, row, 1, 499)).collect();
    assert!((0..).zip(&cells).all(|(row, cell)| cell.contains(&row)));
    cells.sort();
    cells.dedup();
    assert_eq!((cells.len(), cells.concat().len()), (10, 500));
    assert_eq!(segment.propose(&*index, &vectors[0], 1, 500).len(), 500, "but for full effort");
}

#[test]
fn no_probe_is_trained_on() {
    let (segment, progress) = (Segment::new(embedded(500, 8, MetricKind::L2).0), Progress::new());
    let build = segment.input(&progress);
    let rows = training_rows(&build, &segment.space(), 500, &mut rng(1));
    assert_eq!(rows.len(), 500 - build.probes.len());
    assert!(build.probes.iter().all(|probe| !rows.contains(&probe.row)));
}

#[test]
fn a_search_over_its_budget_proposes_nothing() {
    let (vectors, queries) = embedded(500, 8, MetricKind::L2);
    let (segment, mut rows) = (Segment::new(vectors), Vec::new());
    for kind in KINDS {
        let index = segment.index(kind);
        let mut search = |budget| {
            let request = Request { budget, ..segment.request(&queries[0], 5, 50) };
            (index.propose(&request, &mut <_>::default(), &mut rows).unwrap().cost, rows.len())
        };
        let (cost, found) = search(None);
        assert!(
            found >= 5 && search(Some(cost)).1 == found && search(Some(cost / 2)).1 == 0,
            "{kind}"
        );
    }
}

#[test]
fn a_row_whose_vector_has_changed_fails_the_point_check() {
    let segment = Segment::new(embedded(500, 8, MetricKind::L2).0);
    let points = segment.vectors.points();
    for kind in KINDS {
        let index = segment.index(kind);
        let check = index.point_check().unwrap();
        assert!(
            check(100, &points[800..808]).is_ok() && check(101, &points[800..808]).is_err(),
            "{kind}"
        );
    }
}

#[test]
fn the_ends_of_every_parameter_range_give_a_sound_index() {
    let segment = Segment::new(embedded(300, 6, MetricKind::Dot).0);
    for spec in [
        "srs:projections=1,ratio=100,success=0.001",
        "srs:ratio=1,success=0.999,share=1",
        "qalsh:ratio=10,lists=1",
        "qalsh:ratio=1.5,lists=254",
        "napp:pivots=1,nearest=254",
        "napp:pivots=16384,nearest=254",
        "sh:tables=1,functions=1,levels=32,growth=4,crowd=2",
        "sh:tables=256,functions=32,levels=1,growth=1.05",
    ] {
        let found = segment.propose(&*segment.index(spec), &segment.vectors.rows[0], 5, 50);
        assert!(found.len() >= 5, "{spec}");
    }
}
