use kithdb_formats::{FormatError, MetricKind, RowSet};

use super::*;
use crate::testing::{Segment, Vectors, embedded, gaussian, rng};
use crate::{
    Base, Checkpoint, Eligible, Judge, Points, Progress, Proposed, Request, Scratch, Signs,
};

fn recall(vectors: Vectors, queries: &[Vec<f32>], effort: usize) -> f64 {
    let segment = Segment::new(vectors);
    segment.recall(&*segment.index("graph"), queries, effort)
}

/// Widens each walk by half until it has passed `most`, and notes what it saw on the way.
struct Widening {
    most: usize,
    seen: Vec<(usize, Signs)>,
}

impl Judge for Widening {
    fn usual_width(&self) -> f32 {
        1.6
    }

    fn next_effort(
        &mut self,
        number: usize,
        at: &Checkpoint<'_>,
    ) -> Result<Option<usize>, FormatError> {
        self.seen.push((number, at.signs));
        Ok((at.effort < self.most).then_some(at.effort * 3 / 2))
    }
}

#[test]
fn a_resumed_walk_finds_what_a_wide_one_does_and_scores_little_twice() {
    for metric in [MetricKind::L2, MetricKind::Dot] {
        let (vectors, queries) = embedded(5000, 40, metric);
        let segment = Segment::new(vectors);
        let (index, odd) = (segment.index("graph"), (1..5000).step_by(2).collect());
        for excluded in [RowSet::empty(), &odd] {
            let eligible = Eligible { excluded, masked: &[] };
            let request = |at: usize| Request { eligible, ..segment.request(&queries[at], 10, 10) };
            let mut judge = Widening { most: 100, seen: Vec::new() };
            let mut proposed: [Proposed; 9] = Default::default();
            let (resumable, scratch) = (index.resumable().unwrap(), &mut Scratch::default());
            resumable.propose_until(&request, &mut judge, scratch, &mut proposed).unwrap();
            for (at, Proposed { rows, .. }) in proposed.iter().enumerate() {
                let mut wide = Vec::new();
                let once =
                    index.propose(&Request { effort: 109, ..request(at) }, scratch, &mut wide);
                assert_eq!(rows[..10], wide[..10], "{metric:?}, query {at}");
                let (_, last) = judge.seen.iter().rfind(|(number, _)| *number == at).unwrap();
                assert!(last.scored < once.unwrap().scored * 5 / 4);
                assert!(
                    last.first <= last.last && last.last < last.edge && last.edge < last.background
                );
                assert_eq!(last.depth > 10, !excluded.is_empty());
            }
        }
    }
}

#[test]
fn a_graph_that_is_linked_in_partitions_is_about_as_good() {
    for metric in [MetricKind::L2, MetricKind::Dot] {
        let (vectors, queries) = embedded(14_000, 24, metric);
        let mut segment = Segment::new(vectors);
        let whole = segment.recall(&*segment.index("graph"), &queries, 30);
        let spills = std::sync::Arc::new(std::sync::atomic::AtomicUsize::new(0));
        let counter = spills.clone();
        segment.budget = kithdb_formats::MemoryBudget::new(2 << 20, move |bytes| {
            counter.fetch_add(bytes, std::sync::atomic::Ordering::Relaxed);
            memmap2::MmapMut::map_anon(bytes)
        });
        let in_parts = segment.recall(&*segment.index("graph"), &queries, 30);
        assert!(spills.load(std::sync::atomic::Ordering::Relaxed) > 14_000 * (64 + 192));
        assert!(whole > 0.9 && in_parts >= whole - 0.02, "{metric:?}: {in_parts} beside {whole}");
    }
}

#[test]
fn every_metric_finds_its_neighbours_at_a_modest_effort() {
    for metric in [MetricKind::L2, MetricKind::Cosine, MetricKind::Dot] {
        let (vectors, queries) = embedded(3000, 131, metric);
        let recall = recall(vectors, &queries, 50);
        assert!(recall >= 0.98, "{metric:?}: {recall}");
    }
}

#[test]
fn data_with_few_real_dimensions_gets_a_one_line_code() {
    for metric in [MetricKind::L2, MetricKind::Dot] {
        let (vectors, queries) = embedded(9000, 300, metric);
        let segment = Segment::new(vectors);
        let file = segment.build("graph", None, &Progress::new()).unwrap();
        let graph = Graph::open(&file, segment.vectors.shape()).unwrap();
        assert_eq!(graph.codec.scale.lines(), 1, "{}", graph.describe());
        graph.point_check().unwrap()(0, &segment.vectors.points()).unwrap();
        assert!(segment.recall(&graph, &queries, 60) >= 0.98);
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
    let vectors = Vectors { rows: (0..8000).map(draw).collect(), metric: MetricKind::L2 };
    assert!(recall(vectors, &queries, 200) >= 0.995);
}

#[test]
fn every_row_is_reachable_even_when_all_are_equal() {
    for rows in [1, 2, 40, 3000] {
        let segment =
            Segment::new(Vectors { rows: vec![vec![1.5; 3]; rows], metric: MetricKind::L2 });
        assert_eq!(segment.propose(&*segment.index("graph"), &[0.0; 3], rows, rows).len(), rows);
    }
}

#[test]
fn a_search_passes_through_excluded_rows_to_fill_its_beam() {
    let (vectors, queries) = embedded(3000, 20, MetricKind::L2);
    let (ranked, segment) = (vectors.ranked(&queries[0]), Segment::new(vectors));
    let excluded: RowSet = ranked[..1000].iter().copied().collect();
    let eligible = Eligible { excluded: &excluded, masked: &[ranked[1000]] };
    let (request, mut found) =
        (Request { eligible, ..segment.request(&queries[0], 40, 40) }, vec![]);
    segment.index("graph").propose(&request, &mut Scratch::default(), &mut found).unwrap();
    assert_eq!(found.len(), 40);
    assert!(found.iter().all(|&row| eligible.contains(row)));
    assert!(ranked[1001..1006].iter().all(|row| found.contains(row)));
}

#[test]
fn a_grown_graph_is_as_good_as_a_new_one_for_less_work() {
    let (all, queries) = embedded(7000, 30, MetricKind::L2);
    let of = |rows: &[Vec<f32>]| Segment::new(Vectors { rows: rows.to_vec(), metric: all.metric });
    let (old, new) = (of(&all.rows[..6000]), of(&all.rows[2000..]));
    let new_rows: Vec<_> = (0..6000u32).map(|row| row.checked_sub(2000)).collect();
    let progress = Progress::new();
    let base = old.build("graph", None, &progress).unwrap();
    let file = new.build("graph", Some(Base { file: &base, new_rows: &new_rows }), &progress);
    assert!((1000..1100).contains(&progress.status().total), "only new rows and probes are linked");
    let grown = Graph::open(&file.unwrap(), new.vectors.shape()).unwrap();
    grown.check().unwrap();
    grown.point_check().unwrap()(0, &new.vectors.points()).unwrap();
    let fresh = new.recall(&*new.index("graph"), &queries, 16);
    assert!(new.recall(&grown, &queries, 16) >= fresh - 0.02);
}

#[test]
fn the_check_notices_codes_of_other_vectors() {
    let mut segment = Segment::new(embedded(500, 8, MetricKind::L2).0);
    let graph = segment.index("graph");
    segment.vectors.rows.swap(3, 400);
    let error = graph.point_check().unwrap()(0, &segment.vectors.points()).unwrap_err();
    assert!(error.to_string().contains("does not match its vector"));
}

#[test]
fn data_with_no_structure_and_no_planes_gets_a_two_bit_scan_that_finds_its_neighbours() {
    for metric in [MetricKind::L2, MetricKind::Dot] {
        let mut rng = rng(3);
        let mut draw = |count| (0..count).map(|_| gaussian(150, &mut rng)).collect::<Vec<_>>();
        let (queries, mut segment) = (draw(30), Segment::new(Vectors { rows: draw(6001), metric }));
        segment.codes = crate::codes::Codes::of(&segment.vectors).unwrap();
        let graph = segment.index("graph");
        assert!(
            graph.describe().ends_with("a two-bit scan from effort 64"),
            "{}",
            graph.describe()
        );
        let recalls = [63, 64, 150].map(|effort| segment.recall(&*graph, &queries, effort));
        assert!(recalls.is_sorted() && recalls[2] >= 0.99, "{metric:?}: {recalls:?}");

        let nearest: Vec<_> =
            queries[..7].iter().map(|query| segment.vectors.ranked(query)[0]).collect();
        // Four queries go together and three alone, each with a row of its own masked.
        let request = |at: usize| {
            let eligible = Eligible { excluded: RowSet::empty(), masked: &nearest[at..=at] };
            Request { eligible, ..segment.request(&queries[at], 10, 64) }
        };
        let (requests, mut batch): ([_; 7], [Proposed; 7]) =
            (std::array::from_fn(request), Default::default());
        graph.propose_many(&|at| requests[at], &mut Scratch::default(), &mut batch).unwrap();
        for (request, Proposed { rows, .. }) in requests.iter().zip(batch) {
            let mut alone = Vec::new();
            graph.propose(request, &mut Scratch::default(), &mut alone).unwrap();
            assert!(rows == alone && rows.iter().all(|&row| request.eligible.contains(row)));
        }

        let ranked = segment.vectors.ranked(&queries[0]);
        let excluded: RowSet = ranked[1..3000].iter().copied().collect();
        let eligible = Eligible { excluded: &excluded, masked: &[ranked[0]] };
        let (request, mut found) =
            (Request { eligible, ..segment.request(&queries[0], 1, 6000) }, vec![]);
        graph.propose(&request, &mut Scratch::default(), &mut found).unwrap();
        assert!(RowSet::from_iter(found) == ranked[3000..].iter().copied().collect());

        // Too little to change a walk code, but enough for the stored square.
        segment.vectors.rows[6000].iter_mut().for_each(|x| *x *= 1.000001);
        let error = graph.point_check().unwrap()(0, &segment.vectors.points()).unwrap_err();
        assert!(error.to_string().contains("the code of row 6000"), "{error}");
    }
}

#[test]
fn a_walk_among_many_clusters_sets_out_from_entries_that_the_check_verifies() {
    let mut rng = rng(4);
    let centres: Vec<_> = (0..400).map(|_| gaussian(128, &mut rng)).collect();
    let mut draw = |at: usize| -> Vec<f32> {
        gaussian(128, &mut rng).iter().zip(&centres[at % 400]).map(|(x, c)| x + 3.0 * c).collect()
    };
    let queries: Vec<_> = (0..100).map(&mut draw).collect();
    let segment =
        Segment::new(Vectors { rows: (0..12_000).map(draw).collect(), metric: MetricKind::L2 });
    let file = segment.build("graph", None, &Progress::new()).unwrap();
    let graph = Graph::open(&file, segment.vectors.shape()).unwrap();
    let by_router = graph.without_additions().unwrap().expect("it has entries");
    let recall = segment.recall(&graph, &queries, 16);
    assert!(recall >= 0.97, "{recall}");
    let scored = |graph: &Graph, query: &[f32]| {
        let request = segment.request(query, 10, 16);
        graph.propose(&request, &mut Scratch::default(), &mut Vec::new()).unwrap().scored
    };
    let [entered, routed] =
        [&graph, &by_router].map(|it| queries.iter().map(|query| scored(it, query)).sum::<usize>());
    assert!(entered < routed, "{entered} rows beside {routed}");

    graph.check().unwrap();
    let mut codes = graph.codes.all().unwrap().to_vec();
    codes[0] ^= 0x7F;
    let error = graph.entries.unwrap().check(&graph.codec, &codes).unwrap_err();
    assert!(error.to_string().contains("signs of an entry"), "{error}");
}

#[test]
fn a_hasty_graph_is_sound_and_is_never_grown() {
    let (vectors, queries) = embedded(3000, 40, MetricKind::L2);
    let (segment, progress) = (Segment::new(vectors), Progress::new());
    let brief =
        Build { sweep_cost: Some(1), haste: crate::Haste::Rough, ..segment.input(&progress) };
    let method = "graph".parse::<crate::IndexSpec>().unwrap().method();
    let hasty = PageFile::in_memory(|sink| method.build(&brief, sink)).unwrap();
    assert!(file::is_hasty(&hasty));
    let graph = Graph::open(&hasty, segment.vectors.shape()).unwrap();
    graph.check().unwrap();
    assert!(segment.recall(&graph, &queries, 60) >= 0.95);

    let new_rows: Vec<_> = (0..3000).map(Some).collect();
    let [on_hasty, fresh] = [Some(Base { file: &hasty, new_rows: &new_rows }), None].map(|base| {
        let file = segment.build("graph", base, &progress).unwrap();
        assert!(!file::is_hasty(&file));
        let graph = Graph::open(&file, segment.vectors.shape()).unwrap();
        Vec::from_iter(queries.iter().map(|query| segment.propose(&graph, query, 10, 10)))
    });
    assert!(on_hasty == fresh);
}

#[test]
fn a_placeholder_is_a_sound_graph_that_answers_by_its_scan() {
    let (vectors, queries) = embedded(3000, 40, MetricKind::L2);
    let (segment, progress) = (Segment::new(vectors), Progress::new());
    let brief = Build { haste: crate::Haste::Placeholder, ..segment.input(&progress) };
    let method = "graph".parse::<crate::IndexSpec>().unwrap().method();
    let file = PageFile::in_memory(|sink| method.build(&brief, sink)).unwrap();
    let graph = Graph::open(&file, segment.vectors.shape()).unwrap();
    assert!(graph.is_placeholder() && file::is_hasty(&file));
    graph.check().unwrap();
    assert!(segment.recall(&graph, &queries, 100) >= 0.95);
}

#[test]
fn a_few_long_rows_or_a_wide_column_leave_the_walk_its_recall() {
    type Spoiler = fn(usize, &mut Vec<f32>);
    let long_rows: Spoiler =
        |at, row| row.iter_mut().for_each(|x| *x *= if at % 1000 == 7 { 255.0 } else { 1.0 });
    let wide_column: Spoiler = |_, row| row[3] *= 255.0;
    for (spoil, columns) in [(long_rows, 0), (wide_column, 1)] {
        let (mut vectors, mut queries) = embedded(6000, 40, MetricKind::L2);
        vectors.rows.iter_mut().enumerate().for_each(|(at, row)| spoil(at, row));
        queries.iter_mut().for_each(|query| spoil(0, query));
        let mut segment = Segment::new(vectors);
        let file = segment.build("graph", None, &Progress::new()).unwrap();
        let graph = Graph::open(&file, segment.vectors.shape()).unwrap();
        assert_eq!(graph.codec.wide.len(), columns, "{}", graph.describe());
        assert!(segment.recall(&graph, &queries, 40) >= 0.98, "{}", graph.describe());

        graph.point_check().unwrap()(0, &segment.vectors.points()).unwrap();
        segment.vectors.rows[9][3] += 500.0;
        let error = graph.point_check().unwrap()(0, &segment.vectors.points()).unwrap_err();
        assert!(error.to_string().contains("not match its vector"), "{error}");
    }
}

#[test]
fn clustered_points_on_a_map_are_told_apart() {
    let mut rng = rng(5);
    let towns: Vec<_> = (0..30).map(|_| gaussian(2, &mut rng)).collect();
    let mut draw = |at: usize| -> Vec<f32> {
        gaussian(2, &mut rng)
            .iter()
            .zip(&towns[at % 30])
            .map(|(x, town)| 0.002 * x + town)
            .collect()
    };
    let queries: Vec<_> = (0..60).map(&mut draw).collect();
    let vectors = Vectors { rows: (0..9000).map(draw).collect(), metric: MetricKind::L2 };
    assert!(recall(vectors, &queries, 30) >= 0.98);
}
