use kithdb_formats::{MetricKind, RowSet};
use rand::Rng;
use statrs::distribution::ContinuousCDF;

use super::cursor::Cursor;
use super::pack::{Batch, Cuts, Leaves};
use super::*;
use crate::lsh::Ranked;
use crate::lsh::projection::chi_squared;
use crate::testing::{Segment, Vectors, embedded, gaussian, rng};
use crate::{Base, Eligible, Guarantee, Points, Progress, Request};

#[test]
fn the_limits_are_those_of_the_table() {
    let table =
        [(6, 0.316, 1.55e-3, 0.247), (7, 0.2992, 5.44e-4, 0.292), (8, 0.286, 1.92e-4, 0.338)];
    for (projections, confidence, share, threshold) in table {
        let limits = Limits::of(projections, 4.0, PAPER_SUCCESS);
        let quantile = chi_squared(projections).inverse_cdf(limits.confidence);
        assert!((limits.confidence - confidence).abs() < 1e-3, "{limits:?}");
        assert!((limits.share / share - 1.0).abs() < 5e-3, "{limits:?}");
        assert!((quantile / 16.0 - threshold).abs() < 1e-3, "{quantile}");
    }
    let head = Settings::of(&"srs:ratio=4,share=0.001".parse().unwrap()).head();
    assert_eq!(head.projections, 7);
    assert_eq!([3000, 10_000].map(|rows| head.limits.most_rows(rows, 1)), [2, 6]);
    assert_eq!(Limits::of(8, 1.0, 0.5).share, 1.0);
}

#[test]
fn batches_come_in_the_exact_order_of_the_projections() {
    let (rows, axes, mut rng) = (9001, 3, rng(1));
    // Rounded, so that there are ties.
    let points: Vec<f32> =
        gaussian(rows * axes, &mut rng).iter().map(|x| (4.0 * x).round()).collect();
    let batch = Batch { rows: (0..rows as u32).collect(), projections: points.clone() };
    let mut leaves = Leaves::with_capacity(rows, axes);
    leaves.pack(&batch, Cuts::BetweenNodes, &Progress::new()).unwrap();
    let file =
        PageFile::in_memory(|sink| tree::write(&leaves.rows, &leaves.coordinates, axes, sink));
    let tree = Tree::open(&file.unwrap(), rows as u32, axes).unwrap();
    let excluded = RowSet::from_iter((0..9001).step_by(3));
    let (eligible, mut cursor) =
        (Eligible { excluded: &excluded, masked: &[1] }, Cursor::default());
    for _ in 0..5 {
        cursor.origin = gaussian(axes, &mut rng);
        let square =
            |to: &[f32]| cursor.origin.iter().zip(to).map(|(x, y)| (x - y) * (x - y)).sum();
        let ranked = points.chunks(axes).zip(0..).map(|(to, row)| Ranked::new(square(to), row));
        let mut expected: Vec<_> = ranked.filter(|found| eligible.contains(found.row())).collect();
        expected.sort();

        cursor.rewind(&tree);
        let (mut yielded, mut costs) = (Vec::new(), Vec::new());
        for count in [1, 7, 100, 1, 2000, rows, 5] {
            let batch = cursor.next(&tree, count, eligible).unwrap();
            assert_eq!(batch.len(), count.min(expected.len() - yielded.len()));
            batch.sort();
            yielded.extend_from_slice(batch);
            costs.push(cursor.cost);
        }
        assert!(yielded == expected);
        assert!(costs[1] * 20 < costs[6], "the first rows need little of the tree: {costs:?}");
    }
}

#[test]
fn a_ratio_stops_the_search_early_and_a_smaller_one_later() {
    let (vectors, queries) = embedded(2000, 24, MetricKind::L2);
    let segment = Segment::new(vectors);
    let scored = ["srs:ratio=4", "srs:ratio=1.1,success=0.8", "srs"].map(|spec| {
        let (index, request) = (segment.index(spec), segment.request(&queries[0], 10, 2000));
        index.propose(&request, &mut <_>::default(), &mut Vec::new()).unwrap().scored
    });
    assert!(scored[0] == 16 && (32..1000).contains(&scored[1]), "{scored:?}");
    assert_eq!(scored[2], 2000);
}

/// Merges `vectors` into `old`, whose rows have become `new_rows`. Returns the work too.
fn merged(
    old: &(Segment, PageFile),
    vectors: Vectors,
    new_rows: &[Option<u32>],
) -> ((Segment, PageFile), usize) {
    let segment = Segment::after(Some(&old.0), vectors);
    let (file, work) = written(&segment, Some(Base { file: &old.1, new_rows }));
    ((segment, file), work)
}

fn written(segment: &Segment, base: Option<Base<'_>>) -> (PageFile, usize) {
    let (head, progress, mut work) =
        (Settings::of(&"srs".parse().unwrap()).head(), Progress::new(), 0);
    let build = Build { base, ..segment.input(&progress) };
    let file = PageFile::in_memory(|sink| build::write(head, &build, sink).map(|it| work = it));
    (file.unwrap(), work)
}

/// Checks the index, and returns the rows examined under a guarantee and the share of queries that kept it.
fn verdict((segment, file): &(Segment, PageFile), queries: &[Vec<f32>]) -> (f64, f64) {
    let index = Srs::open(file, segment.vectors.shape()).unwrap();
    index.check().unwrap();
    index.point_check().unwrap()(0, &segment.vectors.points()).unwrap();
    let (mut scratch, mut rows, mut examined, mut kept) = (<_>::default(), Vec::new(), 0, 0);
    for query in queries {
        let guarantee = Some(Guarantee { ratio: 1.2, probability: 0.9 });
        let point = segment.vectors.point(query);
        let request = Request { guarantee, ..segment.request(&point, 1, 1) };
        let work = index.propose(&request, &mut scratch, &mut rows).unwrap();
        examined += index.account(work, &mut scratch).examined;
        let distance = |row| segment.vectors.distance(query, row);
        let best = distance(segment.vectors.ranked(query)[0]);
        kept +=
            usize::from(rows.iter().any(|&row| distance(row) <= f64::max(1.2 * best, best / 1.2)));
    }
    (examined as f64 / queries.len() as f64, kept as f64 / queries.len() as f64)
}

#[test]
fn a_hundred_merges_of_one_percent_each_cost_a_few_percent_of_a_build_and_keep_its_quality() {
    let (all, queries) = embedded(22_000, 96, MetricKind::L2);
    let first = |rows: usize| Vectors { rows: all.rows[..rows].to_vec(), metric: all.metric };
    let (segment, mut rows, mut shares) = (Segment::new(first(8000)), 8000, Vec::new());
    let (file, built) = written(&segment, None);
    let mut grown = (segment, file);
    for round in 1..=100 {
        let (new_rows, work) = (Vec::from_iter((0..rows as u32).map(Some)), built * rows / 8000);
        rows += rows / 100;
        let spent;
        (grown, spent) = merged(&grown, first(rows), &new_rows);
        shares.push(spent as f64 / work as f64);
        if round % 25 == 0 {
            let fresh = Segment::new(first(rows));
            let file = written(&fresh, None).0;
            let (ours, theirs) = (verdict(&grown, &queries), verdict(&(fresh, file), &queries));
            println!("round {round}: {ours:?} against {theirs:?}");
            assert!(ours.0 <= 1.2 * theirs.0 && ours.1 >= 0.9 && ours.1 >= theirs.1 - 0.02);
        }
    }
    let (mean, most) =
        (shares.iter().sum::<f64>() / 100.0, shares.iter().copied().fold(0.0, f64::max));
    println!("a merge costs {mean:.3} of a build, and at most {most:.3}");
    assert!(mean < 0.05 && most < 0.08);
}

#[test]
fn a_merge_drops_deleted_rows_and_takes_new_ones_however_they_lie() {
    for metric in [MetricKind::L2, MetricKind::Cosine, MetricKind::Dot] {
        let ((vectors, queries), mut rng) = (embedded(3000, 16, metric), rng(4));
        let segment = Segment::new(vectors);
        let file = written(&segment, None).0;
        let mut grown = (segment, file);
        // The last rows are so many and so far away that nothing is kept.
        for (deleted, added, shift) in
            [(0.01, 0, 0.0), (0.0, 700, 0.5), (0.4, 5, 0.0), (0.0, 4000, 99.0)]
        {
            let (mut rows, mut new_rows) = (Vec::new(), Vec::new());
            for row in &grown.0.vectors.rows {
                new_rows.push((!rng.random_bool(deleted)).then_some(rows.len() as u32));
                rows.extend(new_rows.last().unwrap().map(|_| row.clone()));
            }
            rows.extend(
                (0..added).map(|_| {
                    Vec::from_iter(gaussian(16, &mut rng).iter().map(|x| shift + 0.1 * x))
                }),
            );
            grown = merged(&grown, Vectors { rows, metric }, &new_rows).0;
            assert!(verdict(&grown, &queries).1 >= 0.9, "{metric:?}, {added} added");
        }
    }
}
