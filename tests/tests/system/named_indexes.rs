use std::thread;

use kithdb::{Error, Metric, Options, Progress, Schema, Search, Store, Strategy};
use kithdb_tests::data::{self, index_names};
use kithdb_tests::folder::Place;

use crate::Outcome;

const DIM: usize = 12;

fn store_of(place: &Place, rows: u64, options: Options) -> kithdb::Result<Store> {
    let store = options.create(place, Schema::new(DIM, Metric::L2))?;
    data::import(&store, 0..rows).map(|_| store)
}

fn files(place: &Place, suffix: &str) -> Vec<Vec<u8>> {
    let of_kind = place.contents().into_iter().filter(|(name, _)| name.ends_with(suffix));
    of_kind.map(|(_, bytes)| bytes).collect()
}

/// Asserts that every segment has each index, that each finds everything, and that fsck agrees.
fn assert_whole(store: &Store, names: &[&str]) -> Outcome {
    assert_eq!(index_names(store)?, names);
    assert!(store.info()?.segments.iter().all(|segment| segment.indexes.len() == names.len()));
    for name in names {
        let search = Search::top(5).index(*name).effort(store.len());
        assert!(data::recall(store, &data::queries(10, DIM), &search)? >= 0.98, "{name}");
    }
    let report = kithdb::fsck(store.path())?;
    assert!(report.is_ok(), "{report:?}");
    Ok(())
}

#[test]
fn indexes_share_the_vectors_and_the_next_takes_over_from_the_first() -> Outcome {
    let place = Place::vacant();
    let store = store_of(&place, 600, Options::new().background(false))?;
    data::import(&store, 600..700)?;
    data::delete(&store, 0..50)?;
    data::put(&store, 700..720)?;
    let (records, graphs) = (files(&place, ".records"), files(&place, ".index"));
    store.add_index("small", "srs".parse()?)?;
    store.add_index("trees", "annoy".parse()?)?;
    assert!(files(&place, ".records") == records && files(&place, ".index")[..2] == graphs);
    assert_whole(&store, &["default", "small", "trees"])?;

    let (query, search) = (data::vector(9999, DIM), Search::top(10).effort(10));
    let through_small = store.search(&query, &search.clone().index("small"))?;
    store.drop_index("default")?;
    assert_eq!(files(&place, ".index").len(), 4);
    store.close()?;
    let store = Store::open(&place)?;
    assert_eq!((store.len(), store.search(&query, &search)?), (670, through_small));
    assert_whole(&store, &["small", "trees"])
}

#[test]
fn each_refusal_names_its_cause_and_changes_nothing() -> Outcome {
    let place = Place::vacant();
    let store = store_of(&place, 100, Options::new().background(false))?;
    let (before, cancelled) = (place.contents(), Progress::new());
    let add = |name: &str| store.add_index(name, <_>::default());
    let mut refusals = vec![
        (add("default"), "already has an index \"default\" (graph)"),
        (store.drop_index("other"), "no index \"other\"; it has [\"default\"]"),
        (store.drop_index("default"), "only index"),
    ];
    let bad_names = ["", "two words", "-x", "..", "ключ", "a\n", &"x".repeat(65)];
    refusals.extend(bad_names.map(|name| (add(name), "cannot name an index")));
    for (outcome, words) in refusals {
        let error = outcome.expect_err(words);
        assert!(error.is_invalid_input() && error.to_string().contains(words), "{error}");
    }
    cancelled.cancel();
    assert!(matches!(store.add_index_with("x", "srs".parse()?, &cancelled), Err(Error::Cancelled)));
    let reader = Store::open_read_only(&place)?;
    assert!(matches!(reader.add_index("x", "srs".parse()?), Err(Error::ReadOnly)));
    assert!(matches!(reader.drop_index("default"), Err(Error::ReadOnly)));
    assert!(place.contents() == before);
    assert_whole(&store, &["default"])
}

#[test]
fn snapshots_keep_their_indexes_and_followers_catch_up() -> Outcome {
    let place = Place::vacant();
    let store = store_of(&place, 500, Options::new())?;
    let (snapshot, follower) = (store.snapshot(), Store::open_read_only(&place)?);
    let (query, search) = (data::vector(9999, DIM), Search::top(5).effort(20).index("default"));
    let hits = store.search(&query, &search)?;
    store.add_index("other", "vptree".parse()?)?;
    store.drop_index("default")?;
    assert!(store.search(&query, &search).is_err_and(|error| error.is_invalid_input()));
    assert!(snapshot.search(&query, &search)? == hits && follower.search(&query, &search)? == hits);

    store.add_index("default", "flat".parse()?)?;
    follower.refresh()?;
    assert_eq!(follower.snapshot().explain(&query, &search)?.steps[0].strategy, Strategy::Scan);
    assert_whole(&follower, &["other", "default"])
}

#[test]
fn an_added_index_is_built_and_measured_as_if_it_had_been_there_from_the_start() -> Outcome {
    /// The sections of the newest such file, without the header and trailers that name its store.
    fn newest(place: &Place, suffix: &str) -> Vec<u8> {
        const PAGE: usize = kithdb_formats::page::PAGE_SIZE;
        let bytes = files(place, suffix).pop().expect("such a file");
        bytes[PAGE..bytes.len() - 2 * PAGE].to_vec()
    }
    let mut curves = Vec::new();
    for calibrated in [false, true] {
        let (early, late) = (Place::vacant(), Place::vacant());
        let first = store_of(&early, 1000, Options::new())?;
        let second = store_of(&late, 1000, Options::new().index("flat".parse()?))?;
        for store in [&first, &second].into_iter().filter(|_| calibrated) {
            store.calibrate(&data::queries(50, DIM))?;
        }
        second.add_index("graph", "graph".parse()?)?;
        assert!(newest(&early, ".index") == newest(&late, ".index"));
        assert!(newest(&early, ".curve") == newest(&late, ".curve"));
        curves.push(newest(&late, ".curve"));
    }
    assert!(curves[0] != curves[1]);
    Ok(())
}

#[test]
fn an_import_that_is_building_gets_the_indexes_that_the_store_has_when_it_ends() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
    thread::scope(|scope| {
        let importing = scope.spawn(|| data::import(&store, 0..5000));
        while !importing.is_finished() && !place.names().iter().any(|name| name.ends_with(".codes"))
        {
            thread::yield_now();
        }
        store.add_index("small", "srs".parse()?)?;
        store.drop_index("default")?;
        store.add_index("default", "vptree".parse()?)?;
        importing.join().expect("no panic")
    })?;
    assert_eq!((store.len(), files(&place, ".index").len()), (5000, 2));
    assert_whole(&store, &["small", "default"])
}

#[test]
fn indexes_come_and_go_beside_commits_seals_and_merges() -> Outcome {
    const ROUNDS: u64 = 60;
    let place = Place::vacant();
    let store = store_of(&place, 500, Options::new().tail_rows(40))?;
    thread::scope(|scope| {
        let writing = scope.spawn(|| {
            (0..ROUNDS).try_for_each(|round| {
                let keys = 500 + 25 * round..525 + 25 * round;
                match round % 10 {
                    9 => data::import(&store, keys).map(drop)?,
                    _ => data::put(&store, keys)?,
                }
                data::delete(&store, [round])
            })
        });
        store.add_index("other", "srs".parse()?)?;
        for kind in ["annoy", "flat", "hnsw"].iter().cycle().take_while(|_| !writing.is_finished())
        {
            store.drop_index("other")?;
            store.add_index("other", kind.parse()?)?;
        }
        writing.join().expect("no panic")
    })?;
    store.close()?;
    let store = Store::open(&place)?;
    let keys = store.records().map(|record| Ok(record?.key)).collect::<kithdb::Result<Vec<_>>>()?;
    assert_eq!(keys, Vec::from_iter(ROUNDS..500 + 25 * ROUNDS));
    assert_whole(&store, &["default", "other"])
}
