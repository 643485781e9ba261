use kithdb_formats::page::PageFile;
use kithdb_formats::{Metric, RowSet};
use rand::Rng;

use super::*;
use crate::testing::{Vectors, gaussian, rng};
use crate::{Base, Eligible, Error, IndexSpec, Points, Probe, Progress, Request, Scratch};

fn try_build(vectors: &Vectors, base: Option<Base<'_>>, progress: &Progress) -> Result<PageFile> {
    let probes: Vec<_> = (31..vectors.shape().rows)
        .step_by(vectors.rows.len() / 40 + 32)
        .map(|row| {
            let ranked = vectors.ranked(&vectors.rows[row as usize]).into_iter();
            Probe { row, neighbours: ranked.filter(|&other| other != row).take(100).collect() }
        })
        .collect();
    let build = Build { points: vectors, probes: &probes, base, seed: 7, progress };
    PageFile::in_memory(|sink| IndexSpec::default().method().build(&build, sink))
}

fn build(vectors: &Vectors, base: Option<Base<'_>>) -> (PageFile, Graph) {
    let file = try_build(vectors, base, &Progress::new()).unwrap();
    let graph = Graph::open(&file, vectors.shape()).unwrap();
    graph.check().unwrap();
    graph.point_check().unwrap()(0, &vectors.points()).unwrap();
    (file, graph)
}

fn propose(graph: &Graph, query: &[f32], effort: usize, eligible: Eligible<'_>) -> Vec<u32> {
    let (request, mut rows) = (Request { query, k: 1, effort, eligible, budget: None }, vec![]);
    let proposal = graph.propose(&request, &mut Scratch::default(), &mut rows).unwrap();
    assert!(proposal.examined >= rows.len());
    rows
}

fn recall(graph: &Graph, vectors: &Vectors, queries: &[Vec<f32>], effort: usize) -> f64 {
    let eligible = Eligible { excluded: &RowSet::default(), masked: None };
    let hits = queries.iter().map(|query| {
        let found = propose(graph, &vectors.point(query), effort, eligible);
        vectors.ranked(query)[..10].iter().filter(|row| found.contains(row)).count()
    });
    hits.sum::<usize>() as f64 / (10 * queries.len()) as f64
}

/// Points near a space of 12 dimensions, of very different lengths; and queries like them.
fn embedded(rows: usize, dim: usize, metric: Metric) -> (Vectors, Vec<Vec<f32>>) {
    let mut rng = rng(1);
    let basis: Vec<_> = (0..dim).map(|_| gaussian(12, &mut rng)).collect();
    let mut draw = || -> Vec<f32> {
        let (latent, length) = (gaussian(12, &mut rng), rng.random_range(0.5..2.0));
        let along = |axis: &Vec<f32>| axis.iter().zip(&latent).map(|(a, b)| a * b).sum::<f32>();
        basis.iter().map(|axis| along(axis) * length + rng.random_range(-0.1..0.1)).collect()
    };
    let queries = (0..50).map(|_| draw()).collect();
    (Vectors { rows: (0..rows).map(|_| draw()).collect(), metric }, queries)
}

#[test]
fn every_metric_finds_its_neighbours_at_a_modest_effort() {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let (vectors, queries) = embedded(3000, 131, metric);
        let recall = recall(&build(&vectors, None).1, &vectors, &queries, 50);
        assert!(recall >= 0.98, "{metric}: {recall}");
    }
}

#[test]
fn data_with_few_real_dimensions_gets_a_one_line_code() {
    for metric in [Metric::L2, Metric::Dot] {
        let (vectors, queries) = embedded(9000, 300, metric);
        let (_, graph) = build(&vectors, None);
        assert_eq!(graph.codec.scale.lines(), 1, "{}", graph.describe());
        assert!(recall(&graph, &vectors, &queries, 60) >= 0.98);
    }
}

#[test]
fn separate_clusters_are_all_found() {
    let mut rng = rng(2);
    let centres: Vec<_> = (0..100).map(|_| gaussian(100, &mut rng)).collect();
    let mut draw = |at: usize| -> Vec<f32> {
        gaussian(100, &mut rng).iter().zip(&centres[at % 100]).map(|(x, c)| x + 3.0 * c).collect()
    };
    let queries: Vec<_> = (0..100).map(&mut draw).collect();
    let vectors = Vectors { rows: (0..8000).map(draw).collect(), metric: Metric::L2 };
    assert!(recall(&build(&vectors, None).1, &vectors, &queries, 200) >= 0.995);
}

#[test]
fn the_graph_is_the_same_on_any_number_of_threads() {
    let (vectors, _) = embedded(5000, 40, Metric::L2);
    let sections = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let (file, _) = pool.install(|| build(&vectors, None));
        let section = |tag| file.list::<u8>(kithdb_formats::page::SectionId::new(tag, 1)).unwrap();
        [b"ROWS", b"WALK", b"EDGE"].map(|tag| section(tag).all().unwrap().to_vec())
    };
    assert!(sections(1) == sections(5));
}

#[test]
fn every_row_is_reachable_even_when_all_are_equal() {
    for rows in [1, 2, 40, 3000] {
        let vectors = Vectors { rows: vec![vec![1.5; 3]; rows], metric: Metric::L2 };
        let eligible = Eligible { excluded: &RowSet::default(), masked: None };
        assert_eq!(propose(&build(&vectors, None).1, &[0.0; 3], rows, eligible).len(), rows);
    }
}

#[test]
fn a_search_passes_through_excluded_rows_to_fill_its_beam() {
    let (vectors, queries) = embedded(3000, 20, Metric::L2);
    let ranked = vectors.ranked(&queries[0]);
    let excluded: RowSet = ranked[..1000].iter().copied().collect();
    let eligible = Eligible { excluded: &excluded, masked: Some(ranked[1000]) };
    let found = propose(&build(&vectors, None).1, &queries[0], 40, eligible);
    assert_eq!(found.len(), 40);
    assert!(found.iter().all(|&row| eligible.contains(row)));
    assert!(ranked[1001..1006].iter().all(|row| found.contains(row)));
}

#[test]
fn a_grown_graph_is_as_good_as_a_new_one_for_less_work() {
    let (all, queries) = embedded(7000, 30, Metric::L2);
    let old = Vectors { rows: all.rows[..6000].to_vec(), metric: all.metric };
    let new = Vectors { rows: all.rows[2000..].to_vec(), metric: all.metric };
    let new_rows: Vec<_> = (0..6000u32).map(|row| row.checked_sub(2000)).collect();
    let (base, progress) = (build(&old, None).0, Progress::new());
    let file = try_build(&new, Some(Base { file: &base, new_rows: &new_rows }), &progress).unwrap();
    assert!((1000..1100).contains(&progress.status().total), "only new rows and probes are linked");
    let grown = Graph::open(&file, new.shape()).unwrap();
    grown.check().unwrap();
    grown.point_check().unwrap()(0, &new.points()).unwrap();
    let fresh = recall(&build(&new, None).1, &new, &queries, 16);
    assert!(recall(&grown, &new, &queries, 16) >= fresh - 0.02);
}

#[test]
fn a_build_can_be_cancelled() {
    let progress = Progress::new();
    progress.cancel();
    let result = try_build(&embedded(500, 8, Metric::L2).0, None, &progress);
    assert!(matches!(result, Err(Error::Cancelled)));
}

#[test]
fn the_check_notices_codes_of_other_vectors() {
    let (mut vectors, _) = embedded(500, 8, Metric::L2);
    let (_, graph) = build(&vectors, None);
    vectors.rows.swap(3, 400);
    assert!(
        graph.point_check().unwrap()(0, &vectors.points())
            .unwrap_err()
            .to_string()
            .contains("does not match its vector")
    );
}
