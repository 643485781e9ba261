//! Every byte of a small store flipped, and every file cut at every length.

use std::path::Path;

use kithdb::{Error, KeyType, Metric, Progress, Schema, Search};
use kithdb_tests::crash::{STORE, on_one_thread, options};
use kithdb_tests::data;
use kithdb_tests::disk::{Disk, Image};
use kithdb_tests::model::{self, Model, random_changes};

use crate::Outcome;

/// A closed store with every kind of file, and what it holds.
pub fn small_store(keys: KeyType, rows: usize) -> kithdb::Result<(Image, Model)> {
    let (disk, mut rng, mut model) = (Disk::default(), data::rng(1), Model::default());
    let schema = Schema::new(5, Metric::L2).keys(keys);
    let store = options(&disk).create(STORE, schema)?;
    let imported = random_changes(&schema, rows as u64, rows, 0.0, &mut rng);
    model::import(store.import()?, &imported)?;
    model.apply(&imported);
    for _ in 0..3 {
        let changes = random_changes(&schema, rows as u64, 3, 0.3, &mut rng);
        store.commit(model::batch(&changes))?;
        model.apply(&changes);
    }
    store.close().map(|()| (disk.image(), model))
}

/// Reads everything in every way, and asserts that what comes back is right.
fn read(disk: &Disk, model: &Model) -> kithdb::Result<()> {
    let store = options(disk).read_only(true).open(STORE)?;
    let query = [0.5; 5];
    for search in [Search::top(4), Search::top(4).exact(), Search::top(4).effort(1000)] {
        let hits = store.search(&query, &search.with_metadata())?;
        assert!(hits.iter().all(|hit| hit.metadata == model.0[&hit.key].1));
        let found: Vec<_> = hits.into_iter().map(|hit| (hit.key, hit.distance)).collect();
        assert_eq!(found, model.nearest(Metric::L2, &query, 4));
    }
    assert!(Model::of(&store.snapshot())? == *model);
    Ok(())
}

fn check(
    image: &Image,
    model: &Model,
    path: &Path,
    bytes: Vec<u8>,
    what: &str,
    repair: bool,
) -> Result<(), String> {
    judge(image, model, path, bytes, what, repair)
        .map_err(|error| format!("{what} of {path:?}: {error}"))
}

fn judge(
    image: &Image,
    model: &Model,
    path: &Path,
    bytes: Vec<u8>,
    what: &str,
    repair: bool,
) -> Outcome {
    let disk = Disk::with(image.damaged(path, Some(bytes)));
    match read(&disk, model) {
        Err(Error::Corrupt { file, .. }) => assert_eq!(file, path, "{what}"),
        outcome => outcome?,
    }
    let report = options(&disk).fsck(STORE, &Progress::new())?;
    assert!(!report.is_ok(), "{what} of {path:?} went unnoticed");
    assert!(
        report.findings.iter().all(|finding| path.ends_with(&finding.file)),
        "{what}: {report:?}"
    );
    if repair {
        let report = options(&disk).repair(STORE, &Progress::new())?;
        match &report.repair {
            Some(repair) => crate::repair::audit(&disk, model, repair)?,
            None => assert!(path.ends_with("MANIFEST"), "{what} of {path:?} was not repaired"),
        }
    }
    Ok(())
}

#[test]
fn any_flipped_byte_gives_the_right_answer_or_names_the_file_and_fsck_notices() -> Outcome {
    let (image, model) = small_store(KeyType::Str, 20)?;
    Ok(on_one_thread(|| {
        for path in image.paths() {
            for at in 0..image.read(&path).len() {
                let mut bytes = image.read(&path).to_vec();
                bytes[at] ^= 1 << (at % 8);
                let repair = at % 512 == 9 || bytes.len() < 4096;
                check(&image, &model, &path, bytes, &format!("flipping byte {at}"), repair)?;
            }
        }
        Ok::<_, String>(())
    })?)
}

#[test]
fn any_cut_or_extension_gives_the_right_answer_or_names_the_file_and_fsck_notices() -> Outcome {
    let (image, model) = small_store(KeyType::Int, 20)?;
    Ok(on_one_thread(|| {
        for path in image.paths().into_iter().filter(|path| !path.ends_with("LOCK")) {
            let whole = image.read(&path);
            for len in (0..whole.len()).chain([1, 4096].map(|more| whole.len() + more)) {
                let mut bytes = whole.to_vec();
                bytes.resize(len, 0);
                let repair = len % 2048 <= 1 || whole.len() < 4096;
                check(&image, &model, &path, bytes, &format!("a length of {len}"), repair)?;
            }
        }
        Ok::<_, String>(())
    })?)
}
