use kithdb::{Batch, Error, Metric, Options, Progress, Schema, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

#[test]
fn an_import_appears_at_once_and_replaces_what_came_before() -> Outcome {
    let place = Place::vacant();
    // No merge may remove files while they are copied.
    let store = Options::new().background(false).create(&place, Schema::new(1, Metric::L2))?;
    data::import(&store, 0..3)?;
    let mut import = store.import()?;
    for (key, value) in [(2, 1.0), (9, 2.0), (5, 3.0), (9, 4.0)] {
        import.put(key, &[value])?;
    }
    assert!(matches!(import.put(6, &[f32::NAN]), Err(Error::InvalidRecord { row: 4, .. })));
    let mut batch = Batch::new();
    batch.put(5, &[-1.0]);
    store.commit(batch)?;
    assert_eq!(store.len(), 4);

    let imported = import.finish()?;
    assert_eq!((imported.records, imported.replaced, imported.repeated), (3, 2, 1));
    let crashed = place.copy();
    for store in [Store::open(&crashed)?, store] {
        let value = |key| store.get(key).unwrap().map(|record| record.vector[0]);
        assert_eq!([2, 5, 6, 9].map(value), [Some(1.0), Some(3.0), None, Some(4.0)]);
        assert_eq!(store.len(), 5);
    }
    Ok(())
}

#[test]
fn an_import_that_is_dropped_or_cancelled_leaves_no_trace() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, Schema::new(4, Metric::L2))?;
    data::put(&store, 0..10)?;
    let before = place.contents();
    for cancel in [false, true] {
        let mut import = store.import()?;
        (0..2000).try_for_each(|key| import.put(key, &data::vector(key + 1, 4)))?;
        if cancel {
            let progress = Progress::new();
            progress.cancel();
            assert!(matches!(import.finish_with(&progress), Err(Error::Cancelled)));
        } else {
            drop(import);
        }
        assert!(store.len() == 10 && place.contents() == before);
    }
    Ok(())
}

#[test]
fn the_same_records_give_the_same_sections_on_any_number_of_threads() -> Outcome {
    let bodies = |threads| -> kithdb::Result<Vec<Vec<u8>>> {
        let place = Place::vacant();
        data::import(
            &Options::new().threads(threads).create(&place, Schema::new(70, Metric::Cosine))?,
            0..3000,
        )?;
        // The header and the trailers name the store.
        let body = |suffix| {
            std::fs::read(place.file(suffix)).map(|bytes| bytes[4096..bytes.len() - 8192].to_vec())
        };
        Ok([".records", ".codes", ".index", ".curve"].map(|suffix| body(suffix).unwrap()).into())
    };
    assert!(bodies(1)? == bodies(3)?);
    Ok(())
}
