use kithdb_formats::page::PageFile;
use kithdb_formats::{MetricKind, RowSet};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::KINDS;
use super::descent::Descent;
use super::levels::{Levels, Order};
use super::lists::Lists;
use super::measure::Rows;
use crate::graphs::beam::Edges;
use crate::graphs::gate::RowMap;
use crate::testing::{Segment, Vectors, embedded, gaussian, rng};
use crate::{Eligible, Index, Progress, Proposal, Request};

fn built(segment: &Segment, spec: &str) -> PageFile {
    segment.build(spec, None, &Progress::new()).unwrap()
}

/// The `nodes` lists from `first` on, in a file that has `all`.
fn lists(file: &PageFile, all: usize, first: usize, nodes: usize) -> Vec<Vec<u32>> {
    let lists = Lists::open(file, all).unwrap();
    let layer = lists.layer(first, nodes as u32, u32::MAX);
    (0..nodes as u32).map(|node| layer.neighbours(node).unwrap().to_vec()).collect()
}

fn propose(index: &dyn Index, request: Request<'_>) -> (Vec<u32>, Proposal) {
    let mut rows = Vec::new();
    let proposal = index.propose(&request, &mut <_>::default(), &mut rows).unwrap();
    (rows, proposal)
}

#[test]
fn nn_descent_converges_on_the_true_neighbours_and_stops_by_itself() {
    let (segment, progress) = (Segment::new(embedded(1500, 16, MetricKind::L2).0), Progress::new());
    let (build, vectors) = (segment.input(&progress), &segment.vectors);
    let rows = Rows::of(&build).unwrap();
    let sampled = (0..1500).step_by(15);
    let truths =
        Vec::from_iter(sampled.map(|row| (row, vectors.ranked(&vectors.rows[row as usize]))));
    let [first, second, last] = [1, 2, 30].map(|rounds| {
        let descent = Descent { neighbours: 10, sample: 10, rounds };
        let (nearest, outcome) = descent.run(&rows, &build).unwrap();
        let hits = truths.iter().map(|(row, ranked)| {
            nearest.of(*row).iter().filter(|entry| ranked[1..11].contains(&entry.row())).count()
        });
        let recall = hits.sum::<usize>() as f32 / 1000.0;
        assert!((recall - outcome.recall).abs() < 0.08, "{recall}, {outcome:?}");
        assert!(outcome.rounds < 10, "{outcome:?}");
        recall
    });
    assert!(first < 0.6 && first + 0.2 < second && last > 0.97, "{first}, {second}, {last}");
}

/// Small clusters far round a dense core point into it, and nothing in it points back.
#[test]
fn reverse_edges_join_what_kgraph_leaves_apart() {
    let mut rng = rng(4);
    let centres: Vec<_> = (0..60).map(|_| gaussian(32, &mut rng)).collect();
    let mut rows: Vec<_> = (0..800).map(|_| gaussian(32, &mut rng)).collect();
    let mut draw = |at: usize| -> Vec<f32> {
        gaussian(32, &mut rng).iter().zip(&centres[at % 60]).map(|(x, c)| x + 6.0 * c).collect()
    };
    rows.extend((0..600).map(&mut draw));
    let queries: Vec<_> = (0..60).map(draw).collect();
    let segment = Segment::new(Vectors { rows, metric: MetricKind::L2 });
    let [kgraph, counting, angular] =
        ["kgraph:neighbours=24", "dpg:links=12", "dpg:links=12,diversify=angular"]
            .map(|spec| segment.recall(&*segment.index(spec), &queries, 20));
    assert!(kgraph < 0.5 && counting > 0.9 && angular > 0.9, "{kgraph}, {counting}, {angular}");
}

#[test]
fn a_small_world_keeps_every_edge_and_its_early_ones_are_long() {
    let (segment, progress) = (Segment::new(embedded(2000, 3, MetricKind::L2).0), Progress::new());
    let lists = lists(&built(&segment, "sw:links=5,beam=20"), 2000, 0, 2000);
    // Only the first five rows find fewer than five before them.
    assert_eq!(lists.iter().map(Vec::len).sum::<usize>(), 2 * (5 * 1995 + 10));

    let (build, vectors) = (segment.input(&progress), &segment.vectors);
    let Order(order) = Order::draw(&build, &mut ChaCha8Rng::seed_from_u64(build.seed));
    let longest = |&row: &u32| {
        let length = |&other: &u32| vectors.distance(&vectors.rows[row as usize], other);
        lists[row as usize].iter().map(length).fold(0.0, f64::max)
    };
    let [early, late] =
        [&order[..50], &order[1950..]].map(|rows| rows.iter().map(longest).sum::<f64>());
    assert!(early > 3.0 * late, "{early}, {late}");
}

/// On a line, a neighbour on each side makes every other edge needless.
#[test]
fn hnsw_prunes_its_edges_and_crosses_a_line_by_its_levels() {
    let rows = (0..4096).map(|at| vec![at as f32]).collect();
    let segment = Segment::new(Vectors { rows, metric: MetricKind::L2 });
    let file = built(&segment, "hnsw:links=4,beam=20");
    let levels = Levels::open(&file, 4096).unwrap();
    assert_eq!(levels.sizes, [4096, 1024, 256, 64, 16, 4]);
    let upper = levels.nodes_above(0);
    let edges: usize = lists(&file, upper + 4096, upper, 4096).iter().map(Vec::len).sum();
    assert!(edges <= 4 * 4096, "a new row chooses two, not four: {edges}");

    let index = segment.index("hnsw:links=4,beam=20");
    let is_found = |&row: &u32| {
        let (rows, proposal) = propose(&*index, segment.request(&[row as f32], 1, 4));
        assert!(proposal.scored < 100, "{row}: {proposal:?}");
        rows.contains(&row)
    };
    // Not all: two rows of one batch are not linked, and a line offers no way round.
    assert!((0..4096).filter(is_found).count() >= 4096 * 99 / 100);
}

#[test]
fn with_one_parent_rct_is_a_tree_of_nearest_nodes() {
    let segment = Segment::new(embedded(1000, 8, MetricKind::L2).0);
    let file = built(&segment, "rct:height=3,parents=1,coverage=10");
    let (levels, vectors) = (Levels::open(&file, 1000).unwrap(), &segment.vectors);
    assert_eq!(levels.sizes, [1000, 100, 10]);
    let children = lists(&file, 110, 10, 100);
    assert_eq!(children.iter().map(Vec::len).sum::<usize>(), 1000);
    let parents: Vec<u32> = (0..100).map(|node| levels.row_of(node).unwrap()).collect();
    for (&parent, children) in parents.iter().zip(children) {
        for child in children.iter().map(|&child| &vectors.rows[child as usize]) {
            let distance = |&row: &u32| vectors.distance(child, row);
            let least = parents.iter().map(distance).fold(f64::INFINITY, f64::min);
            assert!(distance(&parent) <= 1.05 * least);
        }
    }
}

#[test]
fn a_planned_search_gives_up_over_its_budget_or_when_the_near_rows_are_excluded() {
    let (vectors, queries) = embedded(600, 8, MetricKind::L2);
    let near: RowSet = vectors.ranked(&queries[0])[..100].iter().copied().collect();
    let (segment, spread) = (Segment::new(vectors), RowSet::from_iter((0..600).step_by(6)));
    for kind in KINDS.iter().map(|kind| kind.name) {
        let index = segment.index(kind);
        let search = |excluded, budget| {
            let eligible = Eligible { excluded, masked: &[] };
            propose(&*index, Request { eligible, budget, ..segment.request(&queries[0], 5, 30) })
        };
        let (rows, Proposal { cost, .. }) = search(&spread, Some(u64::MAX));
        assert!(rows.len() >= 5, "{kind}");
        assert_eq!(search(&spread, Some(cost)).0, rows, "{kind}");
        assert_eq!(search(&spread, Some(cost - 1)).0, [], "{kind}");
        assert_eq!(search(&near, Some(u64::MAX)).0, [], "{kind}");
        assert!(search(&near, None).0.len() >= 5, "{kind}");
    }
}

#[test]
fn any_row_can_be_masked_even_the_one_that_searches_set_out_from() {
    for rows in [1, 2, 40] {
        let (vectors, queries) = embedded(rows, 4, MetricKind::L2);
        let segment = Segment::new(vectors);
        for kind in KINDS.iter().map(|kind| kind.name) {
            let index = segment.index(kind);
            for masked in 0..rows as u32 {
                let eligible = Eligible { excluded: RowSet::empty(), masked: &[masked] };
                let request = Request { eligible, ..segment.request(&queries[0], rows, 2 * rows) };
                let found = propose(&*index, request).0;
                assert!(found.len() == rows - 1 && !found.contains(&masked), "{kind}, {masked}");
            }
        }
    }
}

#[test]
fn the_checks_name_loops_wrong_degrees_and_one_way_edges() {
    let problem = |edges: [&[u32]; 3]| {
        let file = PageFile::in_memory(|sink| Lists::write(edges.map(Vec::from).into_iter(), sink));
        let lists = Lists::open(&file.unwrap(), 3).unwrap();
        let layer = lists.layer(0, 3, 3);
        let checked = layer.check_graph(1..=2).and_then(|()| layer.check_undirected());
        checked.err().map_or(String::new(), |error| error.to_string())
    };
    assert_eq!(problem([&[1, 2], &[0], &[0]]), "");
    assert!(problem([&[1, 2], &[0], &[1]]).contains("one-way edge"));
    assert!(problem([&[1], &[0, 1], &[0]]).contains("node 1 has an edge to itself"));
    assert!(problem([&[1], &[0], &[]]).contains("node 2 has too many or too few"));
    assert!(problem([&[3], &[0], &[0]]).contains("does not exist"));
}
