use kithdb::{Error, Metric, Options, Progress, Schema, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use kithdb_tests::script::{self, Playback, ScriptedWriter};

use crate::{Outcome, SCRIPTED_WRITER};

#[test]
fn a_backup_beside_a_writing_process_is_a_clean_prefix() -> Outcome {
    let (place, mut playback) = (Place::vacant(), Playback::default());
    Store::create(&place, script::schema())?.close()?;
    let mut writer = ScriptedWriter::start(SCRIPTED_WRITER, &place);
    for _ in 0..15 {
        let (acknowledged, copy) = (writer.wait_for(7), Place::vacant());
        Options::new().backup(&place, &copy, &Progress::new())?;
        assert!(kithdb::fsck(&copy)?.findings.is_empty());
        let store = Store::open(&copy)?;
        assert!(playback.verify(&store.snapshot())? >= acknowledged);
        data::put(&store, 0..1)?;
    }
    Ok(())
}

#[test]
fn a_backup_overwrites_nothing_and_copies_no_damage() -> Outcome {
    let (place, copy) = (Place::vacant(), Place::vacant());
    let store = Store::create(&place, Schema::new(8, Metric::L2))?;
    data::import(&store, 0..300)?;
    assert!(matches!(store.backup(&place), Err(Error::AlreadyExists(_))));
    store.close()?;

    let damaged = place.edit(".records", |bytes| bytes[5000] ^= 1);
    let error = Store::open_read_only(&place)?.backup(&copy).unwrap_err();
    assert!(matches!(&error, Error::Corrupt { file, .. } if *file == damaged), "{error}");
    assert_eq!(copy.names(), ["LOCK"]);

    place.edit(".records", |bytes| bytes[5000] ^= 1);
    Store::open_read_only(&place)?.backup(&copy)?;
    assert_eq!(Store::open(&copy)?.len(), 300);
    Ok(())
}
