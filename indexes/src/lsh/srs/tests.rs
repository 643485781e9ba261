use kithdb_formats::{MetricKind, RowSet};
use statrs::distribution::ContinuousCDF;

use super::cursor::Cursor;
use super::*;
use crate::buckets::Ranked;
use crate::lsh::projection::chi_squared;
use crate::testing::{Segment, Vectors, embedded, gaussian, rng};
use crate::{Eligible, Guarantee, Points, Progress, Request};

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
    let file = PageFile::in_memory(|sink| tree::write(&points, axes, &Progress::new(), sink));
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
    let examined = ["srs:ratio=4", "srs:ratio=1.1,success=0.8", "srs"].map(|spec| {
        let (index, request) = (segment.index(spec), segment.request(&queries[0], 10, 2000));
        index.propose(&request, &mut <_>::default(), &mut Vec::new()).unwrap().examined
    });
    assert!(examined[0] == 16 && (32..1000).contains(&examined[1]), "{examined:?}");
    assert_eq!(examined[2], 2000);
}

/// The hardest data for a ratio of 1.2: `k` rows at the distance `near` from the first axis, and a
/// crowd that is just too far to stand in for them.
fn decoys(metric: MetricKind, near: f32, k: usize) -> Segment {
    let (far, mut rng) = (if near > 0.0 { near * 1.21 } else { near / 1.21 }, rng(2));
    let row = |row| {
        let distance = if row < k { near } else { far };
        let (along, across) = match metric {
            MetricKind::L2 => (1.0, distance),
            MetricKind::Cosine => (1.0 - distance, (distance * (2.0 - distance)).sqrt()),
            MetricKind::Dot => (-distance, 0.5),
        };
        let aside = gaussian(15, &mut rng);
        let gain = across / aside.iter().map(|x| x * x).sum::<f32>().sqrt();
        std::iter::once(along).chain(aside.iter().map(|x| x * gain)).collect()
    };
    Segment::new(Vectors { rows: (0..500).map(row).collect(), metric })
}

#[test]
fn a_guarantee_holds_with_its_probability_and_little_more() {
    const SEEDS: u64 = 300;
    let method = "srs:projections=2".parse::<IndexSpec>().unwrap().method();
    let (progress, query) = (Progress::new(), Vec::from_iter((0..16).map(|at| f32::from(at == 0))));
    assert!(method.can_guarantee());
    let cases = [
        (MetricKind::L2, 3.0),
        (MetricKind::Cosine, 0.2),
        (MetricKind::Dot, -2.0),
        (MetricKind::Dot, 2.0),
    ];
    for ((metric, near), k) in cases.into_iter().flat_map(|case| [(case, 1), (case, 4)]) {
        let (segment, mut rows, mut scratch) =
            (decoys(metric, near, k), Vec::new(), <_>::default());
        let mut successes = [(0.6, 0.0), (0.9, 0.0)];
        for seed in 0..SEEDS {
            let build = Build { seed, ..segment.input(&progress) };
            let file = PageFile::in_memory(|sink| method.build(&build, sink)).unwrap();
            let index = method.open(&file, segment.vectors.shape()).unwrap();
            for (probability, share) in &mut successes {
                let guarantee = Some(Guarantee { ratio: 1.2, probability: *probability });
                let request = Request { guarantee, ..segment.request(&query, k, k) };
                index.propose(&request, &mut scratch, &mut rows).unwrap();
                *share += f64::from((0..k as u32).all(|row| rows.contains(&row))) / SEEDS as f64;
            }
        }
        println!("{metric:?} {near}, k = {k}: {successes:.3?}");
        for (probability, share) in successes {
            let deviation = (probability * (1.0 - probability) / SEEDS as f64).sqrt();
            assert!(share > probability - 2.5 * deviation);
        }
        assert!(successes[0].1 < 0.85, "the search goes on for longer than it must");
    }
}

/// An outlier in one coordinate takes up the whole byte, so the codes cannot tell these rows apart.
#[test]
fn a_guarantee_does_not_trust_the_codes() {
    for metric in [MetricKind::L2, MetricKind::Cosine, MetricKind::Dot] {
        let (mut vectors, mut queries) = embedded(600, 8, metric);
        let all = vectors.rows.iter_mut().chain(&mut queries);
        all.enumerate().for_each(|(at, row)| row[0] = [-3e3, 0.0, 3e3][at % 3]);
        let (segment, mut rows) = (Segment::new(vectors), Vec::new());
        let (index, guarantee) =
            (segment.index("srs"), Guarantee { ratio: 1.0, probability: 0.9999 });
        for query in &queries {
            let point = segment.vectors.point(query);
            let request = Request { guarantee: Some(guarantee), ..segment.request(&point, 5, 5) };
            index.propose(&request, &mut <_>::default(), &mut rows).unwrap();
            assert!(
                segment.vectors.ranked(query)[..5].iter().all(|row| rows.contains(row)),
                "{metric:?}"
            );
        }
    }
}
