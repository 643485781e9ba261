use kithdb_formats::page::PageFile;
use kithdb_formats::{MetricKind, RowSet};
use rand::Rng;

use super::*;
use crate::testing::{Vectors, embedded, gaussian, rng};
use crate::{Points, Progress};

fn encode(vectors: &Vectors) -> Codes {
    let file = PageFile::in_memory(|sink| Codes::write(vectors, &Progress::new(), sink));
    Codes::open(&file.unwrap(), vectors.shape()).unwrap()
}

fn check(codes: &Codes, vectors: &Vectors) -> kithdb_formats::Result<()> {
    codes.check(0, &vectors.points(), [codes.halves().high.all()?, codes.halves().low.all()?])
}

fn scan(codes: &Codes, point: &[f32], k: usize, excluded: &RowSet) -> Sieve {
    let listed = (k == 2).then(|| excluded.absent(codes.shape.rows).collect::<Vec<_>>());
    // A full panel, and one query that is scanned for by itself.
    let mut sieves: Vec<_> = (0..=Scanner::QUERIES).map(|_| Sieve::default()).collect();
    sieves.iter_mut().for_each(|sieve| sieve.start(codes, point, k, f64::INFINITY).unwrap());
    let scanned = Scanned { codes, excluded, listed: listed.as_deref() };
    Scanner::default().scan(scanned, &mut sieves).unwrap();
    sieves.iter_mut().try_for_each(Sieve::finish).unwrap();
    let rows = |sieve: &Sieve| RowSet::from_iter(sieve.candidates().iter().map(|found| found.row));
    assert!(sieves.iter().all(|sieve| rows(sieve) == rows(&sieves[0])));
    sieves.swap_remove(0)
}

#[test]
fn the_bound_never_rules_out_a_true_neighbour_or_a_tie() {
    type Shaper = fn(f32, f32) -> f32;
    let shapes: [Shaper; 8] = [
        |x, _| x,
        |x, _| x + 1e6,
        |x, _| 1.0 + x * 1e-7,
        |x, _| x * 1e-41 + 1e-42,
        |x, _| x * 1e17,
        |x, row| x * 10f32.powf(row * 50.0 - 34.0),
        |x, _| x.round() + 0.5,
        |x, row| x * 1e-3 + (row * 3.0).floor() * 100.0,
    ];
    for seed in 0..96 {
        let mut rng = rng(seed);
        let metric = [MetricKind::L2, MetricKind::Cosine, MetricKind::Dot][seed as usize % 3];
        let (shape, dim) = (shapes[seed as usize % 8], [1, 3, 64, 130][seed as usize / 24]);
        let mut draw = || -> Vec<f32> {
            let row = rng.random();
            gaussian(dim, &mut rng).into_iter().map(|x| shape(x, row)).collect()
        };
        let vectors = Vectors { rows: (0..1600).map(|_| draw()).collect(), metric };
        let (codes, excluded) = (encode(&vectors), (0..1600).step_by(7).collect::<RowSet>());
        check(&codes, &vectors).unwrap();
        // The smaller k, the sooner a scan turns rough.
        for (k, query) in [(1, draw()), (2, draw()), (40, draw()), (3, vectors.rows[8].clone())] {
            let sieve = scan(&codes, &vectors.point(&query), k, &excluded);
            let mut truth = vectors.ranked(&query);
            truth.retain(|&row| !excluded.contains(row));
            let kth = vectors.distance(&query, truth[k - 1]);
            for &row in truth.iter().take_while(|&&row| vectors.distance(&query, row) <= kth) {
                let found = sieve.candidates().iter().find(|candidate| candidate.row == row);
                assert!(found.is_some_and(|found| !sieve.is_beyond(found, kth)), "row {row}");
            }
            assert!(sieve.candidates().iter().all(|candidate| !excluded.contains(candidate.row)));
        }
    }
}

#[test]
fn the_bound_rules_out_nearly_everything_even_far_from_the_origin() {
    let mut rng = rng(1);
    for (metric, offset) in
        [(MetricKind::L2, 1e4), (MetricKind::Cosine, 0.0), (MetricKind::Dot, 1e4)]
    {
        let mut draw = || gaussian(48, &mut rng).into_iter().map(|x| x + offset).collect();
        let vectors = Vectors { rows: (0..5000).map(|_| draw()).collect(), metric };
        let sieve = scan(&encode(&vectors), &vectors.point(&draw()), 10, &RowSet::default());
        assert!((10..60).contains(&sieve.candidates().len()), "{}", sieve.candidates().len());
    }
}

#[test]
fn codes_of_other_vectors_fail_the_check() {
    let mut rng = rng(2);
    let rows = (0..50).map(|_| gaussian(9, &mut rng)).collect();
    let mut vectors = Vectors { rows, metric: MetricKind::L2 };
    let codes = encode(&vectors);
    vectors.rows[31][4] += 0.001;
    assert!(check(&codes, &vectors).unwrap_err().to_string().contains("row 31"));
}

#[test]
fn heads_rule_out_most_rows_and_no_true_neighbour() {
    for (metric, scale, offset) in
        [(MetricKind::L2, 1.0, 0.0), (MetricKind::L2, 1e-3, 50.0), (MetricKind::Cosine, 1e9, 0.0)]
    {
        let (mut vectors, mut queries) = embedded(17_000, 140, metric);
        queries.truncate(12);
        queries.push(vectors.rows[16_999].clone());
        vectors
            .rows
            .iter_mut()
            .chain(&mut queries)
            .flatten()
            .for_each(|x| *x = *x * scale + offset);
        let (codes, excluded) = (encode(&vectors), (0..17_000).step_by(7).collect::<RowSet>());
        let points = Vec::from_iter(queries.iter().map(|query| vectors.point(query)));
        let (points, mut truths) = (Vec::from_iter(points.iter().map(Vec::as_slice)), Vec::new());
        let mut sieves = Vec::from_iter(points.iter().map(|_| Sieve::default()));
        for ((sieve, point), query) in sieves.iter_mut().zip(&points).zip(&queries) {
            let ranked = vectors.ranked(query).into_iter().filter(|&row| !excluded.contains(row));
            truths.push(Vec::from_iter(ranked.take(5)));
            sieve.start(&codes, point, 5, f64::INFINITY).unwrap();
            sieve.bound_by(&codes, &truths[truths.len() - 1]).unwrap();
        }
        let heads =
            Heads::of(&vectors, &codes, &points, &sieves).unwrap().expect("they are worthwhile");
        let scanned = Scanned { codes: &codes, excluded: &excluded, listed: None };
        assert!(HeadScanner::default().scan(&heads, scanned, &points, &mut sieves).unwrap());
        for (sieve, truth) in sieves.iter_mut().zip(truths) {
            sieve.finish().unwrap();
            let found = Vec::from_iter(sieve.candidates().iter().map(|it| it.row));
            assert!(
                truth.iter().all(|row| found.contains(row))
                    && !found.iter().any(|&row| excluded.contains(row))
            );
        }
    }
}
