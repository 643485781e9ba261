//! Upkeep that finds no room, meets damage, or panics.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use kithdb::{Error, Metric, Schema, Store};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::{Act, Disk};
use kithdb_tests::waiting::eventually;

use crate::Outcome;
use crate::repair::file;

fn create(disk: &Disk, background: bool, dim: usize) -> kithdb::Result<Store> {
    let options = options(disk).index("flat".parse()?).background(background).tail_rows(10);
    options.create(STORE, Schema::new(dim, Metric::L2))
}

/// Calls `hook` before each new records file, with the number of those before, and counts them.
fn on_records(
    disk: &Disk,
    hook: impl Fn(usize) -> io::Result<()> + Send + Sync + 'static,
) -> Arc<AtomicUsize> {
    let count = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&count);
    disk.set_hook(move |act, path| {
        match act == Act::Create && path.extension().is_some_and(|it| it == "records") {
            true => hook(counted.fetch_add(1, Relaxed)),
            false => Ok(()),
        }
    });
    count
}

#[test]
fn a_merge_that_does_not_fit_waits_and_every_commit_that_fits_succeeds() -> Outcome {
    for background in [true, false] {
        let disk = Disk::default();
        let store = create(&disk, background, 256)?;
        data::import(&store, 0..8000)?;
        disk.set_capacity(disk.image().used_bytes() * 5 / 4);
        data::delete(&store, 0..4100)?;
        for key in 8000..8100 {
            data::put(&store, key..key + 1)?;
            data::delete(&store, [key - 3000])?;
        }
        assert!(matches!(
            data::put(&store, 9000..14_000),
            Err(Error::OutOfSpace { missing_bytes: Some(_), .. })
        ));
        data::put(&store, 9000..9001)?;
        assert!(matches!(store.wait_idle(), Err(Error::OutOfSpace { .. })));
        eventually("info showed the merge waiting", || {
            let problem = store.info().unwrap().upkeep.problem;
            problem.is_some_and(|problem| problem.contains("a merge is waiting"))
        });
        let upkeep = store.info()?.upkeep;
        assert!(
            upkeep.sealed_rows == 101 && upkeep.merged_rows > 0,
            "small work goes on: {upkeep:?}"
        );
        store.close()?;
        let seen = options(&disk).read_only(true).open(STORE)?.info()?.upkeep.missing_bytes;
        disk.set_capacity(disk.image().used_bytes() * 5 / 4 + seen.ok_or("a reader sees it too")?);
        let store = options(&disk).open(STORE)?;
        store.wait_idle()?;
        let info = store.info()?;
        assert_eq!((info.records, info.segments[0].deleted, info.upkeep.problem), (3901, 0, None));
    }
    Ok(())
}

#[test]
fn upkeep_gives_way_when_the_disk_fills_under_it() -> Outcome {
    let disk = Disk::default();
    let store = create(&disk, false, 256)?;
    data::import(&store, 0..4000)?;
    data::delete(&store, 0..2100)?;
    let filling = disk.clone();
    let attempts = on_records(&disk, move |_| {
        filling.set_capacity(filling.image().used_bytes() + (5 << 19));
        Ok(())
    });
    data::put(&store, 5000..5001)?;
    let upkeep = store.info()?.upkeep;
    assert!(
        attempts.load(Relaxed) == 1 && upkeep.failures == 1 && upkeep.retry_in.is_some(),
        "{upkeep:?}"
    );
    disk.set_hook(|_, _| Ok(()));
    Ok(store.close()?)
}

#[test]
fn a_failure_or_a_panic_refuses_no_commit_is_told_once_and_is_tried_again() -> Outcome {
    for (background, panics) in [(true, true), (true, false), (false, true), (false, false)] {
        let disk = Disk::default();
        let store = create(&disk, background, 4)?;
        on_records(&disk, move |before| match before {
            0 if panics => panic!("a provoked cause"),
            0 => Err(io::Error::other("a provoked cause")),
            _ => Ok(()),
        });
        let mut committed = 0;
        eventually("a later seal succeeded", || {
            data::put(&store, committed..committed + 1).unwrap();
            committed += 1;
            store.info().unwrap().upkeep.sealed_rows > 0
        });
        let told = if panics {
            store.close()
        } else {
            store.wait_idle().inspect_err(|_| store.close().unwrap())
        };
        assert_eq!(matches!(told, Err(Error::Panicked(_))), panics);
        assert!(told.unwrap_err().to_string().contains("a provoked cause"));
        assert_eq!(options(&disk).fsck(STORE, &Default::default())?.findings, []);
        assert_eq!(options(&disk).open(STORE)?.len() as u64, committed);
    }
    Ok(())
}

#[test]
fn a_lasting_failure_is_shown_and_not_tried_at_every_commit() -> Outcome {
    let disk = Disk::default();
    let store = create(&disk, false, 4)?;
    let attempts = on_records(&disk, |_| Err(io::Error::other("a provoked cause")));
    (0..500).try_for_each(|key| data::put(&store, key..key + 1))?;
    let upkeep = store.info()?.upkeep;
    // The pauses double from a second, so ten attempts would take eight minutes.
    assert!(
        attempts.load(Relaxed) == upkeep.failures as usize && (1..10).contains(&upkeep.failures)
    );
    assert!(upkeep.problem.is_some_and(|problem| problem.contains("a provoked cause")));
    Ok(())
}

#[test]
fn a_panic_while_the_manifest_is_replaced_poisons_the_store() -> Outcome {
    let disk = Disk::default();
    let store = create(&disk, false, 4)?;
    data::put(&store, 0..3)?;
    disk.set_hook(|_, path| {
        assert!(path.extension().is_none_or(|kind| kind != "manifest"));
        Ok(())
    });
    assert!(matches!(store.wait_idle(), Err(Error::Panicked(_))));
    disk.set_hook(|_, _| Ok(()));
    assert!(matches!(data::put(&store, 3..4), Err(Error::Poisoned(_))));
    drop(store);
    assert_eq!(options(&disk).open(STORE)?.len(), 3);
    Ok(())
}

#[test]
fn a_bad_page_keeps_its_segment_out_of_merges_and_is_told_once() -> Outcome {
    for background in [true, false] {
        let disk = Disk::default();
        data::import(&create(&disk, false, 64)?, 0..40)?;
        let path = file(&disk.image(), ".records");
        let mut bytes = disk.image().read(&path).to_vec();
        bytes[5000] ^= 1;
        let disk = Disk::with(disk.image().damaged(&path, Some(bytes)));
        let store = options(&disk).background(background).tail_rows(10).open(STORE)?;
        (100..1100).step_by(10).try_for_each(|first| data::put(&store, first..first + 10))?;

        assert!(matches!(store.wait_idle(), Err(Error::Corrupt { file, .. }) if file == path));
        store.wait_idle()?;
        let info = store.info()?;
        assert!(info.segments.len() <= 4, "the others are merged: {info:?}");
        assert!(info.upkeep.problem.is_some_and(|problem| problem.contains("fsck")));
        store.close()?;
    }
    Ok(())
}
