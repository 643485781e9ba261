//! What goes on while other work is stuck. A test that is wrongly held up never ends.

use std::thread;

use kithdb::{Filter, Metric, Schema, Search, Store};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::{Act, Disk};
use kithdb_tests::waiting::{Stall, eventually};

use crate::Outcome;

type Work = fn(&Store) -> kithdb::Result<()>;

fn store(disk: &Disk, background: bool) -> kithdb::Result<Store> {
    let store = options(disk)
        .background(background)
        .tail_rows(10)
        .create(STORE, Schema::new(8, Metric::L2))?;
    data::import(&store, 0..2000).map(|_| store)
}

#[test]
fn commits_seals_and_merges_go_on_beside_a_compaction_a_merge_and_the_like() -> Outcome {
    let long: [(&str, Work); 4] = [
        ("compaction", Store::compact),
        ("indexing", |store| store.add_index("more", "hnsw".parse()?)),
        ("calibration", |store| store.calibrate(&data::queries(24, 8))),
        ("merge", |store| data::delete(store, 1500..1900).and_then(|()| store.wait_idle())),
    ];
    for ((kind, work), background) in long.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let disk = Disk::default();
        let store = store(&disk, background)?;
        thread::scope(|scope| {
            let stall = Stall::at(&disk, Act::Create, "curve");
            let worker = scope.spawn(|| work(&store));
            stall.wait();
            // Four times the number of segments at which a commit has to merge.
            for first in (1990..3270).step_by(10) {
                data::put(&store, first..first + 10)?;
                assert!(store.info()?.segments.len() <= 40);
            }
            data::delete(&store, 0..5)?;
            eventually("the new segments were merged", || {
                store.info().unwrap().upkeep.merged_rows > 1000
            });
            assert_eq!(store.info()?.upkeep.jobs[0].kind, kind);
            drop(stall);
            worker.join().unwrap()
        })?;
        store.wait_idle()?;
        let deleted = if kind == "merge" { 405 } else { 5 };
        assert_eq!((store.len(), store.records().count()), (3270 - deleted, 3270 - deleted));
        for index in data::index_names(&store)? {
            let hits =
                store.search(&data::vector(3000, 8), &Search::top(1).index(index).effort(500))?;
            assert_eq!(data::keys(&hits), [3000]);
        }
        store.close()?;
        assert_eq!(options(&disk).fsck(STORE, &Default::default())?.findings, []);
    }
    Ok(())
}

#[test]
fn a_stalled_writer_blocks_no_read() -> Outcome {
    let stuck: [(Act, &str, Work); 3] = [
        (Act::Sync, "wal", |store| data::put(store, 5000..5001)),
        (Act::Sync, "manifest", Store::compact),
        (Act::Create, "records", Store::wait_idle),
    ];
    for (act, kind, work) in stuck {
        let disk = Disk::default();
        let store = store(&disk, true)?;
        data::put(&store, 2000..2003)?;
        thread::scope(|scope| {
            let stall = Stall::at(&disk, act, kind);
            scope.spawn(|| work(&store).unwrap());
            stall.wait();
            for reader in [&store, &options(&disk).read_only(true).open(STORE)?] {
                reader.refresh()?;
                let search = Search::top(1).filter(Filter::key().gt(1990));
                assert_eq!(data::keys(&reader.search(&data::vector(2001, 8), &search)?), [2001]);
                assert!(reader.get(7)?.is_some() && reader.info()?.records >= 2003);
            }
            assert!(!store.contains(5000)?, "a commit shows only once it is durable");
            Ok::<_, kithdb::Error>(())
        })?;
    }
    Ok(())
}

#[cfg(target_os = "linux")]
#[test]
fn a_thousand_stores_share_a_few_threads_that_serve_them_all() -> Outcome {
    let threads = || {
        let tasks = std::fs::read_dir("/proc/self/task").unwrap().flatten();
        let names = tasks.filter_map(|task| std::fs::read_to_string(task.path().join("comm")).ok());
        names.filter(|name| name.starts_with("kithdb-") && !name.starts_with("kithdb-work")).count()
    };
    let mut stores = Vec::new();
    for _ in 0..1000 {
        let options =
            options(&Disk::default()).index("flat".parse()?).background(true).tail_rows(2);
        stores.push(options.create(STORE, Schema::new(2, Metric::L2))?);
    }
    stores.iter().try_for_each(|store| data::put(store, 0..2))?;
    // The pool has seven. A thread that it has let go may take a moment to end.
    assert!((1..=20).contains(&threads()));
    for store in &stores {
        eventually("the pool sealed the store", || store.info().unwrap().tail_records == 0);
    }
    Ok(())
}
