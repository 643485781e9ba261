//! The recall promise, with no calibration, on queries that are harder than the stored rows.

use std::ops::Range;

use kithdb::{Filter, Metric, Options, Schema, Search, Stop, Store, Strategy};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

/// Too few dimensions for a sweep, so that the stopping rule alone keeps the promise.
const DIM: usize = 46;
const SWEPT_DIM: usize = 128;
const ROWS: u64 = 20_000;
const QUERIES: u64 = 300;

type Vectors = Vec<Vec<f32>>;

fn mix(parts: &[(f32, Vec<f32>)]) -> Vec<f32> {
    let dim = parts[0].1.len();
    (0..dim).map(|at| parts.iter().map(|(weight, vector)| weight * vector[at]).sum()).collect()
}

/// Like an embedding: a field, a topic within it, and something of its own, on axes of falling
/// importance.
fn passage<const D: usize>(key: u64) -> Vec<f32> {
    on_topic::<D>(key % 1000, key)
}

fn on_topic<const D: usize>(topic: u64, key: u64) -> Vec<f32> {
    let [field, topic, own] =
        [(1 << 40) + topic % 40, (1 << 41) + topic, key].map(|seed| data::vector(seed, D));
    let vector = mix(&[(0.8, field), (1.0, topic), (0.8, own)]);
    (6..).zip(vector).map(|(rank, x)| x * 6.0 / rank as f32).collect()
}

fn held_out<const D: usize>() -> Vectors {
    (ROWS..ROWS + QUERIES).map(passage::<D>).collect()
}

/// No rule is fitted on any of these.
fn families<const D: usize>() -> [(&'static str, Vectors); 3] {
    let each = |make: &dyn Fn(u64) -> Vec<f32>| (0..QUERIES).map(make).collect();
    let mean_of_three =
        |at| mix(&[1, 7, 59].map(|step| (1.0 / 3.0, passage::<D>(step * (at + 3)))));
    let in_pairs_swapped =
        |at| passage::<D>(ROWS + at).chunks(2).flat_map(|pair| [pair[1], pair[0]]).collect();
    [
        ("means of three", each(&mean_of_three)),
        ("new topics", each(&|at| on_topic::<D>(1000 + at, ROWS + at))),
        ("swapped coordinates", each(&in_pairs_swapped)),
    ]
}

fn create(place: &Place, dim: usize, metric: Metric) -> kithdb::Result<Store> {
    Options::new().background(false).create(place, Schema::new(dim, metric))
}

fn import(store: &Store, keys: Range<u64>, vector: impl Fn(u64) -> Vec<f32>) -> kithdb::Result<()> {
    let mut import = store.import()?;
    keys.into_iter().try_for_each(|key| import.put(key, &vector(key)))?;
    import.finish().map(drop)
}

/// Asserts the bounds of docs/recall.md, less two standard errors. Only held-out rows have no `slack`.
fn assert_promise(
    store: &Store,
    case: &str,
    queries: &[Vec<f32>],
    search: &Search,
    slack: bool,
) -> Outcome {
    let truth = store.snapshot().truth(queries, search)?;
    for (wanted, tolerance) in [(0.8, 0.01), (0.95, 0.01), (0.99, 0.005)] {
        let recall = truth.measure(&search.clone().recall(wanted))?;
        let squares: f64 = recall.per_query.iter().map(|it| (it - recall.mean).powi(2)).sum();
        let bound = wanted
            - if slack { tolerance } else { 0.0 }
            - 2.0 * squares.sqrt() / queries.len() as f64;
        assert!(recall.mean >= bound, "{case}: {} for {wanted}", recall.mean);
    }
    Ok(())
}

fn stops(
    store: &Store,
    queries: &[Vec<f32>],
    search: &Search,
) -> kithdb::Result<Vec<(Strategy, Stop)>> {
    let snapshot = store.snapshot();
    let steps = queries.iter().map(|query| Ok(snapshot.explain(query, search)?.steps[0]));
    steps.map(|step| step.map(|step| (step.strategy, step.stop))).collect()
}

/// The mean effort of the queries that the index answered, which must be most of them.
fn mean_effort(store: &Store, queries: &[Vec<f32>], search: &Search) -> kithdb::Result<f64> {
    let efforts = stops(store, queries, search)?.into_iter().filter_map(|stop| match stop {
        (Strategy::Index { effort }, Stop::Confident) => Some(effort as f64),
        _ => None,
    });
    let efforts = Vec::from_iter(efforts);
    assert!(
        4 * efforts.len() >= 3 * queries.len(),
        "the index answered {} of {search:?}",
        efforts.len()
    );
    Ok(efforts.iter().sum::<f64>() / efforts.len() as f64)
}

fn each_family_gets_its_recall<const D: usize>(metric: Metric) -> Outcome {
    let (place, ten) = (Place::vacant(), Search::top(10));
    let store = create(&place, D, metric)?;
    import(&store, 0..ROWS, passage::<D>)?;
    for (family, queries) in [("held-out rows", held_out::<D>())].into_iter().chain(families::<D>())
    {
        for (k, count) in [(1, QUERIES), (10, QUERIES), (100, QUERIES / 5)] {
            let (case, slack) = (format!("{family}, k = {k}"), family != "held-out rows");
            assert_promise(&store, &case, &queries[..count as usize], &Search::top(k), slack)?;
        }
        let recalls = store.measure_recall(&queries, &ten)?.per_query;
        let poor = recalls.iter().filter(|&&recall| recall < 0.5).count();
        assert!(100 * poor < queries.len(), "{family}: {poor} got less than half");
        if D == DIM || family == "held-out rows" {
            mean_effort(&store, &queries, &ten)?;
        }
        assert!(data::unscanned(&store, &queries, &ten)? >= 0.75, "{family}");

        let singly = queries.iter().map(|query| store.search(query, &ten));
        assert_eq!(singly.collect::<Result<Vec<_>, _>>()?, store.search_many(&queries, &ten)?);
    }
    let hard_probes = store.probe_recall(&ten)?.hard_probes;
    assert!(
        hard_probes.len() == 6 && hard_probes.iter().all(|family| family.high >= 0.94),
        "{hard_probes:?}"
    );
    Ok(())
}

#[test]
fn each_family_gets_its_recall_under_cosine() -> Outcome {
    each_family_gets_its_recall::<DIM>(Metric::Cosine)
}

#[test]
fn each_family_gets_its_recall_under_l2() -> Outcome {
    each_family_gets_its_recall::<DIM>(Metric::L2)
}

#[test]
fn each_family_gets_its_recall_under_dot() -> Outcome {
    each_family_gets_its_recall::<DIM>(Metric::Dot)
}

#[test]
fn each_family_gets_its_recall_where_sweeps_take_over_from_walks() -> Outcome {
    [Metric::L2, Metric::Cosine, Metric::Dot]
        .into_iter()
        .try_for_each(each_family_gets_its_recall::<SWEPT_DIM>)
}

#[test]
fn kinds_that_search_again_keep_the_promise_too() -> Outcome {
    // Far from every row, where a hash that was trained on the rows tells nothing.
    let remote = |at: u64| mix(&[(3.0, on_topic::<SWEPT_DIM>(1000 + at, ROWS + at))]);
    let unlike = families::<SWEPT_DIM>().into_iter();
    let unlike = Vec::from_iter(unlike.chain([("remote", (0..QUERIES).map(remote).collect())]));
    for kind in ["annoy", "flann-hkm", "hnsw", "nsh", "opq", "rct"] {
        let (place, schema) = (Place::vacant(), Schema::new(SWEPT_DIM, Metric::L2));
        let store = Options::new().background(false).index(kind.parse()?).create(&place, schema)?;
        import(&store, 0..ROWS, passage::<SWEPT_DIM>)?;
        for k in [1, 10] {
            let (search, rows) = (Search::top(k), held_out::<SWEPT_DIM>());
            assert_promise(&store, &format!("{kind}, k = {k}"), &rows, &search, false)?;
            mean_effort(&store, &rows, &search.clone().recall(0.8))?;
            for (family, queries) in &unlike {
                assert_promise(
                    &store,
                    &format!("{kind}, {family}, k = {k}"),
                    queries,
                    &search,
                    true,
                )?;
            }
        }
    }
    Ok(())
}

#[test]
fn effort_goes_to_the_queries_that_need_it() -> Outcome {
    let (place, ten, easy, [_, (_, hard), _]) =
        (Place::vacant(), Search::top(10), held_out::<DIM>(), families::<DIM>());
    let store = create(&place, DIM, Metric::L2)?;
    import(&store, 0..ROWS, passage::<DIM>)?;
    let (little, much) = (mean_effort(&store, &easy, &ten)?, mean_effort(&store, &hard, &ten)?);
    assert!(1.5 * little < much, "{little} and {much}");
    // One effort for all, which release 0.1 took from the stored rows with a margin, would not do.
    let at = |effort| Search::top(10).effort(effort);
    let enough = (10..).find(|&effort| data::recall(&store, &easy, &at(effort)).unwrap() >= 0.96);
    let alike = data::recall(&store, &hard, &at(enough.unwrap()))?;
    assert!(alike < 0.92, "{alike}");

    let boosted = mean_effort(&store, &easy, &ten.clone().boost(2.0))?;
    assert!((1.8..2.2).contains(&(boosted / little)), "{boosted} from {little}");
    assert_eq!(data::recall(&store, &hard, &ten.clone().boost(1e9))?, 1.0);

    let remote: Vectors = easy[..20].iter().map(|query| mix(&[(100.0, query.clone())])).collect();
    assert!(stops(&store, &remote, &ten)?.iter().all(|&(_, stop)| stop == Stop::Unfamiliar));
    assert_eq!(data::recall(&store, &remote, &ten)?, 1.0);

    let (given, others) = hard.split_at(200);
    store.calibrate(given)?;
    assert!(mean_effort(&store, others, &ten)? < much, "calibrating tightens the effort");
    assert_promise(&store, "calibrated", others, &ten, true)
}

#[test]
fn copies_do_not_flatter_a_segment_nor_does_their_deletion_harm_it() -> Outcome {
    let (place, half) = (Place::vacant(), ROWS / 2);
    let store = create(&place, DIM, Metric::L2)?;
    // Every other copy is exact.
    let noise = |key: u64| if key >= half && key % 2 == 1 { 0.003 } else { 0.0 };
    import(&store, 0..ROWS, |key| {
        mix(&[(1.0, passage::<DIM>(key % half)), (noise(key), data::vector(!key, DIM))])
    })?;
    for case in ["with copies", "without them"] {
        for k in [1, 10] {
            assert_promise(&store, case, &held_out::<DIM>(), &Search::top(k), false)?;
            mean_effort(&store, &held_out::<DIM>(), &Search::top(k))?;
        }
        data::delete(&store, half..ROWS)?;
    }
    Ok(())
}

#[test]
fn a_filter_that_selects_a_harder_tenant_gets_its_recall() -> Outcome {
    let of_rank = |rank: u64, key: u64| {
        let axes = (0..rank).map(|axis| data::vector((1 << 42) + 100 * rank + axis, DIM));
        mix(&Vec::from_iter(data::vector(key, rank as usize).into_iter().zip(axes)))
    };
    let (place, second) = (Place::vacant(), 2 * ROWS / 3);
    let store = create(&place, DIM, Metric::L2)?;
    import(&store, 0..ROWS, |key| of_rank(if key < second { 6 } else { 16 }, key))?;
    let queries: Vectors = (ROWS..ROWS + QUERIES).map(|key| of_rank(16, key)).collect();
    let search = Search::top(10).filter(Filter::key().ge(second));
    assert_promise(&store, "the tenant", &queries, &search, true)?;
    mean_effort(&store, &queries, &search.recall(0.8)).map(drop).map_err(Into::into)
}

#[test]
fn later_segments_are_asked_only_for_what_can_still_be_a_hit() -> Outcome {
    let (place, search) = (Place::vacant(), Search::top(60));
    let store = create(&place, DIM, Metric::Cosine)?;
    import(&store, 0..ROWS, passage::<DIM>)?;
    // This segment also has 25 topics to itself, with more rows of each than are asked for.
    let topic = |key: u64| if key % 5 < 3 { key / 5 % 1000 } else { 1000 + key / 5 % 25 };
    import(&store, ROWS..ROWS + 5000, |key| on_topic::<DIM>(topic(key), key + QUERIES))?;
    let at_home: Vectors = (0..QUERIES).map(|at| on_topic::<DIM>(1000 + at % 25, !at)).collect();
    let (snapshot, modest) = (store.snapshot(), search.clone().recall(0.8));
    let step = |query: &[f32]| snapshot.explain(query, &modest).unwrap().steps[1];
    let is_shallow = |query: &&Vec<f32>| matches!(step(query).strategy, Strategy::Index { effort } if effort < 60);
    let elsewhere = held_out::<DIM>();
    assert!(elsewhere[..50].iter().filter(is_shallow).count() >= 25, "{:?}", step(&elsewhere[0]));
    assert_eq!(at_home[..50].iter().filter(is_shallow).count(), 0);

    let [(_, means), ..] = families::<DIM>();
    for (case, queries) in [("elsewhere", &elsewhere), ("at home", &at_home), ("means", &means)] {
        assert_promise(&store, case, &queries[..100], &search, true)?;
    }
    let second = search.filter(Filter::key().ge(ROWS));
    assert_promise(&store, "a whole segment", &held_out::<DIM>()[..100], &second, true)
}
