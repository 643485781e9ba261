use std::fs;
use std::path::Path;

use kithdb::{Error, Metric, Options, Schema, Search, Store};
use kithdb_formats::Versions;
use kithdb_formats::manifest::{Copies, Manifest};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::Disk;
use kithdb_tests::folder::Place;

use crate::Outcome;

fn schema() -> Schema {
    Schema::new(16, Metric::L2)
}

/// A closed store with a segment, a deletion file and a log.
fn filled() -> kithdb::Result<Place> {
    let place = Place::vacant();
    let store = Store::create(&place, schema())?;
    data::import(&store, 0..2000)?;
    data::import(&store, 0..10)?;
    data::put(&store, 2000..2100)?;
    store.wait_idle()?;
    data::import(&store, 5..7)?;
    data::put(&store, 2100..2300)?;
    store.close().map(|()| place)
}

#[test]
fn create_never_overwrites_anything() -> Outcome {
    let (store, strangers, file) = (filled()?, Place::vacant(), Place::vacant());
    fs::create_dir(&strangers)?;
    fs::write(strangers.join("notes.txt"), "mine")?;
    fs::write(&file, "mine")?;
    let before = (store.contents(), strangers.contents());
    for place in [&store, &strangers, &file] {
        assert!(matches!(Store::create(place, schema()), Err(Error::AlreadyExists(_))));
    }
    assert!((store.contents(), strangers.contents()) == before && fs::read(&file)? == b"mine");
    Ok(())
}

#[test]
fn create_takes_an_empty_folder_or_makes_its_parents() -> Outcome {
    let (empty, absent) = (Place::vacant(), Place::vacant());
    fs::create_dir(&empty)?;
    for path in [empty.to_path_buf(), absent.join("a/b")] {
        Store::create(&path, schema())?.close()?;
        assert_eq!(Store::open(&path)?.schema(), schema());
    }
    Ok(())
}

#[test]
fn what_is_no_store_is_refused_and_left_alone() -> Outcome {
    for options in [Options::new(), Options::new().read_only(true)] {
        let place = Place::vacant();
        assert!(matches!(options.open(&place), Err(Error::NotFound(_))));
        fs::create_dir(&place)?;
        assert!(matches!(options.open(&place), Err(Error::NotAStore(_))));
        fs::write(place.join("MANIFEST"), "include *.py")?;
        assert!(matches!(options.open(&place), Err(Error::NotAStore(_))));
        assert!(matches!(options.open(place.join("MANIFEST")), Err(Error::NotAStore(_))));
        assert_eq!(place.names(), ["MANIFEST"]);
    }
    Ok(())
}

#[test]
fn a_second_writer_is_refused_and_a_reader_is_not() -> Outcome {
    let place = filled()?;
    let (writer, reader) = (Store::open(&place)?, Store::open_read_only(&place)?);
    assert!(matches!(Store::open(&place), Err(Error::Locked(_))));
    assert!(matches!(data::put(&reader, 0..1), Err(Error::ReadOnly)));
    assert!(matches!(reader.import().err(), Some(Error::ReadOnly)));
    drop(writer);
    Ok(Store::open(&place)?.close()?)
}

#[test]
fn a_file_cut_short_or_missing_is_named_and_nothing_is_touched() -> Outcome {
    let original = filled()?;
    for name in original.names().iter().filter(|name| *name != "LOCK") {
        for missing in [false, true] {
            let place = original.copy();
            let path = place.edit(name, |bytes| bytes.truncate(bytes.len() / 3));
            if missing {
                fs::remove_file(&path)?;
            }
            let before = place.contents();
            for options in [Options::new(), Options::new().read_only(true)] {
                let error = options.open(&place).unwrap_err();
                assert!(matches!(&error, Error::Corrupt { file, .. } if *file == path), "{error}");
            }
            assert!(place.contents() == before);
        }
    }
    Ok(())
}

#[test]
fn a_newer_format_is_refused_with_both_versions() -> Outcome {
    for read in [1, 2] {
        let place = filled()?;
        place.edit("MANIFEST", |bytes| {
            let manifest = Copies::decode(bytes, &place).first_intact().unwrap();
            *bytes =
                Manifest { versions: Versions { read: read.into(), write: 2.into() }, ..manifest }
                    .encode();
        });
        let before = place.contents();
        let message = Store::open(&place).unwrap_err().to_string();
        assert!(message.contains("version 2") && message.contains("version 1"), "{message}");
        assert_eq!(Store::open_read_only(&place).is_ok(), read == 1);
        assert_says_to_upgrade(&place);
        assert!(place.contents() == before);
    }
    Ok(())
}

#[test]
fn an_unknown_feature_is_refused_by_name() -> Outcome {
    let place = filled()?;
    assert_eq!(Store::open(&place)?.info()?.format_version, 1);
    place.edit("MANIFEST", |bytes| {
        let manifest = Copies::decode(bytes, &place).first_intact().unwrap();
        assert_eq!(
            manifest.versions,
            Versions::BASE,
            "release 0.1 must read what uses nothing new"
        );
        let features = ["holograms".to_owned()].into();
        *bytes =
            Manifest { versions: Versions::needed_for(&features), features, ..manifest }.encode();
    });
    let before = place.contents();
    let message = Store::open_read_only(&place).unwrap_err().to_string();
    assert!(message.contains("holograms") && message.contains("upgrade"), "{message}");
    assert_says_to_upgrade(&place);
    assert!(place.contents() == before);
    Ok(())
}

/// Whatever would change, copy or judge the store must refuse.
fn assert_says_to_upgrade(place: &Place) {
    let (options, progress, elsewhere) = (Options::new(), &Default::default(), Place::vacant());
    let outcomes = [
        options.fsck(place, progress).map(drop),
        options.repair(place, progress).map(drop),
        options.backup(place, &elsewhere, progress).map(drop),
        options.merge(&elsewhere, &[place], None, progress).map(drop),
        options.open_or_create(place, schema()).map(drop),
        options.clone().overwrite(true).create(place, schema()).map(drop),
        options.destroy(place),
    ];
    for (call, outcome) in outcomes.iter().enumerate() {
        assert!(matches!(outcome, Err(Error::UnsupportedVersion { .. })), "{call}: {outcome:?}");
    }
    assert!(!elsewhere.exists());
}

#[test]
fn our_leftovers_are_removed_and_a_strangers_files_are_not() -> Outcome {
    let place = filled()?;
    for stranger in ["notes.txt", "99.records", "00000099.records.bak"] {
        fs::write(place.join(stranger), "mine")?;
    }
    let other = filled()?;
    for (number, kind) in (70..).zip([".records", ".index", ".deleted", ".wal"]) {
        fs::copy(other.file(kind), place.join(format!("{number:08}{kind}")))?;
    }
    let wanted = place.names();
    for ours in ["00000099.records", "00000100.manifest", "00000101.wal"] {
        fs::write(place.join(ours), "half")?;
    }
    Store::open_read_only(&place)?.close()?;
    assert_eq!(place.names().len(), wanted.len() + 3);
    assert_eq!(Store::open(&place)?.len(), 2300);
    assert_eq!(place.names(), wanted);
    Ok(())
}

#[test]
fn reopening_changes_no_byte_and_no_answer() -> Outcome {
    let (place, queries, search) =
        (Place::vacant(), data::queries(100, 16), Search::top(10).effort(12));
    let store = Store::create(&place, schema())?;
    data::import(&store, 0..3000)?;
    data::put(&store, 2900..3100)?;
    let hits = store.search_many(&queries, &search)?;
    store.close()?;

    let before = place.contents();
    let store = Store::open(&place)?;
    assert!(store.search_many(&queries, &search)? == hits);
    store.close()?;
    assert!(place.contents() == before);
    Ok(())
}

#[test]
fn readers_need_no_right_to_write_even_after_a_crash() -> Outcome {
    let disk = Disk::default();
    let store = options(&disk).create(STORE, schema())?;
    data::import(&store, 0..50).and(data::put(&store, 50..60))?;
    let disk = Disk::with(disk.image().damaged(&Path::new(STORE).join("LOCK"), None));
    let before = disk.image().paths();
    disk.record();

    let reader = options(&disk).read_only(true).open(STORE)?;
    reader.refresh()?;
    assert_eq!(reader.search(&[0.0; 16], &Search::top(99))?.len(), 60);
    reader.close()?;
    assert!(options(&disk).fsck(STORE, &Default::default())?.is_ok());
    assert!(disk.take_history().is_empty() && disk.image().paths() == before);
    Ok(())
}

#[test]
fn a_store_that_was_never_closed_has_every_commit_and_reports_a_torn_end() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, schema())?;
    (0..5).try_for_each(|key| data::put(&store, key..key + 1))?;
    let died = place.copy();
    died.edit(".wal", |bytes| bytes.extend([0xEE; 21]));

    let store = Store::open(&died)?;
    assert_eq!((store.len(), store.info()?.torn_bytes), (5, 21));
    data::put(&store, 5..6)?;
    assert_eq!(Store::open(died.copy())?.len(), 6);
    Ok(())
}

#[test]
fn damage_before_an_acknowledged_commit_is_not_taken_for_a_torn_end() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, schema())?;
    (0..5).try_for_each(|key| data::put(&store, key..key + 1))?;
    let died = place.copy();
    died.edit(".wal", |bytes| bytes[200] ^= 1);
    let before = died.contents();
    assert!(matches!(Store::open(&died), Err(Error::Corrupt { .. })));
    assert!(died.contents() == before);
    Ok(())
}
