use kithdb_formats::page::{PageFile, SectionId};
use kithdb_formats::{MetricKind, RowSet};
use rand::Rng;

use super::*;
use crate::testing::{Vectors, embedded, gaussian, rng};
use crate::{Points, Progress};

const METRICS: [MetricKind; 3] = [MetricKind::L2, MetricKind::Cosine, MetricKind::Dot];

fn file_of(vectors: &Vectors) -> PageFile {
    PageFile::in_memory(|sink| Codes::write(vectors, &Progress::new(), sink)).unwrap()
}

/// The share of the `k` nearest rows that sweeps leave out, and their mean cost over a scan's.
fn missed(
    vectors: &Vectors,
    queries: &[Vec<f32>],
    k: usize,
    miss: f64,
    excluded: &RowSet,
) -> (f64, f64) {
    let codes = &Codes::open(&file_of(vectors), vectors.shape()).unwrap();
    let (mut sweeper, mut sieve, mut missed, mut cost) =
        (Sweeper::default(), Sieve::default(), 0, 0);
    for query in queries {
        let (point, eligible) = (vectors.point(query), Eligible { excluded, masked: &[] });
        sieve.start(codes, &point, k, f64::INFINITY).unwrap();
        let sweep = Sweep { codes, query: &point, eligible, known: &[], miss, budget: u64::MAX };
        let swept = sweeper.sweep(sweep, &mut sieve).unwrap();
        assert!(swept.is_complete);
        sieve.finish().unwrap();
        let found = RowSet::from_iter(sieve.candidates().iter().map(|candidate| candidate.row));
        assert_eq!(found.len() as usize, sieve.candidates().len(), "a row came twice");
        assert!(
            found.len() as usize >= k
                && sieve.candidates().iter().all(|it| !excluded.contains(it.row))
        );
        let truth = vectors.ranked(query).into_iter().filter(|&row| !excluded.contains(row));
        missed += truth.take(k).filter(|&row| !found.contains(row)).count();
        cost += swept.cost;
    }
    let count = queries.len() as f64;
    (missed as f64 / k as f64 / count, cost as f64 / count / codes.scan_cost(None) as f64)
}

#[test]
fn a_sweep_misses_no_more_than_it_may_whatever_the_rows_and_the_queries() {
    type Shaper = fn(usize, f32, f32) -> f32;
    let shapes: [Shaper; 7] = [
        |_, x, _| x,
        |_, x, _| x + 5.0,
        |_, x, row| x * (4.0 * row).exp(),
        |at, x, _| x / (1.0 + at as f32),
        |at, x, _| if at == 3 { 30.0 * x } else { x },
        |at, x, _| if x > 1.5 || at == 0 { x } else { 0.0 },
        |_, x, _| x * 1e-18,
    ];
    for seed in 0..21 {
        let (mut rng, metric) = (rng(seed), METRICS[seed as usize % 3]);
        let (shape, dim) = (shapes[seed as usize / 3], [48, 100, 130, 300][seed as usize % 4]);
        let mut draw = |shape: Shaper| -> Vec<f32> {
            let row = rng.random();
            gaussian(dim, &mut rng)
                .into_iter()
                .enumerate()
                .map(|(at, x)| shape(at, x, row))
                .collect()
        };
        let vectors = Vectors { rows: (0..2500).map(|_| draw(shape)).collect(), metric };
        let excluded = RowSet::from_iter((0..2500).filter(|row| seed % 2 == 1 && row % 3 > 0));
        let queries: Vec<_> =
            (0..60).map(|at| draw([shape, shapes[0]][at % 2 * usize::from(seed < 18)])).collect();
        for (k, miss) in [(10, 0.1), (10, 0.02), (60, 0.05)] {
            let (missed, _) = missed(&vectors, &queries, k, miss, &excluded);
            assert!(missed <= miss, "k = {k} missed {missed} for {miss}");
        }
    }
}

#[test]
fn a_sweep_of_several_stripes_costs_a_fraction_of_a_scan() {
    let (vectors, queries) = embedded(70_000, 48, MetricKind::L2);
    let (missed, cost) = missed(&vectors, &queries[..20], 10, 0.05, RowSet::empty());
    assert!(missed <= 0.05 && cost < 0.5, "missed {missed} at {cost} of a scan");
    let codes = Codes::open(&file_of(&vectors), vectors.shape()).unwrap();
    codes.planes_check().unwrap().unwrap()(0, &vectors.points()).unwrap();
}

#[test]
fn a_stored_row_finds_itself_and_so_does_the_centre() {
    let (mut vectors, _) = embedded(1100, 64, MetricKind::L2);
    vectors.rows[500..].fill(vec![0.5; 64]);
    (1..600).for_each(|copy| vectors.rows[500 + copy][copy % 64] += 1e-3 * copy as f32);
    let queries: Vec<_> = vectors.rows.iter().step_by(10).cloned().collect();
    assert_eq!(missed(&vectors, &queries, 1, 0.1, RowSet::empty()).0, 0.0);
}

#[test]
fn planes_that_do_not_match_their_rows_fail_the_check() {
    let (vectors, _) = embedded(1100, 48, MetricKind::L2);
    let (file, points) = (file_of(&vectors), vectors.points());
    let tags = [b"CENT", b"HIGH", b"LOWS", b"BNDS", b"SLAK", b"FLIP", b"PLAN", b"SLOT", b"LENS"];
    let check_with = |damaged: &[u8; 4], at: usize, flipped: u8| {
        let forged = PageFile::in_memory(|sink| {
            tags.iter().try_for_each(|&tag| {
                let id = SectionId::new(tag, 1);
                let mut bytes = file.list::<u8>(id).unwrap().all().unwrap().to_vec();
                if tag == damaged {
                    bytes[at] ^= flipped;
                }
                sink.section(id, &bytes)
            })
        });
        let codes = Codes::open(&forged.unwrap(), vectors.shape())?;
        codes.planes_check()?.unwrap()(0, &points)
    };
    check_with(b"PLAN", 0, 0).unwrap();
    for (tag, at, flipped, problem) in [
        (b"FLIP", 0, 1, "neither 1 nor -1"),
        (b"FLIP", 3, 128, "signs of row"),
        (b"PLAN", 40_000, 4, "signs of row"),
        (b"SLOT", 0, 1, "same row"),
        (b"SLOT", 1, 64, "out of range"),
        (b"LENS", 7, 128, "length of row"),
    ] {
        let error = check_with(tag, at, flipped).unwrap_err().to_string();
        assert!(error.contains(problem), "{error}");
    }
}
