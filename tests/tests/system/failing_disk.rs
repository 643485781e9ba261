use std::io;

use kithdb::{Error, Metric, Schema, Store};
use kithdb_tests::crash::{STORE, Workload, fail_every_call, options};
use kithdb_tests::data;
use kithdb_tests::disk::{Disk, Fault, Loss};

use crate::Outcome;

#[test]
fn any_call_may_fail_once_or_for_good() -> Outcome {
    assert!(fail_every_call(&Workload::new(0), 1)? > 1000);
    Ok(())
}

#[test]
fn calls_may_fail_when_commits_are_not_synced() -> Outcome {
    assert!(fail_every_call(&Workload::new(3), 3)? > 300);
    Ok(())
}

fn store_of_five(disk: &Disk) -> kithdb::Result<Store> {
    let store = options(disk).create(STORE, Schema::new(4, Metric::L2))?;
    (0..5).try_for_each(|key| data::put(&store, key..key + 1)).map(|()| store)
}

#[test]
fn a_failed_sync_poisons_the_writer_and_what_it_left_in_the_cache_is_written_again() -> Outcome {
    let disk = Disk::default();
    let store = store_of_five(&disk)?;
    disk.set_hook(|_, _| Err(io::Error::other("the sync fails")));
    assert!(matches!(data::put(&store, 5..6), Err(Error::OutcomeUnknown(_))));
    disk.set_hook(|_, _| Ok(()));
    for refused in [data::put(&store, 6..7), store.sync(), store.compact()] {
        assert!(matches!(refused, Err(Error::Poisoned(_))));
    }
    assert!(store.len() == 5 && store.contains(4)?);
    assert!(store.close().is_err());

    let store = options(&disk).open(STORE)?;
    assert_eq!(store.len(), 6, "the sixth commit is still in the cache");
    data::put(&store, 6..7)?;
    let rebooted = Disk::with(disk.image().after_power_cut(Loss::Drop, &mut data::rng(1)));
    assert_eq!(options(&rebooted).open(STORE)?.len(), 7);
    Ok(())
}

#[test]
fn a_full_disk_is_named_and_can_still_be_read_and_checked() -> Outcome {
    let disk = Disk::default();
    let store = store_of_five(&disk)?;
    disk.set_fault(Some(Fault { call: 0, disk_full: true, lasting: true }));
    assert!(matches!(store.wait_idle(), Err(Error::OutOfSpace { .. })));
    drop(store);
    assert_eq!(options(&disk).read_only(true).open(STORE)?.len(), 5);
    assert!(options(&disk).fsck(STORE, &Default::default())?.is_ok());

    disk.set_fault(None);
    Ok(data::put(&options(&disk).open(STORE)?, 5..6)?)
}
