use kithdb::{Error, Metric, Options, Progress, Schema, Store};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::Disk;
use kithdb_tests::folder::Place;
use kithdb_tests::model::Model;

use crate::Outcome;

fn schema() -> Schema {
    Schema::new(24, Metric::L2)
}

#[test]
fn a_compacted_store_is_one_segment_the_size_of_a_fresh_import() -> Outcome {
    let (place, fresh) = (Place::vacant(), Place::vacant());
    let store = Options::new().background(false).tail_rows(700).create(&place, schema())?;
    (0..12).try_for_each(|round| data::put(&store, round * 300..round * 300 + 500))?;
    data::delete(&store, 0..800)?;
    let (before, reader) = (Model::of(&store.snapshot())?, Store::open_read_only(&place)?);
    store.compact()?;
    assert!(Model::of(&store.snapshot())? == before && Model::of(&reader.snapshot())? == before);
    reader.refresh()?;
    assert_eq!(reader.info()?.segments.len(), 1);

    let imported = Store::create(&fresh, schema())?;
    data::import(&imported, 800..3800)?;
    assert_eq!(store.info()?.disk_bytes, imported.info()?.disk_bytes);
    assert_eq!(place.names().len(), fresh.names().len());
    Ok(())
}

#[test]
fn each_vector_keeps_its_key() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, schema())?;
    data::put(&store, 0..3)?;
    data::put(&store, 7..8)?;
    data::delete(&store, [0])?;
    store.compact()?;
    for key in [1, 2, 7] {
        assert_eq!(store.get(key)?.ok_or("missing")?.vector, data::vector(key, 24));
    }
    assert_eq!(store.len(), 3);
    Ok(())
}

#[test]
fn without_room_or_when_cancelled_it_changes_nothing() -> Outcome {
    let disk = Disk::default();
    let store = options(&disk).create(STORE, schema())?;
    data::import(&store, 0..2000)?;
    let (before, bytes) = (disk.image().paths(), store.info()?.disk_bytes);

    disk.set_free_bytes(bytes * 9 / 10);
    assert!(matches!(store.compact(), Err(Error::OutOfSpace { missing_bytes: Some(_), .. })));
    disk.set_free_bytes(bytes);
    let progress = Progress::new();
    progress.cancel();
    assert!(matches!(store.compact_with(&progress), Err(Error::Cancelled)));
    assert_eq!(disk.image().paths(), before);
    Ok(store.compact()?)
}
