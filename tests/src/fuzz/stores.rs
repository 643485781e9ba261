//! Whole stores with one section, trailer, log record or manifest patched.
//!
//! Errors are fine. Reading is a target by itself, as it is a hundred times as quick as building.

use std::path::Path;

use kithdb::{Filter, Progress, Search, Store, TextQuery};
use kithdb_formats::MANIFEST_FILE;
use kithdb_formats::wal::{self, Record};

use super::patch::{patch, patched_manifest};
use super::samples::{Sample, sample};
use crate::crash::{STORE, options};
use crate::disk::{Disk, Image};
use crate::forge::{self, forge_manifest};
use crate::{data, model};

/// Opens such a store, and reads or checks it.
pub fn store(input: &[u8]) {
    let Some(image) = forged(input) else { return };
    let options = options(&Disk::with(image)).read_only(true);
    match input[0] >> 6 {
        0 => drop(options.fsck(STORE, &Progress::new())),
        1 => options.open(STORE).iter().for_each(read_records),
        _ => options.open(STORE).iter().for_each(search),
    }
}

/// Writes to such a store, or repairs it, perhaps without its manifest. A repair that succeeds must
/// leave a sound store.
pub fn repair(input: &[u8]) {
    let Some(image) = forged(input) else { return };
    let image = match input[0] >> 6 {
        0 => return options(&Disk::with(image)).open(STORE).iter().for_each(write),
        1 => image.damaged(&Path::new(STORE).join(MANIFEST_FILE), None),
        _ => image,
    };
    let (options, progress) = (options(&Disk::with(image)), Progress::new());
    if options.repair(STORE, &progress).is_ok_and(|report| report.is_ok()) {
        let report = options.fsck(STORE, &progress).expect("a check of a sound store");
        assert!(report.is_ok(), "{report:?}");
        let store = options.open(STORE).expect("a sound store");
        model::Model::of(&store.snapshot()).expect("readable records");
    }
}

fn search(store: &Store) {
    let filter = Filter::field("n").gt(1 << 30).or(Filter::key().is_null());
    let (query, top) = (vec![1.0; store.schema().dim], Search::top(5).with_metadata());
    for search in [top.clone().exact(), top.clone().filter(filter), top.clone().rescore(false)] {
        let _ = store.search(&query, &search);
    }
    for index in data::index_names(store).unwrap_or_default() {
        for search in [top.clone(), top.clone().effort(20)] {
            let _ = store.search(&query, &search.index(&index));
        }
    }
    for words in ["w1 w2 w9 w300", "\"w1 w1\" -w3", "+w2 w1*"] {
        let _ = store.search_text(TextQuery::new(words).with_snippet(40), &top);
    }
}

fn read_records(store: &Store) {
    let snapshot = store.snapshot();
    let _ = (snapshot.records().count(), snapshot.last_key(), snapshot.facets("word", None));
    let _ = store.info();
}

/// Enough for a seal and a merge.
fn write(store: &Store) {
    let (schema, mut rng) = (store.schema(), data::rng(2));
    let batch = model::batch(&model::random_changes(&schema, 100, 40, 0.1, &mut rng));
    let _ = store.commit(batch).and_then(|()| store.wait_idle());
}

/// The first byte chooses the store and the kind of place, and the second the place.
fn forged(input: &[u8]) -> Option<Image> {
    let [choice, part, edits @ ..] = input else { return None };
    let Sample { image, manifest, sections } = sample(choice / 8);
    Some(match choice % 8 {
        0 => {
            let (path, bytes) = patched_manifest(image, edits);
            image.damaged(&path, Some(bytes))
        }
        1 => {
            let (log, mut bytes) = (manifest.logs[0], Vec::new());
            let path = Path::new(STORE).join(log.name().to_string());
            bytes.extend(&image.read(&path)[..wal::HEADER_BYTES]);
            let mut payload = image.read(&path)[wal::HEADER_BYTES + wal::FRAME_BYTES..].to_vec();
            patch(&mut payload, edits);
            Record { sequence: 1, durable: 0, payload: &payload }.encode(
                log.salt,
                bytes.len() as u64,
                &mut bytes,
            );
            let len = bytes.len() as u64;
            forge_manifest(&image.damaged(&path, Some(bytes)), |manifest| {
                manifest.logs[0].durable_bytes = len
            })
        }
        2 => {
            let files: Vec<_> = manifest.segments[0].files().collect();
            forge::forge_trailer(image, &files[usize::from(*part) % files.len()], |trailer| {
                patch(trailer, edits)
            })
        }
        _ => {
            let (file, section) = &sections[usize::from(*part) % sections.len()];
            forge::forge_section_of(image, file, section, |bytes| patch(bytes, edits))
        }
    })
}
