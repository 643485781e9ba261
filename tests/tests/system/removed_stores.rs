//! A writer whose folder is removed, emptied, renamed or overwritten under it.

use std::fs;
use std::path::Path;

use kithdb::{Error, Metric, Options, Schema, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

fn schema() -> Schema {
    Schema::new(8, Metric::L2)
}

fn keys_at(path: &Path) -> kithdb::Result<Vec<u64>> {
    assert!(kithdb::fsck(path)?.is_ok());
    let records = Store::open_read_only(path)?.records();
    records.map(|record| Ok(record?.key.as_int().expect("an integer"))).collect()
}

fn build(path: &Path) -> Outcome {
    let store = Store::create(path, schema())?;
    data::import(&store, 100..150)?;
    data::put(&store, 150..153)?;
    Ok(store.close()?)
}

fn empty(place: &Place) -> std::io::Result<()> {
    place.names().iter().try_for_each(|name| fs::remove_file(place.join(name)))
}

/// Overwrites each file where it is, as `cp` does, or else puts a new one in its place, as `rsync` does.
fn copy_over(from: &Place, to: &Place, in_place: bool) -> Outcome {
    for (name, bytes) in from.contents() {
        if cfg!(windows) && name == "LOCK" {
            continue;
        }
        if !in_place && name != "LOCK" {
            let _ = fs::remove_file(to.join(&name));
        }
        fs::write(to.join(name), bytes)?;
    }
    Ok(())
}

/// Each gets the store's place, and a copy of the store from before its last commit.
const MISHAPS: [fn(&Place, &Place) -> Outcome; 7] = [
    |place, _| fs::remove_dir_all(place).map_err(Into::into).and_then(|()| build(place)),
    |place, _| empty(place).map_err(Into::into).and_then(|()| build(place)),
    |place, earlier| copy_over(earlier, place, true),
    |place, earlier| copy_over(earlier, place, false),
    |place, earlier| {
        let backup = Place::vacant();
        Options::new().backup(earlier, &backup, &Default::default())?;
        copy_over(&backup, place, true)
    },
    |place, _| {
        let other = Place::vacant();
        build(&other).and_then(|()| copy_over(&other, place, true))
    },
    |place, _| {
        fs::remove_file(place.join("LOCK"))?;
        Ok(data::put(&Store::open(place)?, 100..101)?)
    },
];

#[test]
fn the_old_handle_says_why_it_takes_no_writes_and_touches_nothing() -> Outcome {
    type Call = fn(&Store) -> kithdb::Result<()>;
    let calls: [Call; 5] = [
        |store| data::put(store, 7..8),
        Store::wait_idle,
        Store::compact,
        |store| store.add_index("more", "flat".parse()?),
        |store| data::import(store, 7..8).map(drop),
    ];
    // The others remove files that Windows keeps while they are open.
    let can_happen = |&(number, _): &(usize, _)| cfg!(unix) || [2, 4, 5].contains(&number);
    for (number, mishap) in MISHAPS.into_iter().enumerate().filter(can_happen) {
        for call in calls.into_iter().map(Some).chain([None]) {
            let place = Place::vacant();
            let old = Store::create(&place, schema())?;
            data::put(&old, 0..1)?;
            let earlier = place.copy();
            data::put(&old, 1..2)?;
            mishap(&place, &earlier)?;
            let (before, keys) = (place.contents(), keys_at(&place)?);

            assert!(old.contains(1)?, "it can still be read");
            let outcome = match call {
                Some(call) => call(&old).inspect_err(|_| drop(old)),
                None => old.close(),
            };
            assert!(matches!(outcome, Err(Error::Removed { .. })), "mishap {number}: {outcome:?}");
            assert!(place.contents() == before, "mishap {number}");
            assert_eq!(Store::open(&place)?.len(), keys.len());
        }
    }
    Ok(())
}

#[cfg(windows)]
#[test]
fn the_folder_of_an_open_store_cannot_be_removed() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, schema())?;
    assert!(fs::remove_file(place.join("LOCK")).is_err());
    data::put(&store, 0..1)?;
    store.close()?;
    assert_eq!(keys_at(&place)?, [0]);
    Ok(fs::remove_dir_all(&place)?)
}

#[cfg(unix)]
#[test]
fn no_commit_into_a_removed_store_is_acknowledged_and_no_folder_comes_back() -> Outcome {
    for (unsynced, has_log) in [(false, false), (false, true), (true, true)] {
        let place = Place::vacant();
        let store = Options::new().unsynced_commits(unsynced).create(&place, schema())?;
        data::put(&store, 0..u64::from(has_log))?;
        fs::remove_dir_all(&place)?;
        let error = data::put(&store, 5..6).unwrap_err();
        assert!(matches!(error, Error::Removed { .. }) && error.to_string().contains("removed"));
        assert!(!store.contains(5)? && store.backup(Place::vacant()).is_err());
        drop(store);
        assert!(!place.exists());
    }
    Ok(())
}

#[cfg(unix)]
#[test]
fn work_that_was_under_way_removes_no_file_of_the_next_store() -> Outcome {
    let place = Place::vacant();
    let old = Store::create(&place, schema())?;
    let mut import = old.import()?;
    import.put(1, &[1.0; 8])?;
    let draft = place.file(".records");
    empty(&place)?;
    build(&place)?;
    assert!(draft.exists(), "the new store has a file of the same name");
    assert!(matches!(import.finish(), Err(Error::Removed { .. })));
    assert_eq!(keys_at(&place)?.len(), 53);
    Ok(())
}

#[cfg(unix)]
#[test]
fn a_writer_keeps_to_its_folder_when_the_path_leads_elsewhere() -> Outcome {
    for through_link in [false, true] {
        let (place, moved, other, backup) =
            (Place::vacant(), Place::vacant(), Place::vacant(), Place::vacant());
        if through_link {
            fs::create_dir(&moved)?;
            std::os::unix::fs::symlink(&moved, &place)?;
        }
        let store = Store::create(&place, schema())?;
        data::put(&store, 0..2)?;
        if through_link { fs::remove_file(&place) } else { fs::rename(&place, &moved) }?;
        build(&other)?;
        fs::rename(&other, &place)?;
        let before = place.contents();

        data::put(&store, 2..3)?;
        store.compact()?;
        data::put(&store, 3..4)?;
        store.backup(&backup)?;
        store.close()?;
        assert!(place.contents() == before);
        assert_eq!([keys_at(&moved)?, keys_at(&backup)?], [[0, 1, 2, 3]; 2]);
    }
    Ok(())
}
