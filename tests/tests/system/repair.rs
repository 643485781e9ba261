use std::path::{Path, PathBuf};

use kithdb::{Error, Impact, Key, KeyType, Metric, Progress, Repair, Report, Schema};
use kithdb_formats::page::PAGE_SIZE;
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::{Disk, Image, Loss};
use kithdb_tests::model::Model;

use crate::Outcome;
use crate::any_damage::small_store;

/// Asserts that the repaired store is sound, and that `repair` owns up to every difference.
pub fn audit(disk: &Disk, before: &Model, repair: &Repair) -> Outcome {
    assert!(options(disk).fsck(STORE, &Progress::new())?.findings.is_empty());
    let after = Model::of(&options(disk).open(STORE)?.snapshot())?;
    assert_eq!(after.0.len(), repair.records);
    assert!(after == *before || !repair.is_lossless(), "{repair:?}");
    if repair.lost_commits > 0 {
        return Ok(());
    }
    let is_missing = |key: &&Key| !after.0.contains_key(key) && !repair.lost_keys.contains(key);
    assert!(before.0.keys().filter(is_missing).count() <= repair.lost_unnamed, "{repair:?}");
    assert!(
        repair.lost_keys.iter().all(|key| before.0.contains_key(key) && !after.0.contains_key(key))
    );
    let changed = after.0.iter().filter(|(key, (vector, metadata))| {
        let metadata_differs = |old| old != metadata && !repair.lost_metadata.contains(key);
        before.0.get(key).is_none_or(|old| old.0 != *vector || metadata_differs(&old.1))
    });
    assert!(changed.count() <= repair.revived + repair.ambiguous_keys.len(), "{repair:?}");
    Ok(())
}

pub fn file(image: &Image, kind: &str) -> PathBuf {
    image
        .paths()
        .into_iter()
        .find(|path| path.to_string_lossy().ends_with(kind))
        .expect("such a file")
}

fn wreck(image: &Image, path: &Path, pages: impl IntoIterator<Item = usize>) -> Image {
    let mut bytes = image.read(path).to_vec();
    pages.into_iter().for_each(|page| bytes[page * PAGE_SIZE..][..PAGE_SIZE].fill(0xA5));
    image.damaged(path, Some(bytes))
}

pub fn repaired(
    disk: &Disk,
    model: &Model,
) -> Result<(Report, Repair), Box<dyn std::error::Error>> {
    let report = options(disk).repair(STORE, &Progress::new())?;
    let repair = report.repair.clone().ok_or("nothing was repaired")?;
    audit(disk, model, &repair)?;
    Ok((report, repair))
}

#[test]
fn one_wrecked_page_costs_at_most_the_records_on_it() -> Outcome {
    for keys in [KeyType::Int, KeyType::Str] {
        let (image, model) = small_store(keys, 700)?;
        for path in image.paths() {
            let pages = image.read(&path).len() / PAGE_SIZE;
            for page in 0..pages {
                let (report, repair) = repaired(&Disk::with(wreck(&image, &path, [page])), &model)?;
                let holds_records =
                    path == file(&image, ".records") && (1..pages - 2).contains(&page);
                let [finding] = report.findings.as_slice() else { panic!("{report:?}") };
                assert_eq!(finding.pages, Some(page as u64..page as u64 + 1));
                assert!(holds_records || finding.impact == Impact::Rebuildable, "{finding}");
                assert_eq!(
                    repair.is_lossless(),
                    finding.impact == Impact::Rebuildable,
                    "{finding}"
                );
                assert!(repair.lost_keys.len() + repair.lost_unnamed <= 512);
            }
        }
    }
    Ok(())
}

#[test]
fn lost_vectors_are_listed_by_key_and_the_original_is_kept() -> Outcome {
    let disk = Disk::default();
    let store = options(&disk).create(STORE, Schema::new(256, Metric::L2))?;
    data::import(&store, 100..140)?;
    data::delete(&store, [104])?;
    data::put(&store, 105..106)?;
    let model = Model::of(&store.snapshot())?;
    store.close()?;

    let path = file(&disk.image(), ".records");
    let damaged = wreck(&disk.image(), &path, [2, 7]);
    let disk = Disk::with(damaged.clone());
    let (report, repair) = repaired(&disk, &model)?;
    assert_eq!(
        report.findings.iter().map(|finding| finding.impact).collect::<Vec<_>>(),
        [Impact::DataLoss; 2]
    );
    assert_eq!(
        repair.lost_keys,
        [106, 107, 124, 125, 126, 127],
        "104 was deleted and 105 replaced"
    );
    assert!(disk.image().read(&repair.set_aside[0]) == damaged.read(&path));
    Ok(())
}

#[test]
fn any_missing_file_is_rebuilt_or_owned_up_to() -> Outcome {
    let (image, model) = small_store(KeyType::Int, 200)?;
    let without = |kind| repaired(&Disk::with(image.damaged(&file(&image, kind), None)), &model);
    for derived in [".codes", ".columns", ".index", ".curve"] {
        assert!(without(derived)?.1.is_lossless());
    }
    assert!(without(".records")?.1.lost_unnamed > 100);
    assert!(without(".wal")?.1.lost_commits > 0);
    assert!(without(".deleted")?.1.is_lossless(), "each marked row has a later one of its key");
    Ok(())
}

#[test]
fn a_lost_deletion_file_never_brings_records_back_unannounced() -> Outcome {
    let disk = Disk::default();
    let store = options(&disk).create(STORE, Schema::new(4, Metric::L2))?;
    data::import(&store, 0..50)?;
    data::delete(&store, 0..3)?;
    let mut import = store.import()?;
    import.put(7, &[9.0; 4])?;
    import.finish()?;
    let model = Model::of(&store.snapshot())?;
    store.close()?;

    let disk = Disk::with(disk.image().damaged(&file(&disk.image(), ".deleted"), None));
    let (report, repair) = repaired(&disk, &model)?;
    assert_eq!(
        (report.findings[0].impact, repair.revived, repair.records),
        (Impact::MayRevive, 3, 50)
    );
    assert_eq!(options(&disk).open(STORE)?.get(7)?.ok_or("missing")?.vector, [9.0; 4]);
    Ok(())
}

#[test]
fn the_commits_around_a_damaged_one_are_saved() -> Outcome {
    let disk = Disk::default();
    let store = options(&disk).create(STORE, Schema::new(4, Metric::L2))?;
    (0..6).try_for_each(|key| data::put(&store, key..key + 1))?;
    let (model, image) = (Model::of(&store.snapshot())?, disk.image());
    let path = file(&image, ".wal");
    let mut bytes = image.read(&path).to_vec();
    // Records take 61 bytes each, after a header of 48. This spoils the second and the third.
    bytes[48 + 100..48 + 130].fill(0);

    let disk = Disk::with(image.damaged(&path, Some(bytes)));
    assert!(matches!(options(&disk).open(STORE), Err(Error::Corrupt { .. })));
    assert_eq!(repaired(&disk, &model)?.1.lost_commits, 2);
    let keys: Vec<_> = Model::of(&options(&disk).open(STORE)?.snapshot())?.0.into_keys().collect();
    assert_eq!(keys, [0, 3, 4, 5]);
    Ok(())
}

#[test]
fn a_bad_sector_is_a_finding_and_costs_one_page() -> Outcome {
    let (image, model) = small_store(KeyType::Int, 700)?;
    let disk = Disk::with(image.clone());
    disk.set_bad_sector(&file(&image, ".records"), 2 * PAGE_SIZE as u64 + 7);
    let (report, repair) = repaired(&disk, &model)?;
    assert!(report.findings[0].to_string().contains("page 2: it cannot be read"), "{report:?}");
    assert!((1..=206).contains(&repair.lost_keys.len()));
    Ok(())
}

#[test]
fn a_power_cut_during_a_lossy_repair_loses_nothing_more() -> Outcome {
    let (image, model) = small_store(KeyType::Str, 300)?;
    let path = file(&image, ".records");
    let damaged = wreck(&image, &path, [1]);
    let (disk, mut rng) = (Disk::with(damaged.clone()), data::rng(2));
    disk.record();
    let (_, repair) = repaired(&disk, &model)?;
    let expected = Model::of(&options(&disk).open(STORE)?.snapshot())?;
    for image in disk.take_history() {
        for loss in Loss::ALL {
            let disk = Disk::with(image.after_power_cut(loss, &mut rng));
            assert!(options(&disk).repair(STORE, &Progress::new())?.is_ok());
            assert!(Model::of(&options(&disk).open(STORE)?.snapshot())? == expected);
            assert!(disk.image().read(&repair.set_aside[0]) == damaged.read(&path));
        }
    }
    Ok(())
}
