//! Repairing a store whose manifest is gone, is another store's, or is an old one of its own.

use std::path::{Path, PathBuf};

use kithdb::{Dtype, Error, Impact, KeyType, Metric, Progress, Repair, Schema};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data::{self, index_names};
use kithdb_tests::disk::{Disk, Image, Loss};
use kithdb_tests::forge::as_first_release;
use kithdb_tests::model::{self, Model, random_changes};

use crate::Outcome;
use crate::repair::{file, repaired};

fn manifest() -> PathBuf {
    Path::new(STORE).join("MANIFEST")
}

fn schemas() -> [Schema; 3] {
    let odd = Schema::new(6, Metric::Dot).keys(KeyType::Str).dtype(Dtype::F16);
    [Schema::new(5, Metric::L2), Schema::new(8, Metric::Cosine), odd]
}

/// A closed store with a segment for each of `imports`, deletions, and a log.
fn store(schema: Schema, imports: &[usize]) -> kithdb::Result<(Image, Model)> {
    let (disk, mut rng, mut model) = (Disk::default(), data::rng(4), Model::default());
    let store = options(&disk).create(STORE, schema)?;
    store.add_index("plain", "flat".parse()?)?;
    store.calibrate(&data::queries(24, schema.dim))?;
    for rows in imports.iter().map(Some).chain([None]) {
        let changes = random_changes(&schema, 400, 20, 0.5, &mut rng);
        if !model.0.is_empty() || rows.is_none() {
            store.commit(model::batch(&changes))?;
            model.apply(&changes);
        }
        let changes = random_changes(&schema, 400, rows.copied().unwrap_or(0), 0.0, &mut rng);
        model::import(store.import()?, &changes)?;
        model.apply(&changes);
    }
    store.close().map(|()| (disk.image(), model))
}

fn assert_rebuilt(
    image: Image,
    model: &Model,
) -> Result<(Disk, Repair), Box<dyn std::error::Error>> {
    let disk = Disk::with(image);
    for options in [options(&disk), options(&disk).read_only(true)] {
        assert!(matches!(options.open(STORE), Err(Error::Corrupt { .. })));
    }
    let found = options(&disk).fsck(STORE, &Progress::new())?;
    assert!(!found.is_ok() && found.findings[0].impact == Impact::ManifestLoss, "{found:?}");
    let (report, repair) = repaired(&disk, model)?;
    assert!(Model::of(&options(&disk).open(STORE)?.snapshot())? == *model, "{repair:?}");
    assert!(
        repair.rebuilt_manifest
            && !report.is_lossless()
            && report.to_string().contains("cannot know")
    );
    Ok((disk, repair))
}

#[test]
fn every_record_comes_back_with_the_schema_the_indexes_and_the_calibration() -> Outcome {
    for schema in schemas() {
        let (image, model) = store(schema, &[150, 150, 40])?;
        let (filled, empty) = (store(schema, &[9])?.0, Disk::default());
        options(&empty).create(STORE, schema)?;
        let of = |other: &Image| Some(other.read(&manifest()).to_vec());
        for bytes in [None, Some(vec![]), Some(vec![0; 8192]), of(&filled), of(&empty.image())] {
            let (disk, _) = assert_rebuilt(image.damaged(&manifest(), bytes), &model)?;
            let store = options(&disk).open(STORE)?;
            assert_eq!((store.schema(), store.info()?.calibration_queries), (schema, 24));
            assert_eq!(index_names(&store)?, ["default", "plain"]);
        }
    }
    Ok(())
}

#[test]
fn a_store_that_is_all_log_is_not_taken_for_a_torn_one_under_a_foreign_manifest() -> Outcome {
    for schema in schemas() {
        let ((image, model), other) = (store(schema, &[])?, Disk::default());
        let writer = options(&other).create(STORE, schema)?;
        writer.add_index("plain", "flat".parse()?)?;
        writer.calibrate(&data::queries(24, schema.dim))?;
        writer.reset_calibration()?;
        writer.commit(model::batch(&[(model::key(&schema, 1), None)]))?;
        let log = image.read(&file(&image, ".wal")).to_vec();
        let (disk, _) = assert_rebuilt(
            other
                .image()
                .damaged(&file(&other.image(), ".wal"), Some(log))
                .damaged(&Path::new(STORE).join("LOCK"), None),
            &model,
        )?;
        assert_eq!(options(&disk).open(STORE)?.schema(), schema);
    }
    Ok(())
}

#[test]
fn an_old_manifest_of_its_own_does_not_cost_the_newer_segments() -> Outcome {
    let (image, _) = store(schemas()[0], &[100])?;
    let disk = Disk::with(image.clone());
    let store = options(&disk).open(STORE)?;
    data::put(&store, 500..600).and_then(|()| store.compact())?;
    let model = Model::of(&store.snapshot())?;
    store.close()?;
    assert_rebuilt(
        disk.image().damaged(&manifest(), Some(image.read(&manifest()).to_vec())),
        &model,
    )
    .map(drop)
}

#[test]
fn files_of_the_first_release_give_what_they_can_and_the_rest_is_said() -> Outcome {
    for (schema, imports) in schemas().into_iter().flat_map(|it| [(it, &[300][..]), (it, &[])]) {
        let (image, model) = store(schema, imports)?;
        let lost = as_first_release(&image).damaged(&manifest(), None);
        let disk = Disk::with(lost.clone());
        let repair = options(&disk).repair(STORE, &Progress::new())?.repair.ok_or("no repair")?;
        let (found, said) = (options(&disk).open(STORE)?.schema(), repair.unknown.join("\n"));
        assert!(said.contains("Which indexes") && repair.records == model.0.len(), "{repair:?}");
        assert!(found.metric == schema.metric || said.contains("The metric"), "{said}");
        assert!(
            found.dtype == schema.dtype || (imports.is_empty() && said.contains("element type")),
            "{said}"
        );
        assert!(
            found.metric == schema.metric || schema.metric == Metric::Dot || imports.is_empty()
        );

        let disk = Disk::with(lost);
        options(&disk).assume_metric(schema.metric).repair(STORE, &Progress::new())?;
        let store = options(&disk).open(STORE)?;
        assert_eq!(store.schema().metric, schema.metric);
        assert!(found.dtype != schema.dtype || Model::of(&store.snapshot())? == model);
    }
    Ok(())
}

#[test]
fn a_segment_that_is_lost_together_with_the_manifest_is_counted() -> Outcome {
    let (image, model) = store(schemas()[0], &[150, 40])?;
    let image = image.damaged(&manifest(), None).damaged(&file(&image, ".records"), None);
    let (report, repair) = repaired(&Disk::with(image), &model)?;
    assert!(
        repair.lost_unnamed == 150 && report.to_string().starts_with("Lost up to 150 "),
        "{report}"
    );
    Ok(())
}

#[test]
fn a_deletion_file_that_fits_two_segments_deletes_from_neither() -> Outcome {
    let disk = Disk::default();
    let store = options(&disk).create(STORE, schemas()[0])?;
    data::import(&store, 0..50).and(data::import(&store, 50..100))?;
    data::delete(&store, 0..3).and(data::import(&store, 100..300))?;
    let model = Model::of(&store.snapshot())?;
    store.close()?;
    let disk = Disk::with(as_first_release(&disk.image()).damaged(&manifest(), None));
    let (report, repair) = repaired(&disk, &model)?;
    assert_eq!((repair.revived, repair.records, repair.set_aside.len()), (3, 300, 1));
    assert!(report.to_string().starts_with("May have brought back 3 "), "{report}");
    Ok(())
}

#[test]
fn what_is_not_understood_is_kept_and_a_power_cut_changes_nothing_of_that() -> Outcome {
    let ((image, model), mut rng) = (store(schemas()[0], &[60])?, data::rng(5));
    let other = store(schemas()[1], &[20])?.0;
    let strangers = [
        ("00000900.records", other.read(&file(&other, ".records"))),
        ("00000901.records", &[7; 9000]),
    ];
    let mut image = image.damaged(&manifest(), None);
    for (name, bytes) in strangers {
        image = image.with_file(&Path::new(STORE).join(name), bytes);
    }
    let disk = Disk::with(image);
    disk.record();
    let repair = options(&disk).repair(STORE, &Progress::new())?.repair.ok_or("no repair")?;
    assert!(
        strangers.iter().all(|(name, _)| repair.unknown.iter().any(|it| it.contains(name))),
        "{repair:?}"
    );
    for image in disk.take_history().into_iter().chain([disk.image()]) {
        let disk = Disk::with(image.after_power_cut(Loss::Reorder, &mut rng));
        assert!(options(&disk).repair(STORE, &Progress::new())?.is_ok());
        assert!(Model::of(&options(&disk).open(STORE)?.snapshot())? == model);
        let image = disk.image();
        assert!(
            strangers
                .iter()
                .all(|(_, bytes)| image.paths().iter().any(|path| image.read(path) == *bytes))
        );
    }
    Ok(())
}
