//! What makes each kind of tree that method, and what the forest that they share withstands.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use kithdb_formats::MetricKind;
use kithdb_formats::page::{PageFile, SectionId};

use super::cut::Cut;
use super::forest::{Forest, NODES, Node, ROWS};
use super::scheme::{FREE_DEPTH, MAX_DEPTH};
use crate::testing::{Segment, Vectors, embedded, gaussian, rng};
use crate::{Index, Points, Progress, Proposal, Request};

const FORESTS: [&str; 4] = ["flann-kd:trees=2", "flann-hkm", "annoy:trees=2", "vptree"];

fn segment_of(rows: impl Iterator<Item = Vec<f32>>) -> Segment {
    Segment::new(Vectors { rows: rows.collect(), metric: MetricKind::L2 })
}

/// Gaussian rows, after `shape` has had its way with each.
fn shaped(rows: usize, dim: usize, shape: impl Fn(usize, &mut [f32])) -> Segment {
    let mut rng = rng(5);
    segment_of((0..rows).map(|row| {
        let mut vector = gaussian(dim, &mut rng);
        shape(row, &mut vector);
        vector
    }))
}

fn build(segment: &Segment, spec: &str) -> PageFile {
    segment.build(spec, None, &Progress::new()).unwrap()
}

fn open(segment: &Segment, file: &PageFile) -> Forest {
    let shape = segment.vectors.shape();
    Forest::open(file, shape, shape.rows as usize, &[1, 2, 3, 4]).unwrap()
}

fn forest(segment: &Segment, spec: &str) -> Forest {
    let forest = open(segment, &build(segment, spec));
    forest.check().unwrap();
    forest.point_check().unwrap()(0, &segment.vectors.points()).unwrap();
    forest
}

/// `file` with the items of one section changed.
fn forged<T: Pod>(file: &PageFile, target: SectionId, change: impl Fn(&mut [T])) -> PageFile {
    let copy = PageFile::in_memory(|sink| {
        file.trailer().sections().try_for_each(|id| {
            let mut words = file.list::<u32>(id).unwrap().all().unwrap().to_vec();
            if id == target {
                change(cast_slice_mut(&mut words));
            }
            sink.section(id, cast_slice(&words))
        })
    });
    copy.unwrap()
}

fn children(forest: &Forest, at: u32) -> impl Iterator<Item = u32> {
    let node = forest.node(at).unwrap();
    node.span().filter(move |_| !node.is_leaf()).map(|child| child as u32)
}

fn rows_below(forest: &Forest, at: u32) -> Vec<u32> {
    match forest.node(at).unwrap() {
        leaf if leaf.is_leaf() => forest.rows_of(&leaf).unwrap().to_vec(),
        _ => children(forest, at).flat_map(|child| rows_below(forest, child)).collect(),
    }
}

fn depth(forest: &Forest, at: u32) -> usize {
    children(forest, at).map(|child| 1 + depth(forest, child)).max().unwrap_or(0)
}

fn search(index: &dyn Index, request: &Request<'_>) -> (Vec<u32>, Proposal) {
    let mut rows = Vec::new();
    let proposal = index.propose(request, &mut <_>::default(), &mut rows).unwrap();
    rows.sort_unstable();
    (rows, proposal)
}

#[test]
fn kd_trees_cut_at_the_mean_of_one_of_the_five_widest_axes() {
    // Skewed, so that the mean has about 68% of the rows below it and the median would have half.
    let widen = |_, row: &mut [f32]| row[3..8].iter_mut().for_each(|x| *x = 4.0 * *x * *x);
    let forest = forest(&shaped(600, 12, widen), "flann-kd:trees=40,leaf=500");
    let (mut axes, mut below) = (Vec::new(), 0);
    for root in (0..40).map(|tree| forest.node(tree).unwrap()) {
        axes.push(Cut::of(forest.nodes.slice(root.span()).unwrap()).axis);
        below += rows_below(&forest, root.first).len();
    }
    axes.sort_unstable();
    axes.dedup();
    assert_eq!(axes, [3, 4, 5, 6, 7]);
    assert!((380..440).contains(&(below / 40)), "{below}");
}

#[test]
fn more_trees_find_more_among_as_many_rows() {
    let (vectors, queries) = embedded(3000, 32, MetricKind::L2);
    let segment = Segment::new(vectors);
    for kind in ["flann-kd", "annoy"] {
        let [one, many] = [1, 16].map(|trees| {
            segment.recall(&*segment.index(&format!("{kind}:trees={trees},leaf=8")), &queries, 150)
        });
        assert!(many > one + 0.05, "{kind}: {one} and {many}");
    }
}

#[test]
fn annoy_s_planes_pass_between_clusters_that_no_axis_separates() {
    let shift = |row: usize, x: &mut [f32]| x.iter_mut().for_each(|x| *x += (row % 2) as f32 * 2.0);
    let segment = shaped(600, 40, shift);
    let clean_cuts = |spec| {
        let forest = forest(&segment, spec);
        let is_clean = |&tree: &u32| {
            let side = rows_below(&forest, forest.node(tree).unwrap().first);
            side.len() == 300 && side.iter().all(|row| row % 2 == side[0] % 2)
        };
        (0..20).filter(is_clean).count()
    };
    assert!(clean_cuts("annoy:trees=20,leaf=400") >= 16);
    assert!(clean_cuts("annoy:trees=20,leaf=400,steps=0") <= 12);
    assert_eq!(clean_cuts("flann-kd:trees=20,leaf=400"), 0);
}

#[test]
fn k_means_iterations_tighten_the_clusters() {
    let segment = Segment::new(embedded(1500, 16, MetricKind::L2).0);
    let errors = [0, 1, 3, 10].map(|iterations| {
        let forest = forest(&segment, &format!("flann-hkm:branching=8,iterations={iterations}"));
        assert_eq!(children(&forest, 0).count(), 8);
        let variance = |at| f32::from_bits(forest.node(at).unwrap().rule[1]);
        children(&forest, 0)
            .map(|at| variance(at) * rows_below(&forest, at).len() as f32)
            .sum::<f32>()
    });
    assert!(errors.is_sorted_by(|a, b| a > b), "{errors:?}");
}

#[test]
fn exact_pruning_skips_most_rows_and_loses_no_neighbour() {
    let (segment, mut rng) = (shaped(3000, 3, |_, _| {}), rng(6));
    let queries: Vec<_> = (0..30).map(|_| gaussian(3, &mut rng)).collect();
    for (spec, effort) in [("vptree:alpha=1,leaf=8", 10), ("vptree", 2000), ("flann-hkm", 2000)] {
        let index = segment.index(spec);
        assert_eq!(segment.recall(&*index, &queries, effort), 1.0, "{spec}");
        let scored = |query| search(&*index, &segment.request(query, 10, effort)).1.scored;
        let mean = queries.iter().map(|query| scored(query)).sum::<usize>() / queries.len();
        assert!(mean < 1000, "{spec}: {mean}");
    }
}

#[test]
fn a_greater_alpha_prunes_more_of_a_tree_that_is_cut_at_medians() {
    let (vectors, queries) = embedded(2000, 16, MetricKind::L2);
    let segment = Segment::new(vectors);
    let outcomes = [1, 3, 10].map(|alpha| {
        let forest = forest(&segment, &format!("vptree:alpha={alpha},leaf=16"));
        assert_eq!(depth(&forest, 0), 7);
        let scored = |query: &Vec<f32>| search(&forest, &segment.request(query, 10, 10)).1.scored;
        (queries.iter().map(scored).sum::<usize>(), segment.recall(&forest, &queries, 10))
    });
    assert_eq!(outcomes[0].1, 1.0);
    assert!(outcomes.is_sorted_by(|a, b| a.0 > b.0 && a.1 >= b.1), "{outcomes:?}");
    assert!(outcomes[2].0 * 3 < outcomes[0].0, "{outcomes:?}");
}

#[test]
fn flann_chooses_a_tree_for_structure_and_a_scan_for_noise() {
    let (structured, noise) =
        (Segment::new(embedded(2000, 24, MetricKind::L2).0), shaped(800, 100, |_, _| {}));
    assert!(structured.index("flann").describe().contains("tree"));
    assert_eq!(structured.index("flann:memory_weight=1000").describe(), "exact scan");
    assert_eq!(shaped(60, 2, |_, _| {}).index("flann").describe(), "exact scan");
    let index = noise.index("flann");
    assert_eq!(index.describe(), "exact scan");
    assert!(noise.propose(&*index, &noise.vectors.rows[0], 10, 100).is_empty());
}

#[test]
fn probes_do_not_shape_a_tree() {
    // Row 31 is a probe. It is in no sample of the space either, as those take every third row
    // and every twelfth.
    let moved = |by: f32| shaped(3000, 8, move |row, x| x[0] += if row == 31 { by } else { 0.0 });
    let segments = [moved(0.0), moved(50.0)];
    for spec in FORESTS {
        let [before, after] = segments.each_ref().map(|segment| {
            let forest = forest(segment, spec);
            let mut rows = forest.rows.all().unwrap().to_vec();
            rows.retain(|&row| row != 31);
            (rows, forest.vectors.all().unwrap().to_vec())
        });
        assert!(before == after, "{spec}");
    }
}

#[test]
fn trees_stay_shallow_on_equal_rows_and_on_rows_that_split_off_one_by_one() {
    let equal = segment_of((0..2000).map(|_| vec![1.0; 4]));
    let unit = |row: usize| Vec::from_iter((0..300).map(|axis| f32::from(axis == row)));
    let corners = segment_of((0..300).map(unit));
    for spec in ["flann-kd:trees=1", "flann-hkm:branching=2", "annoy:trees=1", "vptree:pivots=1"] {
        let (spec, query) = (format!("{spec},leaf=1"), [1.0; 4]);
        let flat = forest(&equal, &spec);
        assert!(depth(&flat, 0) <= 11, "{spec}");
        assert!(search(&flat, &equal.request(&query, 5, 20)).1.scored <= 256, "{spec}");
        let depth = depth(&forest(&corners, &spec), 0);
        assert!(depth <= MAX_DEPTH && (depth > FREE_DEPTH || !spec.contains("kd")), "{spec}");
    }
}

#[test]
fn a_search_over_its_budget_proposes_nothing() {
    let (vectors, queries) = embedded(1000, 8, MetricKind::L2);
    let segment = Segment::new(vectors);
    for spec in FORESTS {
        let index = segment.index(spec);
        let within =
            |budget| search(&*index, &Request { budget, ..segment.request(&queries[0], 5, 300) });
        let (rows, Proposal { cost, .. }) = within(None);
        assert_eq!(within(Some(cost)).0, rows, "{spec}");
        let (none, stopped) = within(Some(cost / 4));
        assert!(none.is_empty() && stopped.cost < cost, "{spec}");
    }
}

#[test]
fn rows_in_the_wrong_leaves_fail_the_check_against_the_points() {
    let segment = Segment::new(embedded(500, 8, MetricKind::Dot).0);
    for spec in FORESTS {
        let file = forged(&build(&segment, spec), ROWS, |rows: &mut [u32]| rows[..500].reverse());
        let forest = open(&segment, &file);
        forest.check().unwrap();
        let error = forest.point_check().unwrap()(0, &segment.vectors.points()).unwrap_err();
        assert!(error.to_string().contains("does not belong"), "{spec}: {error}");
    }
}

/// Every node leads on to the next pair, which makes 2^400 paths.
#[test]
fn nodes_that_share_their_children_end_a_search_with_an_error() {
    let segment = shaped(400, 2, |_, _| {});
    let file =
        forged(&build(&segment, "flann-kd:trees=1,leaf=1"), NODES, |nodes: &mut [Node]| {
            let forks = nodes.len() - 2;
            for (at, node) in nodes[..forks].iter_mut().enumerate() {
                *node = Node::fork(at.next_multiple_of(2) + 1, 2, node.rule);
            }
        });
    let (forest, request) = (open(&segment, &file), segment.request(&[0.0; 2], 5, 100));
    let error = forest.propose(&request, &mut <_>::default(), &mut Vec::new()).unwrap_err();
    assert!(error.to_string().contains("overlap"), "{error}");
    assert!(forest.check().is_err());
}
