//! Opening or creating, overwriting, destroying, and waiting for the lock.

use std::time::Duration;
use std::{fs, process, thread};

use kithdb::{Conflict, Error, Metric, Options, Schema, Store};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::{Disk, Loss};
use kithdb_tests::folder::Place;
use kithdb_tests::script::{self, ScriptedWriter};

use crate::{Outcome, SCRIPTED_WRITER};

fn schema() -> Schema {
    Schema::new(8, Metric::L2)
}

fn fill(store: Store) -> kithdb::Result<()> {
    data::import(&store, 0..30)?;
    data::put(&store, 30..33)?;
    store.close()
}

fn filled() -> kithdb::Result<Place> {
    let place = Place::vacant();
    fill(Store::create(&place, schema())?).map(|()| place)
}

fn overwrite(place: &Place) -> kithdb::Result<Store> {
    Options::new().overwrite(true).create(place, Schema::new(3, Metric::Dot))
}

#[test]
fn open_or_create_keeps_a_store_and_refuses_another_schema() -> Outcome {
    let place = Place::vacant();
    fill(Store::open_or_create(&place, schema())?)?;
    let before = place.contents();
    let error = Store::open_or_create(&place, Schema::new(8, Metric::Cosine)).unwrap_err();
    assert_eq!(error.conflict(), Some(Conflict::OtherSchema));
    assert!(error.to_string().contains("metric=l2") && place.contents() == before, "{error}");
    assert_eq!(Store::open_or_create(&place, schema())?.len(), 33);

    fs::remove_file(place.join("MANIFEST"))?;
    assert!(matches!(Store::open_or_create(&place, schema()), Err(Error::Corrupt { .. })));
    Ok(())
}

#[test]
fn writers_that_race_to_create_a_store_take_turns_in_one() -> Outcome {
    let (place, options) = (Place::vacant(), Options::new().timeout(Duration::MAX));
    thread::scope(|scope| {
        for key in 0..8 {
            let (place, options) = (&place, &options);
            scope.spawn(move || {
                data::put(&options.open_or_create(place, schema()).unwrap(), key..key + 1).unwrap()
            });
        }
    });
    assert_eq!(Store::open(&place)?.len(), 8);
    Ok(())
}

#[test]
fn a_store_goes_also_if_it_is_damaged_and_what_lies_beside_it_stays() -> Outcome {
    let damages: [fn(&Place); 4] = [
        |_| (),
        |place| fs::remove_file(place.join("MANIFEST")).unwrap(),
        |place| drop(fs::copy(filled().unwrap().join("MANIFEST"), place.join("MANIFEST"))),
        |place| {
            place.edit(".records", |bytes| bytes[5000] ^= 1);
            Options::new().repair(place, &Default::default()).unwrap();
        },
    ];
    for damage in damages {
        let (alone, shared, replaced) = (filled()?, filled()?, filled()?);
        [&alone, &shared, &replaced].into_iter().for_each(damage);
        for place in [&shared, &replaced] {
            fs::create_dir(place.join("images"))?;
            ["notes.txt", "1.records", "my.damaged"]
                .iter()
                .try_for_each(|name| fs::write(place.join(name), "mine"))?;
        }
        Store::destroy(&alone)?;
        Store::destroy(&shared)?;
        assert!(!alone.exists());
        assert_eq!(shared.names(), ["1.records", "images", "my.damaged", "notes.txt"]);

        overwrite(&replaced)?.close()?;
        assert_eq!(
            replaced.names(),
            ["1.records", "LOCK", "MANIFEST", "images", "my.damaged", "notes.txt"]
        );
        assert_eq!(Store::open(&replaced)?.schema().dim, 3);
    }
    Ok(())
}

#[test]
fn what_is_no_store_or_another_store_is_never_removed() -> Outcome {
    let place = Place::vacant();
    assert!(matches!(Store::destroy(&place), Err(Error::NotFound(_))));
    fs::create_dir(&place)?;
    for name in ["MANIFEST", "00000001.index"] {
        fs::write(place.join(name), "a file of the user's, with a name that could be ours")?;
        let before = place.contents();
        assert!(matches!(Store::destroy(&place), Err(Error::NotAStore(_))));
        assert!(matches!(overwrite(&place), Err(Error::AlreadyExists(_))));
        assert!(place.contents() == before);
    }

    let place = filled()?;
    fs::copy(filled()?.file(".records"), place.join("00000077.records"))?;
    assert!(matches!(overwrite(&place), Err(Error::AlreadyExists(_))));
    Store::destroy(&place)?;
    assert_eq!(place.names(), ["00000077.records"]);
    Ok(())
}

#[test]
fn a_locked_store_stays_and_the_error_names_the_holder() -> Outcome {
    let place = Place::vacant();
    let own = Store::create(&place, script::schema())?;
    let brief = Options::new().timeout(Duration::from_millis(5));
    for error in [
        Store::destroy(&place).unwrap_err(),
        overwrite(&place).unwrap_err(),
        brief.open(&place).unwrap_err(),
    ] {
        assert_eq!(error.holder(), Some(process::id()));
        assert!(error.to_string().contains("this process"), "{error}");
    }
    own.close()?;

    let mut other = ScriptedWriter::start(SCRIPTED_WRITER, &place);
    other.wait_for(1);
    let error = Store::open(&place).unwrap_err();
    // Windows does not tell which other process has a lock.
    let holder = if cfg!(windows) { "locked".into() } else { format!("process {};", other.id()) };
    assert!(error.to_string().contains(&holder), "{error}");
    thread::scope(|scope| {
        let waiting = scope.spawn(|| Options::new().timeout(Duration::MAX).open(&place));
        drop(other);
        assert!(!waiting.join().unwrap()?.is_empty());
        Ok(())
    })
}

#[test]
fn a_power_cut_leaves_the_old_store_whole_or_gone_and_the_call_can_be_repeated() -> Outcome {
    let mut rng = data::rng(1);
    for destroys in [true, false] {
        let disk = Disk::default();
        fill(options(&disk).create(STORE, schema())?)?;
        let overwrite =
            |disk: &Disk| options(disk).overwrite(true).create(STORE, schema()).map(drop);
        disk.record();
        if destroys { options(&disk).destroy(STORE) } else { overwrite(&disk) }?;
        let history = disk.take_history().into_iter().map(|image| (image, false));
        for (image, is_done) in history.chain([(disk.image(), true)]) {
            for loss in Loss::ALL {
                let crashed = image.after_power_cut(loss, &mut rng);
                let found =
                    options(&Disk::with(crashed.clone())).open_or_create(STORE, schema())?.len();
                assert!(found == 0 || (found == 33 && !is_done), "{found} records, {loss:?}");
                let crashed = Disk::with(crashed);
                overwrite(&crashed)?;
                assert_eq!(crashed.image().paths().len(), 2);
            }
        }
    }
    Ok(())
}

#[test]
fn a_full_disk_is_no_obstacle_to_destroying() -> Outcome {
    let disk = Disk::default();
    fill(options(&disk).create(STORE, schema())?)?;
    disk.set_capacity(disk.image().used_bytes());
    options(&disk).destroy(STORE)?;
    assert!(disk.image().paths().is_empty());
    Ok(())
}

#[test]
fn discarding_removes_only_a_store_that_was_never_written_to() -> Outcome {
    let (blank, written) = (Place::vacant(), filled()?);
    Store::create(&blank, schema())?.discard()?;
    Store::open(&written)?.discard()?;
    assert!(!blank.exists() && Store::open(&written)?.len() == 33);
    Ok(())
}
