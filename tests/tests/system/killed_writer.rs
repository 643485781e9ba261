use std::time::Duration;

use kithdb::{Error, Options, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use kithdb_tests::script::{self, Playback, ScriptedWriter};
use rand::Rng;

use crate::{Outcome, SCRIPTED_WRITER};

#[test]
fn every_acknowledged_batch_survives_a_kill_and_none_is_there_in_part() -> Outcome {
    let (place, mut rng, mut playback) = (Place::vacant(), data::rng(1), Playback::default());
    Store::create(&place, script::schema())?.close()?;
    let mut batches = 0;
    for round in 0..100 {
        let mut writer = ScriptedWriter::start(SCRIPTED_WRITER, &place);
        // With no acknowledgement to wait for, the kill lands in the recovery from the last one.
        writer.wait_for(rng.random_range(0..24usize).saturating_sub(4));
        std::thread::sleep(Duration::from_micros(rng.random_range(0..5000)));
        let acknowledged = writer.kill().max(batches);

        let store = Options::new().read_only(round % 4 != 0).open(&place)?;
        batches = playback.verify(&store.snapshot())?;
        assert!((acknowledged..=acknowledged + 1).contains(&batches), "{acknowledged}, {batches}");
    }
    assert!(batches > 500 && !Store::open(&place)?.info()?.segments.is_empty());
    Ok(())
}

#[test]
fn the_lock_holds_against_another_process_and_dies_with_it() -> Outcome {
    let place = Place::vacant();
    Store::create(&place, script::schema())?.close()?;
    let mut writer = ScriptedWriter::start(SCRIPTED_WRITER, &place);
    writer.wait_for(1);
    assert!(matches!(Store::open(&place), Err(Error::Locked(_))));
    writer.kill();

    // A child that outlives the store must not keep it locked.
    let (store, other) = (Store::open(&place)?, Place::vacant());
    Store::create(&other, script::schema())?.close()?;
    let _child = ScriptedWriter::start(SCRIPTED_WRITER, &other);
    store.close()?;
    Ok(Store::open(&place)?.close()?)
}
