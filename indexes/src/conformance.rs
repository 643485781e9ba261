//! What every index kind must do, whatever its method. The engine's tests hold them to the rest.

use std::collections::HashSet;

use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use kithdb_formats::{MemoryBudget, MetricKind, RowSet};
use rand::Rng;

use crate::testing::{MAPPED_BYTES, Segment, Vectors, embedded, gaussian, rng};
use crate::{Account, Build, Eligible, Error, IndexSpec, Points, Progress, Proposed};

const METRICS: [MetricKind; 3] = [MetricKind::L2, MetricKind::Cosine, MetricKind::Dot];

fn approximate_kinds() -> impl Iterator<Item = &'static str> {
    let names = IndexSpec::kinds().map(|kind| kind.name);
    let is_approximate = |name: &&str| name.parse::<IndexSpec>().unwrap().method().is_approximate();
    names.filter(is_approximate).inspect(|name| println!("kind {name}"))
}

fn sections(file: &PageFile) -> Vec<(SectionId, Vec<u8>)> {
    let ids = file.trailer().sections();
    ids.map(|id| (id, file.list::<u8>(id).unwrap().all().unwrap().to_vec())).collect()
}

#[test]
fn a_build_keeps_to_the_memory_that_it_names() {
    /// What the engine allows for besides: buffers that do not grow with the data.
    const SMALL_CHANGE: usize = 256 << 10;
    struct Discard;
    impl SectionSink for Discard {
        fn begin(&mut self, _: SectionId) -> std::io::Result<()> {
            Ok(())
        }
        fn append(&mut self, _: &[u8]) -> std::io::Result<()> {
            Ok(())
        }
    }
    // One thread, because only the measuring thread's allocations are counted.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for (rows, dim) in [(10_000, 16), (1500, 400)] {
        let segment = Segment::new(embedded(rows, dim, MetricKind::Dot).0);
        for kind in approximate_kinds() {
            let (method, progress) = (kind.parse::<IndexSpec>().unwrap().method(), Progress::new());
            let named = method.memory(segment.vectors.shape());
            let budget = MemoryBudget::without_disk(named);
            let used = pool.install(|| {
                MAPPED_BYTES.set(0);
                let build = Build { budget: &budget, ..segment.input(&progress) };
                let heap =
                    allocation_counter::measure(|| method.build(&build, &mut Discard).unwrap());
                heap.bytes_max as usize + MAPPED_BYTES.get()
            });
            println!("{rows} x {dim}: {used} of {named}");
            assert!(used <= named + SMALL_CHANGE, "{kind}: {used} bytes, not {named}");
        }
    }
}

#[test]
fn more_effort_finds_the_neighbours_under_every_metric() {
    for metric in METRICS {
        let (vectors, queries) = embedded(2000, 24, metric);
        let segment = Segment::new(vectors);
        for kind in approximate_kinds() {
            let index = segment.index(kind);
            let recalls = [10, 100, 800].map(|effort| segment.recall(&*index, &queries, effort));
            assert!(recalls.is_sorted_by(|a, b| *a <= b + 0.02), "{kind}, {metric:?}: {recalls:?}");
            assert!(recalls[2] >= 0.9, "{kind}, {metric:?}: {recalls:?}");
        }
    }
}

#[test]
fn a_small_effort_examines_a_small_share_of_the_rows() {
    let (vectors, queries) = embedded(2000, 24, MetricKind::L2);
    let segment = Segment::new(vectors);
    for kind in approximate_kinds() {
        let (index, mut rows) = (segment.index(kind), Vec::new());
        let mut scored = 0;
        for query in &queries {
            let request = segment.request(query, 10, 20);
            let proposal = index.propose(&request, &mut <_>::default(), &mut rows).unwrap();
            assert!(proposal.scored >= rows.len() && proposal.cost > 0, "{kind}");
            scored += proposal.scored;
        }
        assert!(scored / queries.len() < 700, "{kind}: {}", scored / queries.len());
    }
}

/// A few short rows are among the nearest of all the others, so that their lists of reverse edges are huge.
#[test]
fn among_hubs_no_row_is_scored_again_and_again_and_recall_never_falls() {
    let mut rng = rng(5);
    let mut draw = |length: f32| Vec::from_iter(gaussian(48, &mut rng).iter().map(|x| x * length));
    let rows = (0..12_000).map(|row| draw(if row % 400 == 7 { 0.2 } else { 1.0 })).collect();
    let segment = Segment::new(Vectors { rows, metric: MetricKind::L2 });
    let queries = Vec::from_iter((0..12).map(|_| draw(1.0)));
    for kind in ["graph", "dpg", "kgraph", "sw", "hnsw", "rct"] {
        let (index, mut scratch, mut rows) = (segment.index(kind), <_>::default(), Vec::new());
        let efforts = [10, 14, 20, 40, 80, 320];
        for (query, effort) in queries.iter().flat_map(|query| efforts.map(|it| (query, it))) {
            let work = index.propose(&segment.request(query, 10, effort), &mut scratch, &mut rows);
            assert!(work.as_ref().unwrap().scored < 13_000, "{kind} at {effort}: {work:?}");
        }
        let recalls = efforts.map(|effort| segment.recall(&*index, &queries, effort));
        assert!(recalls.is_sorted(), "{kind}: {recalls:?}");
    }
}

#[test]
fn every_row_that_is_compared_in_any_form_counts_as_examined() {
    let (vectors, queries) = embedded(2000, 24, MetricKind::L2);
    let segment = Segment::new(vectors);
    for kind in approximate_kinds() {
        let (index, mut scratch) = (segment.index(kind), <_>::default());
        let work =
            index.propose(&segment.request(&queries[0], 10, 10), &mut scratch, &mut Vec::new());
        let (work, Account { examined, pages }) =
            work.map(|it| (it, index.account(it, &mut scratch))).unwrap();
        match kind {
            "agh" | "sgh" | "nsh" => assert_eq!((work.scored, examined), (10, 2000)),
            "srs" | "qalsh" | "napp" => {
                assert!((2 * work.scored..=2000).contains(&examined), "{kind}")
            }
            _ => assert_eq!(examined, work.scored),
        }
        assert_eq!(pages.is_some_and(|pages| pages > 2), ["srs", "qalsh"].contains(&kind));
    }
}

#[test]
fn only_distinct_eligible_rows_are_proposed_and_effort_counts_only_those() {
    let (vectors, queries) = embedded(1000, 16, MetricKind::L2);
    let (segment, excluded) = (Segment::new(vectors), RowSet::from_iter((0..1000).step_by(2)));
    for kind in approximate_kinds() {
        let (index, mut rows, mut scratch) = (segment.index(kind), Vec::new(), <_>::default());
        let mut found = 0;
        for query in &queries {
            let mut ranked = segment.vectors.ranked(query);
            ranked.retain(|&row| !excluded.contains(row));
            let eligible = Eligible { excluded: &excluded, masked: &[ranked[0]] };
            let request = crate::Request { eligible, ..segment.request(query, 5, 200) };
            index.propose(&request, &mut scratch, &mut rows).unwrap();
            assert!(rows.iter().all(|&row| row < 1000 && eligible.contains(row)), "{kind}");
            assert_eq!(HashSet::<&u32>::from_iter(&rows).len(), rows.len(), "{kind}");
            found += ranked[1..6].iter().filter(|row| rows.contains(row)).count();
        }
        assert!(found * 10 >= queries.len() * 5 * 9, "{kind}: {found}");
    }
}

#[test]
fn a_batch_gets_the_answers_of_its_requests_alone() {
    let mut rng = rng(2);
    let mut draw = |count| (0..count).map(|_| gaussian(150, &mut rng)).collect::<Vec<_>>();
    let (queries, segment) =
        (draw(13), Segment::new(Vectors { rows: draw(6000), metric: MetricKind::L2 }));
    for kind in ["graph", "hnsw"] {
        let (index, mut batch) = (segment.index(kind), [(); 13].map(|()| Proposed::default()));
        for effort in [10, 200] {
            let request = |at: usize| segment.request(&queries[at], 10, effort);
            index.propose_many(&request, &mut <_>::default(), &mut batch).unwrap();
            for (query, proposed) in queries.iter().zip(&batch) {
                assert_eq!(proposed.rows, segment.propose(&*index, query, 10, effort), "{kind}");
            }
        }
    }
}

#[test]
fn tiny_and_degenerate_data_is_indexed_and_searched() {
    type Shaper = fn(usize, f32) -> f32;
    let cases: [(usize, usize, Shaper); 10] = [
        (1, 1, |_, x| x),
        (2, 3, |_, x| x),
        (17, 70, |_, x| x),
        (300, 1, |_, x| x),
        (300, 5, |_, _| 1.5),
        (300, 5, |row, _| (row % 2) as f32 + 1.0),
        (200, 4, |_, x| x * 1e17),
        (200, 4, |_, x| x * 1e-40 + 1e-41),
        (200, 4, |_, x| x + 1e6),
        (200, 4, |row, x| if row == 7 { 1e18 } else { x * 1e-10 }),
    ];
    for (case, (rows, dim, shape)) in cases.into_iter().enumerate() {
        for metric in METRICS {
            let mut rng = rng(case as u64);
            let row = |row| gaussian(dim, &mut rng).into_iter().map(|x| shape(row, x)).collect();
            let segment = Segment::new(Vectors { rows: (0..rows).map(row).collect(), metric });
            for kind in approximate_kinds() {
                let index = segment.index(kind);
                // `flann` may find that a scan of a few rows is best.
                let is_scan = kind == "flann" && rows < 100 && index.describe() == "exact scan";
                for query in [&segment.vectors.rows[0], &vec![-1e18; dim], &vec![1e-30; dim]] {
                    for effort in [1, rows] {
                        let found = segment.propose(&*index, query, 1, effort);
                        // The engine would hide an empty proposal behind a scan.
                        assert_eq!(
                            found.is_empty(),
                            is_scan,
                            "{kind}, {metric:?}, case {case}, effort {effort}"
                        );
                        assert!(found.iter().all(|&row| (row as usize) < rows), "{kind}");
                        assert_eq!(HashSet::<&u32>::from_iter(&found).len(), found.len(), "{kind}");
                    }
                }
            }
        }
    }
}

#[test]
fn a_build_is_the_same_on_any_number_of_threads() {
    let segment = Segment::new(embedded(3000, 20, MetricKind::L2).0);
    for kind in approximate_kinds() {
        let built_on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            sections(&pool.install(|| segment.build(kind, None, &Progress::new())).unwrap())
        };
        assert!(built_on(1) == built_on(5), "{kind}");
    }
}

#[test]
fn a_build_can_be_cancelled() {
    let (segment, progress) = (Segment::new(embedded(500, 8, MetricKind::L2).0), Progress::new());
    progress.cancel();
    for kind in approximate_kinds() {
        assert!(matches!(segment.build(kind, None, &progress), Err(Error::Cancelled)), "{kind}");
    }
}

/// The checksums are good, so only the kind's own checks stand between the bytes and a panic.
#[test]
fn forged_sections_give_errors_or_valid_rows() {
    let (vectors, queries) = embedded(400, 6, MetricKind::L2);
    let (segment, mut rng) = (Segment::new(vectors), rng(3));
    let (shape, points) = (segment.vectors.shape(), segment.vectors.points());
    for kind in approximate_kinds() {
        let method = kind.parse::<IndexSpec>().unwrap().method();
        let sound = sections(&segment.build(kind, None, &Progress::new()).unwrap());
        let mut noticed = 0;
        for round in 0..40 * sound.len() {
            let mut forged = sound.clone();
            let words = forged[round % sound.len()].1.as_chunks_mut::<4>().0;
            for _ in 0..words.len().min(1 + round % 7 * words.len() / 20) {
                let values =
                    [0, 1, 399, 400, rng.random_range(0..400), 1 << 31, u32::MAX, rng.random()];
                words[rng.random_range(0..words.len())] =
                    values[rng.random_range(0..8)].to_le_bytes();
            }
            let file = PageFile::in_memory(|sink| {
                forged.iter().try_for_each(|(id, bytes)| sink.section(*id, bytes))
            });
            let Ok(index) = method.open(&file.unwrap(), shape) else {
                noticed += 1;
                continue;
            };
            let (mut rows, request) = (Vec::new(), segment.request(&queries[round % 50], 5, 100));
            if index.propose(&request, &mut <_>::default(), &mut rows).is_ok() {
                assert!(rows.iter().all(|&row| row < shape.rows), "{kind}");
            }
            let checked = index.check().and_then(|()| index.point_check()?(0, &points));
            noticed += usize::from(checked.is_err() && !index.describe().is_empty());
        }
        assert!(noticed >= 10 * sound.len(), "{kind}: {noticed}");
    }
}
