//! A collection whose records a host keeps.

use std::path::Path;
use std::sync::Arc;
use std::thread;

use kithdb::host::{Collection, Fault, Log, Opening, Table, Write};
use kithdb::{Batch, Conflict, Error, IndexSpec, Metric, Options, Progress, Schema, Search, Store};
use kithdb_tests::data::{self, queries, vector};
use kithdb_tests::folder::Place;
use kithdb_tests::host::MemoryHost;

use crate::Outcome;

const DIM: usize = 8;

fn attach(host: &Arc<MemoryHost>, folder: &Path) -> kithdb::Result<Collection> {
    let (options, schema) = (Options::new().tail_rows(200), Schema::new(DIM, Metric::L2));
    options.attach(host.clone(), "things", folder, schema, &Progress::new())
}

fn puts(keys: std::ops::Range<u64>) -> Batch {
    let mut batch = Batch::new();
    for key in keys {
        batch.put_with_metadata(key, &vector(key, DIM), serde_json::json!({ "odd": key % 2 }));
    }
    batch
}

fn journal_entries(host: &MemoryHost) -> usize {
    host.view().expect("memory can be read").scan(Table::Journal, b"").count()
}

#[test]
fn searches_are_the_engine_s_own_and_sealing_empties_the_journal() -> Outcome {
    let (host, place) = (Arc::default(), Place::vacant());
    let collection = attach(&host, &place)?;
    (0..15).try_for_each(|at| collection.commit(puts(100 * at..100 * at + 100)))?;
    collection.wait_idle()?;
    assert_eq!((collection.opening(), journal_entries(&host)), (Opening::Created, 1));
    let odd = Search::top(10).filter("odd = 1".parse()?);
    assert!(data::recall(&collection, &queries(100, DIM), &odd)? >= 0.94);

    for kind in IndexSpec::kinds() {
        let (host, place) = (Arc::new(MemoryHost::default()), Place::vacant());
        let (options, schema) = (Options::new().index(kind.name.parse()?), collection.schema());
        let collection = options.attach(host, kind.name, &place, schema, &Progress::new())?;
        collection.load([Ok::<_, Error>(puts(0..60))], &Progress::new())?;
        collection.wait_idle()?;
        assert_eq!(collection.search(&vector(7, DIM), &odd)?[0].key, 7, "{}", kind.name);
    }
    Ok(())
}

#[test]
fn a_rebuilt_index_has_the_same_indexes_and_calibration() -> Outcome {
    let (host, first, second) = (Arc::default(), Place::vacant(), Place::vacant());
    let collection = attach(&host, &first)?;
    collection.commit(puts(0..300))?;
    collection.add_index("small", "srs".parse()?)?;
    collection.calibrate(&queries(30, DIM))?;

    let rebuilt = attach(&host, &second)?;
    let info = rebuilt.info()?;
    assert_eq!(rebuilt.opening(), Opening::Rebuilt(Fault::Missing));
    assert_eq!(
        (info.records, info.calibration_queries, info.indexes),
        (300, 30, collection.info()?.indexes)
    );
    // The first folder no longer hears of every change, so it must not claim to suit the host.
    let refusal = collection.compact().unwrap_err().to_string();
    assert!(refusal.contains("attached with another folder"), "{refusal}");
    Ok(())
}

#[test]
fn a_damaged_index_is_rebuilt_and_an_ordinary_store_is_left_alone() -> Outcome {
    let (host, place, ordinary) = (Arc::default(), Place::vacant(), Place::vacant());
    attach(&host, &place)?.commit(puts(0..50))?;
    std::fs::remove_file(place.file(".codes"))?;
    let collection = attach(&host, &place)?;
    assert_eq!((collection.opening(), collection.len()), (Opening::Rebuilt(Fault::Damaged), 50));
    assert!(matches!(attach(&host, &place), Err(Error::Locked(_))));

    data::put(&Store::create(&ordinary, collection.schema())?, 0..3)?;
    let before = ordinary.contents();
    assert!(matches!(attach(&host, &ordinary), Err(Error::AlreadyExists(_))));
    assert!(ordinary.contents() == before);
    Ok(())
}

#[test]
fn nothing_writes_behind_the_host_s_back() -> Outcome {
    let (host, place) = (Arc::default(), Place::vacant());
    let collection = attach(&host, &place)?;
    collection.commit(puts(0..5))?;
    let store: &Store = &collection;
    assert!(matches!(store.commit(puts(5..6)), Err(Error::Hosted { .. })));
    assert!(matches!(store.delete_where("odd = 1".parse()?), Err(Error::Hosted { .. })));
    assert!(matches!(store.import(), Err(Error::Hosted { .. })));
    collection.close()?;

    assert!(matches!(Store::open(&place), Err(Error::Hosted { .. })));
    assert!(matches!(Options::new().repair(&place, &Progress::new()), Err(Error::Hosted { .. })));
    let info = Store::open_read_only(&place)?.info()?;
    assert_eq!((info.records, info.collection.as_deref()), (5, Some("things")));
    assert!(kithdb::fsck(&place)?.is_ok());
    Ok(())
}

#[test]
fn another_schema_a_damaged_record_and_an_unfinished_index_are_refused() -> Outcome {
    let (host, place, other) = (Arc::<MemoryHost>::default(), Place::vacant(), Place::vacant());
    attach(&host, &place)?.commit(puts(0..5))?;
    let schema = Schema::new(DIM, Metric::Dot);
    let refusal = Options::new().attach(host.clone(), "things", &place, schema, &Progress::new());
    assert!(refusal.unwrap_err().is_invalid_input());

    let key = [&b"things\0"[..], &3u64.to_be_bytes()].concat();
    let not_numbers = [&[0xFF; 4 * DIM][..], &[0; 4]].concat();
    for value in [vec![1, 2, 3], not_numbers] {
        host.write(vec![Write { table: Table::Records, key: key.clone(), value: Some(value) }])?;
        let refusal = attach(&host, &other).unwrap_err().to_string();
        assert!(refusal.contains(r#"record 3 of the collection "things" is damaged"#), "{refusal}");
    }
    assert!(Store::open_read_only(&other).unwrap_err().to_string().contains("not finished"));
    Ok(())
}

#[test]
fn readers_see_whole_batches_while_threads_commit_the_same_keys() -> Outcome {
    let (host, place) = (Arc::<MemoryHost>::default(), Place::vacant());
    let collection = attach(&host, &place)?;
    // Each batch gives key 0 and the thread's own key the same vector.
    let write = |own: u64| {
        (0..300).try_for_each(|round| {
            let (mut batch, mark) =
                (Batch::new(), [own as f32, round as f32, 0., 0., 0., 0., 0., 0.]);
            batch.put(0, &mark).put(own, &mark);
            collection.commit(batch)?;
            let snapshot = collection.snapshot();
            let vector = |key| snapshot.get(key).map(|record| record.expect("it was put").vector);
            assert_eq!(vector(own)?, mark);
            assert_eq!(vector(vector(0)?[0] as u64)?, vector(0)?);
            Ok::<_, Error>(())
        })
    };
    thread::scope(|scope| {
        let writers: Vec<_> = (1..=4).map(|own| scope.spawn(move || write(own))).collect();
        writers.into_iter().try_for_each(|writer| writer.join().expect("no writer panics"))
    })?;
    let comparison = collection.compare(&Progress::new())?;
    assert_eq!((comparison.records, comparison.pending, comparison.mismatches), (5, 0, 0));
    Ok(())
}

#[test]
fn the_index_shows_the_last_commit_whatever_the_order_of_staging_and_of_receipts() -> Outcome {
    let (host, place) = (Arc::<MemoryHost>::default(), Place::vacant());
    let collection = attach(&host, &place)?;
    let stage = |version| {
        let mut batch = Batch::new();
        batch.put(7, &vector(version, DIM));
        collection.stage(batch)
    };
    let write = |writes| {
        host.write(writes).expect("memory can be written");
        Ok::<_, Error>(())
    };
    let shown = || collection.get(7).map(|record| record.map(|it| it.vector));

    let (_, rolled_back) = stage(0)?;
    rolled_back.commit(|| write(Vec::new()))?;
    assert_eq!(shown()?, None);

    // The receipt of the earlier commit comes last, and must not bring its record back.
    let ((later, later_receipt), (earlier, earlier_receipt)) = (stage(2)?, stage(1)?);
    write(earlier)?;
    later_receipt.commit(|| write(later))?;
    earlier_receipt.commit(|| write(Vec::new()))?;
    assert_eq!(shown()?, Some(vector(2, DIM)));

    let ((first, receipt), (second, _)) = (stage(3)?, stage(4)?);
    receipt.commit(|| write([first, second].concat()))?;
    assert_eq!(shown()?, Some(vector(4, DIM)));
    Ok(())
}

#[test]
fn patches_deletes_by_filter_and_properties_reach_the_host() -> Outcome {
    let (host, first, second) = (Arc::default(), Place::vacant(), Place::vacant());
    let collection = attach(&host, &first)?;
    collection.commit(puts(0..10))?;
    assert_eq!(
        collection.update_where("$key < 4".parse()?, serde_json::json!({ "seen": true }))?,
        4
    );
    assert_eq!(collection.delete_where("seen = TRUE AND odd = 1".parse()?)?, 2);
    assert!(collection.update_metadata([2, 3], serde_json::json!({ "odd": 9 })).is_err());
    collection.set_properties(serde_json::json!({ "model": "m" }))?;

    let rebuilt = attach(&host, &second)?;
    assert_eq!((rebuilt.len(), rebuilt.properties().as_json()), (8, r#"{"model":"m"}"#));
    let record = rebuilt.get(2)?.expect("it was kept");
    assert_eq!(record.vector, vector(2, DIM));
    assert_eq!(record.metadata, Some(serde_json::json!({ "odd": 0, "seen": true }).into()));
    Ok(())
}

#[test]
fn a_staged_patch_never_undoes_another_change() -> Outcome {
    let (host, place) = (Arc::<MemoryHost>::default(), Place::vacant());
    let collection = attach(&host, &place)?;
    collection.commit(puts(0..3))?;
    let patch = |key: u64| {
        let mut batch = Batch::new();
        batch.update_metadata(key, serde_json::json!({ "seen": true }));
        collection.stage(batch)
    };
    let write = |writes| {
        host.write(writes).expect("memory can be written");
        Ok::<_, Error>(())
    };

    let (of_deleted, of_other) = (patch(1)?, patch(2)?);
    collection.delete_where("$key = 1".parse()?)?;
    let refused = of_deleted.1.commit(|| write(of_deleted.0)).unwrap_err();
    assert_eq!(refused.conflict(), Some(Conflict::RecordChanged), "{refused}");
    of_other.1.commit(|| write(of_other.0))?;

    let (put, after) = (collection.stage(puts(0..1))?, patch(0)?);
    let refused = after.1.and(put.1).commit(|| write(after.0)).unwrap_err();
    assert!(refused.to_string().contains("one Batch"), "{refused}");
    collection.refresh()?;
    assert_eq!((collection.len(), collection.count(&"seen = TRUE".parse()?)?), (2, 1));
    Ok(())
}

#[test]
fn a_removal_that_fails_at_any_call_leaves_all_records_or_none() -> Outcome {
    for calls in 0.. {
        let (host, place) = (Arc::<MemoryHost>::default(), Place::vacant());
        let remove =
            || Options::new().remove_collection(host.clone(), "things", &place, &Progress::new());
        let collection = attach(&host, &place)?;
        collection.commit(puts(0..50))?;
        assert!(matches!(remove(), Err(Error::Locked(_))));
        collection.close()?;

        host.history().calls_until_failure = Some(calls);
        let has_failed = remove().is_err();
        host.history().calls_until_failure = None;
        let copy = attach(&host.rewound(host.commits()), &Place::vacant())?.len();
        assert!(copy == 0 || copy == 50 && has_failed, "{copy} records after {calls} calls");
        if calls % 2 == 1 && has_failed {
            remove()?;
            assert!(!place.exists() && attach(&host, &place)?.is_empty());
        } else {
            assert_eq!(attach(&host, &place)?.len(), copy);
        }

        assert_eq!((remove()?, remove()?), (true, false));
        assert_eq!(journal_entries(&host) + host.view()?.scan(Table::Records, b"").count(), 0);
        assert!(!place.exists());
        if !has_failed {
            assert!(calls > 1);
            break;
        }
    }
    Ok(())
}
