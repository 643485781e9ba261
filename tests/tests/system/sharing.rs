//! Several writers on one store, and readers that follow them. The tests with real processes are Python's.

use std::collections::BTreeSet;
use std::sync::{Arc, Barrier, mpsc};
use std::time::Duration;
use std::{io, thread};

use kithdb::{Batch, Error, Metric, Options, Schema, Search, Store};
use kithdb_tests::crash::{STORE, options, share_a_store};
use kithdb_tests::disk::{Act, Disk, Loss, Site};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

const SEEDS: u64 = 60;

fn schema() -> Schema {
    Schema::new(2, Metric::L2)
}

fn put(store: &Store, keys: impl IntoIterator<Item = u64>) -> kithdb::Result<()> {
    let mut batch = Batch::new();
    keys.into_iter().for_each(|key| _ = batch.put(key, &[key as f32, 1.0]));
    store.commit(batch)
}

fn len_after_power_cut(disk: &Disk) -> usize {
    let image = disk.image().after_power_cut(Loss::Drop, &mut ChaCha8Rng::seed_from_u64(0));
    options(&Disk::with(image)).open(STORE).unwrap().len()
}

fn member(disk: &Disk, process: u32) -> Store {
    let options = options(&disk.for_process(process)).timeout(Duration::from_millis(40));
    options.shared(true).open_or_create(STORE, schema()).unwrap()
}

/// Stops the next thread that does `act` to a file of that kind, and runs `meanwhile`.
fn while_stopped_at(
    disk: &Disk,
    (act, kind): (Act, &'static str),
    work: impl FnOnce() + Send,
    meanwhile: impl FnOnce(),
) {
    let (gate, (ticket, tickets)) = (Arc::new(Barrier::new(2)), mpsc::channel());
    ticket.send(Arc::clone(&gate)).unwrap();
    let tickets = parking_lot::Mutex::new(tickets);
    disk.set_hook(move |now, path| {
        let is_due = now == act && path.extension().is_some_and(|it| it == kind);
        let gate = is_due.then(|| tickets.lock().try_recv().ok()).flatten();
        gate.iter().for_each(|gate| _ = (gate.wait(), gate.wait()));
        Ok(())
    });
    thread::scope(|scope| {
        scope.spawn(work);
        gate.wait();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(meanwhile));
        gate.wait();
        outcome.unwrap();
    });
}

#[test]
fn the_histories_of_several_writers_agree_with_the_model_through_kills_faults_and_power_cuts() {
    let tallies = Vec::from_iter((0..SEEDS).map(|seed| share_a_store(seed, None).unwrap()));
    let sum = |of: fn(&kithdb_tests::crash::Tally) -> usize| tallies.iter().map(of).sum::<usize>();
    let sums = [sum(|it| it.commits), sum(|it| it.kills), sum(|it| it.power_cuts)];
    println!("commits, kills and power cuts: {sums:?}");
    assert!(sums.iter().all(|&sum| sum > 3 * SEEDS as usize), "{sums:?}");
}

fn what_is_shown_of_a_killed_import_lasts(omitted: Option<Site>) -> bool {
    (2..120).all(|case| {
        let (disk, is_reader) = (Disk::default(), case % 2 == 0);
        let importer = disk.for_process(1);
        let store = options(&importer).create(STORE, schema()).unwrap();
        disk.omit_sync(omitted);
        importer.kill_after(case / 2);
        let _ = store.import().and_then(|mut it| it.put(1, &[1.0, 1.0]).and_then(|()| it.finish()));
        drop(store);
        let next = options(&disk).shared(true).read_only(is_reader).open(STORE).unwrap();
        next.len() <= len_after_power_cut(&disk)
    })
}

#[test]
fn leaving_out_a_sync_of_the_members_or_of_a_follower_is_noticed() {
    let sites = (0..6).flat_map(|seed| share_a_store(seed, None).unwrap().sync_sites);
    let is_new = |file: &str| file.ends_with("shared.rs") || file.ends_with("follower.rs");
    let sites: BTreeSet<_> = sites.filter(|site| is_new(site.file())).collect();
    assert!(sites.len() >= 4, "{sites:?}");
    assert!(what_is_shown_of_a_killed_import_lasts(None));
    for site in sites {
        let is_noticed = !what_is_shown_of_a_killed_import_lasts(Some(site))
            || (0..5 * SEEDS).any(|seed| share_a_store(seed, Some(site)).is_err());
        assert!(is_noticed, "{site}");
    }
}

#[test]
fn a_commit_that_is_being_synced_holds_nobody_up_and_is_not_shown() {
    let disk = Disk::default();
    let (slow, other) = (member(&disk, 1), member(&disk, 2));
    let follower = options(&disk).read_only(true).follow(true).open(STORE).unwrap();
    put(&slow, [0]).and_then(|()| put(&other, [1])).unwrap();
    while_stopped_at(
        &disk,
        (Act::Sync, "wal"),
        || put(&slow, [2]).unwrap(),
        || {
            assert_eq!([&slow, &other, &follower].map(Store::len), [2; 3]);
            put(&other, [3]).unwrap();
            assert_eq!((follower.len(), len_after_power_cut(&disk)), (4, 4));
        },
    );
}

#[test]
fn a_writer_that_stops_in_its_turn_is_named_and_nothing_is_lost() {
    let disk = Disk::default();
    let (slow, other) = (member(&disk, 7), member(&disk, 8));
    while_stopped_at(
        &disk,
        (Act::Sync, "manifest"),
        || put(&slow, [0]).unwrap(),
        || {
            let error = put(&other, [1]).unwrap_err();
            assert!(
                matches!(error, Error::Stalled { holder: 7, doing: "committing", .. }),
                "{error}"
            );
            assert!(error.to_string().contains("process 7"));
            assert_eq!(other.search(&[0.0, 0.0], &Search::top(1)).unwrap(), []);
        },
    );
    put(&other, [1]).unwrap();
    assert_eq!(slow.len(), 2);
}

#[test]
fn long_work_that_goes_on_is_waited_for_beyond_the_timeout() {
    let disk = Disk::default();
    let slow = member(&disk, 1);
    let other = options(&disk).shared(true).timeout(Duration::from_secs(2)).open(STORE).unwrap();
    put(&slow, 0..50).and_then(|()| slow.wait_idle()).unwrap();
    thread::scope(|scope| {
        while_stopped_at(
            &disk,
            (Act::Create, "records"),
            || slow.compact().unwrap(),
            || {
                put(&other, 50..60).unwrap();
                let second = scope.spawn(|| other.compact());
                thread::sleep(Duration::from_millis(2500));
                assert!(!second.is_finished());
            },
        );
    });
    assert_eq!((slow.len(), slow.info().unwrap().segments.len()), (60, 1));
}

#[test]
fn a_writer_that_joins_after_a_failed_sync_does_not_build_on_it() {
    let disk = Disk::default();
    let failing = member(&disk, 1);
    put(&failing, [0]).unwrap();
    disk.set_hook(|act, _| if act == Act::Sync { Err(io::Error::other("no")) } else { Ok(()) });
    assert!(matches!(put(&failing, [1]), Err(Error::OutcomeUnknown(_))));
    disk.set_hook(|_, _| Ok(()));
    let next = member(&disk, 2);
    assert_eq!(next.len(), 1);
    put(&next, [2]).unwrap();
    assert_eq!((failing.len(), len_after_power_cut(&disk)), (3, 3));
}

#[test]
fn a_reader_of_an_exclusive_writer_shows_only_what_is_durable() {
    for is_unsynced in [false, true] {
        let disk = Disk::default();
        let writer = options(&disk).unsynced_commits(is_unsynced).create(STORE, schema()).unwrap();
        let read = || options(&disk).read_only(true);
        let follower = read().follow(true).open(STORE).unwrap();
        put(&writer, [0]).unwrap();
        assert_eq!((follower.len(), len_after_power_cut(&disk)), (1, 1));
        if !is_unsynced {
            while_stopped_at(
                &disk,
                (Act::Sync, "wal"),
                || put(&writer, [1]).unwrap(),
                || {
                    assert_eq!([follower.len(), read().open(STORE).unwrap().len()], [1; 2]);
                },
            );
        }
        put(&writer, [1, 2]).unwrap();
        disk.abandon(|| drop(writer));
        assert_eq!((follower.len(), len_after_power_cut(&disk)), (3, 3));
    }
}

#[cfg(windows)]
#[test]
fn sharing_is_refused_and_harms_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s");
    let store = Store::create(&path, schema()).unwrap();
    put(&store, [1]).unwrap();
    assert!(matches!(Options::new().join_if_shared(true).open(&path), Err(Error::Locked(_))));
    drop(store);
    let error = Options::new().shared(true).open(&path).unwrap_err();
    assert!(error.to_string().contains("use one writer here"), "{error}");
    assert_eq!(Options::new().join_if_shared(true).open(&path).unwrap().len(), 1);
}

#[cfg(unix)]
#[test]
fn the_two_modes_refuse_each_other_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let (path, shared) = (folder.path().join("s"), Options::new().shared(true));
    let exclusive = Store::create(&path, schema()).unwrap();
    for options in [shared.clone(), Options::new().join_if_shared(true)] {
        assert!(options.open(&path).unwrap_err().to_string().contains("it is exclusive"));
    }
    drop(exclusive);
    let member = shared.open(&path).unwrap();
    for error in [Store::open(&path).unwrap_err(), Store::destroy(&path).unwrap_err()] {
        assert!(error.to_string().contains("open as shared"), "{error}");
        assert_eq!(error.holder(), Some(std::process::id()));
    }
    assert!(Options::new().join_if_shared(true).open(&path).unwrap().is_shared());
    drop(member);
    assert!(!Options::new().join_if_shared(true).open(&path).unwrap().is_shared());
    assert_eq!(std::fs::read(path.join("LOCK")).unwrap(), b"");
}

#[cfg(unix)]
#[test]
fn writers_that_start_at_once_make_one_store_and_leave_it_closed() {
    let folder = tempfile::tempdir().unwrap();
    for round in 0..10 {
        let (path, start) = (folder.path().join(round.to_string()), Barrier::new(6));
        let write = |writer: u64| {
            start.wait();
            let store =
                Options::new().shared(true).tail_rows(16).open_or_create(&path, schema())?;
            (0..10).try_for_each(|at| put(&store, [10 * writer + at])).map(|()| store)
        };
        thread::scope(|scope| {
            let writers = Vec::from_iter((0..6).map(|writer| scope.spawn(move || write(writer))));
            for store in Vec::from_iter(writers.into_iter().map(|it| it.join().unwrap().unwrap())) {
                scope.spawn(|| (start.wait(), store.close().unwrap()));
            }
        });
        let report = Options::new().fsck(&path, &kithdb::Progress::new()).unwrap();
        assert!(report.findings.is_empty(), "{:?}", report.findings);
        assert_eq!(Store::open(&path).unwrap().len(), 60);
    }
}

#[cfg(unix)]
#[test]
fn a_member_whose_store_is_removed_writes_nothing_into_its_successor() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s");
    let member = Options::new().shared(true).create(&path, schema()).unwrap();
    put(&member, [0]).unwrap();
    std::fs::read_dir(&path)
        .unwrap()
        .for_each(|it| std::fs::remove_file(it.unwrap().path()).unwrap());
    let successor = Options::new().shared(true).create(&path, schema()).unwrap();
    assert!(matches!(put(&member, [1]), Err(Error::Removed { .. })));
    assert_eq!((member.contains(0).unwrap(), successor.len()), (true, 0));
}

#[test]
fn a_writer_whose_lock_has_gone_to_another_publishes_nothing() {
    let disk = Disk::default();
    let cut_off = options(&disk).create(STORE, schema()).unwrap();
    disk.revoke_locks();
    let successor = options(&disk.for_process(1)).open(STORE).unwrap();
    assert!(matches!(put(&cut_off, [0]), Err(Error::Removed { .. })));
    put(&successor, [1]).unwrap();
    assert_eq!(len_after_power_cut(&disk), 1);
}
