use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use kithdb::{Metric, Options, Progress, Schema, Search, Store};
use kithdb_tests::crash::{self, STORE};
use kithdb_tests::data;
use kithdb_tests::disk::{Act, Disk};
use kithdb_tests::folder::Place;
use kithdb_tests::waiting::eventually;

use crate::Outcome;

fn schema() -> Schema {
    Schema::new(32, Metric::L2)
}

#[test]
fn short_lived_processes_still_seal_and_merge() -> Outcome {
    let (place, options) = (Place::vacant(), Options::new().tail_rows(50));
    options.create(&place, schema())?.close()?;
    for first in (0..2400).step_by(20) {
        data::put(&options.open(&place)?, first..first + 20)?;
    }
    let info = Store::open_read_only(&place)?.info()?;
    assert_eq!(info.records, 2400);
    assert!(info.tail_records < 50 && info.segments.len() <= 9, "{info:?}");
    Ok(())
}

#[test]
fn a_writer_cannot_outrun_sealing_and_merging() -> Outcome {
    for background in [true, false] {
        let place = Place::vacant();
        let options = Options::new().tail_rows(100).background(background).unsynced_commits(true);
        let store = options.create(&place, schema())?;
        for first in (0..8000).step_by(100) {
            data::put(&store, first..first + 100)?;
            let info = store.info()?;
            assert!(info.tail_records <= 300 && info.segments.len() <= 35, "{info:?}");
        }
        store.wait_idle()?;
        let info = store.info()?;
        assert!(info.records == 8000 && info.tail_records == 0 && info.segments.len() <= 2);
    }
    Ok(())
}

#[test]
fn a_quiet_tail_that_is_being_searched_is_sealed_early() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, schema())?;
    data::put(&store, 0..1000)?;
    store.search_many(&data::queries(300, 32), &Search::top(1))?;
    let start = Instant::now();
    while store.info()?.tail_records > 0 {
        assert!(start.elapsed() < Duration::from_secs(300), "the tail was never sealed");
        std::thread::sleep(Duration::from_millis(50));
    }
    assert_eq!(store.len(), 1000);
    Ok(())
}

#[test]
fn commits_of_one_record_take_at_most_twice_the_disk_of_an_import() -> Outcome {
    let (dripped, poured) = (Place::vacant(), Place::vacant());
    let store = Options::new().unsynced_commits(true).tail_rows(1500).create(&dripped, schema())?;
    (0..10_000).try_for_each(|key| data::put(&store, key..key + 1))?;
    store.close()?;
    data::import(&Store::create(&poured, schema())?, 0..10_000)?;
    let bytes = |place| Store::open_read_only(place)?.info().map(|info| info.disk_bytes);
    assert!(bytes(&dripped)? <= 2 * bytes(&poured)?);
    Ok(())
}

#[test]
fn a_log_of_nothing_but_deletes_is_let_go() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, schema())?;
    data::import(&store, 0..100)?;
    data::delete(&store, 0..5)?;
    store.wait_idle()?;
    assert!(!place.names().iter().any(|name| name.ends_with(".wal")));
    assert_eq!(Store::open(place.copy())?.len(), 95);
    Ok(())
}

/// Commits full tails until one is sealed with no graph. A busy machine can make any one too slow.
fn stream_into(store: &Store) -> Result<(Place, u64), Box<dyn std::error::Error>> {
    let lacks_graph = |store: &Store| {
        store.info().map(|info| info.segments.iter().any(|it| it.indexes == ["not linked yet"]))
    };
    for end in (2000..200_000).step_by(2000) {
        data::put(store, end - 2000..end)?;
        eventually("the seal", || store.info().is_ok_and(|info| info.tail_records == 0));
        let copy = Place::vacant();
        store.backup(&copy)?;
        if lacks_graph(&Store::open_read_only(&copy)?)? {
            return Ok((copy, end));
        }
    }
    panic!("every seal built a graph");
}

#[test]
fn a_stream_of_rows_is_swept_until_the_store_rests_and_then_has_its_graph() -> Outcome {
    let place = Place::vacant();
    let store = Options::new().tail_rows(2000).create(&place, Schema::new(64, Metric::L2))?;
    let (copy, rows) = stream_into(&store)?;
    assert!(kithdb::fsck(&copy)?.is_ok());

    let (early, queries) = (Store::open_read_only(&copy)?, data::queries(200, 64));
    assert!(early.info()?.segments.iter().all(|it| !it.lacks_stopping_rules));
    let truth = early.snapshot().truth(&queries, &Search::top(10))?;
    for search in [Search::top(10), Search::top(10).effort(20)] {
        assert!(truth.measure(&search)?.mean >= 0.95, "{search:?}");
        let steps = early.snapshot().explain(&queries[0], &search)?.steps;
        assert!(steps.iter().any(|step| step.strategy.effort().is_none()), "{steps:?}");
    }

    let reopened = Store::open(&copy)?;
    reopened.wait_idle()?;
    store.close()?;
    for info in [reopened.info()?, Store::open_read_only(&place)?.info()?] {
        assert_eq!(info.records as u64, rows);
        assert!(info.segments.iter().all(|it| it.indexes[0].starts_with("degree")), "{info:?}");
    }
    Ok(())
}

#[test]
fn closing_links_the_segment_whose_merge_has_been_cancelled() -> Outcome {
    let disk = Disk::default();
    let options = crash::options(&disk).background(true).tail_rows(2000);
    let store = options.create(STORE, Schema::new(64, Metric::L2))?;
    let (progress, records) = (Progress::new(), AtomicUsize::new(0));
    let cancellable = progress.clone();
    // The first records file is the seal's, and the second the merge's.
    disk.set_hook(move |act, path| {
        let is_records = path.extension().is_some_and(|it| it == "records");
        if act == Act::Create && is_records && records.fetch_add(1, Relaxed) == 1 {
            cancellable.cancel();
        }
        Ok(())
    });
    data::put(&store, 0..2000)?;
    let _ = store.wait_idle_with(&progress);
    assert!(progress.is_cancelled());
    store.close()?;
    let info = options.read_only(true).open(STORE)?.info()?;
    assert!(info.segments[0].indexes[0].starts_with("degree"), "{info:?}");
    Ok(())
}
