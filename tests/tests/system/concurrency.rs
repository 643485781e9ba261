use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use kithdb::{Metric, Options, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use kithdb_tests::script::{self, Playback, ScriptedWriter};

use crate::{Outcome, SCRIPTED_WRITER};

#[test]
fn many_threads_commit_while_readers_see_only_whole_batches() -> Outcome {
    let place = Place::vacant();
    let store = Options::new().tail_rows(200).create(&place, Schema::new(6, Metric::L2))?;
    let done = AtomicBool::new(false);
    let write = |thread: u64| {
        for first in (thread * 1000..).step_by(5).take(80) {
            // Each batch is put twice, so that seals and merges race with deletions.
            data::put(&store, first..first + 5).unwrap();
            data::put(&store, first.saturating_sub(200).max(thread * 1000)..first + 5).unwrap();
            let hits = store.search(&data::vector(first, 6), &Search::top(1).exact()).unwrap();
            assert_eq!(data::keys(&hits), [first], "a commit is searchable on return");
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                let snapshot = store.snapshot();
                assert_eq!(snapshot.len() % 5, 0);
                assert_eq!(snapshot.records().count(), snapshot.len());
            }
        });
        let writers: Vec<_> = (0..6).map(|thread| scope.spawn(move || write(thread))).collect();
        let imported = data::import(&store, 9000..9500);
        let finished = writers.into_iter().all(|writer| writer.join().is_ok());
        done.store(true, Ordering::Relaxed);
        assert!(finished && imported.is_ok());
    });
    store.close()?;
    assert_eq!(Store::open(&place)?.snapshot().records().count(), 6 * 400 + 500);
    Ok(())
}

#[test]
fn a_snapshot_outlives_changes_and_the_store() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, Schema::new(6, Metric::L2))?;
    data::import(&store, 0..100)?;
    let snapshot = store.snapshot();
    data::delete(&store, 0..100)?;
    store.wait_idle()?;
    store.close()?;
    // Windows keeps the files that the snapshot has mapped, until the next writer.
    assert!(cfg!(windows) || place.names() == ["LOCK", "MANIFEST"]);
    assert_eq!(data::keys(&snapshot.search(&data::vector(9, 6), &Search::top(1))?), [9]);
    drop(snapshot);
    Store::open(&place)?.close()?;
    assert_eq!(place.names(), ["LOCK", "MANIFEST"]);
    Ok(())
}

#[test]
fn a_reader_follows_a_writer_in_another_process() -> Outcome {
    let (place, mut playback) = (Place::vacant(), Playback::default());
    Store::create(&place, script::schema())?.close()?;
    let reader = Store::open_read_only(&place)?;
    let mut writer = ScriptedWriter::start(SCRIPTED_WRITER, &place);
    let mut seen = 0;
    for _ in 0..150 {
        let acknowledged = writer.wait_for(3);
        assert_eq!(playback.verify(&reader.snapshot())?, seen, "nothing moves without a refresh");
        reader.refresh()?;
        seen = playback.verify(&reader.snapshot())?;
        assert!(seen >= acknowledged);
        for hit in reader.search(&[0.0; 8], &Search::top(5))? {
            assert!(reader.contains(hit.key)?);
        }
        assert!(script::batches_in(&Store::open_read_only(&place)?.snapshot())? >= seen);
    }
    Ok(())
}
