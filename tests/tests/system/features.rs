//! Properties and compressed metadata, which make a store one of format version 2, and the terms from
//! inside arrays, which do not.

use std::collections::BTreeSet;

use kithdb::{Filter, Metric, Progress, Schema, Store};
use kithdb_tests::crash::{STORE, on_one_thread, options};
use kithdb_tests::data;
use kithdb_tests::disk::{Disk, Image, Loss};
use kithdb_tests::forge::as_first_release;
use kithdb_tests::model::{self, Change, Model};
use serde_json::json;

use crate::Outcome;
use crate::repair::{file, repaired};

const ROWS: u64 = 40;

fn text(key: u64) -> String {
    format!("{key} {}", "words and more ".repeat(500))
}

fn long_rows() -> Vec<Change> {
    let row = |key| (data::vector(key, 3), Some(json!({ "text": text(key) }).into()));
    (0..ROWS).map(|key| (key.into(), Some(row(key)))).collect()
}

/// The records, the properties and the format version.
fn state(store: &Store) -> kithdb::Result<(usize, String, u32)> {
    let is_there = store.snapshot().count(&Filter::field("text").eq(text(7)))? == 1;
    assert_eq!(is_there, !store.is_empty());
    Ok((store.len(), store.properties().as_json().to_owned(), store.info()?.format_version))
}

#[test]
fn a_power_cut_finds_each_feature_whole_and_named_or_absent() -> Outcome {
    let (disk, mut rng) = (Disk::default(), data::rng(1));
    let store = options(&disk).create(STORE, Schema::new(3, Metric::L2))?;
    disk.record();
    let steps: [(&(dyn Fn() -> kithdb::Result<()> + Sync), _); 5] = [
        (&|| model::import(store.import()?, &long_rows()), (40, "{}", 2)),
        (&|| store.set_properties(json!({ "a": 1 })), (40, r#"{"a":1}"#, 2)),
        (&|| store.set_properties(json!({ "a": null })), (40, "{}", 2)),
        (&|| store.delete_where(Filter::all([])).map(drop), (0, "{}", 2)),
        (&|| store.compact(), (0, "{}", 1)),
    ];
    for (step, (records, properties, version)) in steps {
        let (before, after) = (state(&store)?, (records, properties.to_owned(), version));
        on_one_thread(step)?;
        let mut after_cuts = |images: Vec<Image>| -> kithdb::Result<BTreeSet<_>> {
            let cuts = images
                .iter()
                .flat_map(|image| Loss::ALL.map(|loss| image.after_power_cut(loss, &mut rng)));
            let recover = |options: kithdb::Options| {
                assert!(options.fsck(STORE, &Progress::new())?.is_ok());
                state(&options.read_only(true).open(STORE)?)
            };
            cuts.map(|image| recover(options(&Disk::with(image)))).collect()
        };
        assert!(after_cuts(disk.take_history())?.is_subset(&[before, after.clone()].into()));
        assert_eq!(after_cuts(vec![disk.image()])?, [after].into());
    }
    Ok(())
}

#[test]
fn repairs_keep_both() -> Outcome {
    let (disk, mut model) = (Disk::default(), Model::default());
    let store = options(&disk).create(STORE, Schema::new(3, Metric::L2))?;
    store.set_properties(json!({ "a": 1 }))?;
    model::import(store.import()?, &long_rows())?;
    model.apply(&long_rows());
    store.close()?;

    let image = disk.image();
    let manifest = std::path::Path::new(STORE).join("MANIFEST");
    for (lost, properties) in [(file(&image, "columns"), r#"{"a":1}"#), (manifest, "{}")] {
        let disk = Disk::with(image.damaged(&lost, None));
        let (_, repair) = repaired(&disk, &model)?;
        let store = options(&disk).open(STORE)?;
        assert_eq!(state(&store)?, (40, properties.to_owned(), 2));
        assert!(Model::of(&store.snapshot())? == model);
        assert_eq!(format!("{:?}", repair.unknown).contains("properties"), properties == "{}");
    }
    Ok(())
}

#[test]
fn a_segment_of_release_0_1_has_its_fields_inside_arrays_found() -> Outcome {
    let disk = Disk::default();
    let store = options(&disk).create(STORE, Schema::new(3, Metric::L2))?;
    let row = |key| (data::vector(key, 3), Some(json!({ "by": [0, { "n": key % 4 }] }).into()));
    model::import(
        store.import()?,
        &Vec::from_iter((0..ROWS).map(|key| (key.into(), Some(row(key))))),
    )?;
    store.close()?;

    let options = options(&Disk::with(as_first_release(&disk.image())));
    assert!(options.fsck(STORE, &Progress::new())?.is_ok());
    let store = options.open(STORE)?;
    assert_eq!((store.count(&"by.n = 1".parse()?)?, store.facets("by.n", None)?.len()), (10, 4));
    Ok(())
}
