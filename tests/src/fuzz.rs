//! The bodies of the fuzz targets, kept here so that the tests can run them on seeded input and on
//! anything that the fuzzer finds. Every checksum is made valid, to reach the checks behind it.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use kithdb::{Dtype, Filter, KeyType, Metadata, Metric, Schema};
use kithdb_formats::batch;
use kithdb_formats::manifest::Copies;
use kithdb_formats::page::PAGE_SIZE;
use kithdb_formats::wal::{self, Record};
use kithdb_recovery::wal::{Scan, Step};

use crate::crash::{STORE, options};
use crate::disk::{Disk, Image};
use crate::forge::{self, exercise, forge_manifest, forge_section};
use crate::{data, model};

/// Two closed stores that have every kind of file between them.
static STORES: LazyLock<[Image; 2]> = LazyLock::new(|| {
    let other = Schema::new(70, Metric::Dot).keys(KeyType::Str).dtype(Dtype::F16);
    [(Schema::new(3, Metric::Cosine), 300), (other, 60)]
        .map(|(schema, rows)| build(schema, rows).expect("a store"))
});

fn build(schema: Schema, rows: usize) -> kithdb::Result<Image> {
    let (disk, mut rng) = (Disk::default(), data::rng(1));
    let store = options(&disk).create(STORE, schema)?;
    store.calibrate(&data::queries(24, schema.dim))?;
    model::import(
        store.import()?,
        &model::random_changes(&schema, rows as u64, rows, 0.0, &mut rng),
    )?;
    store.commit(model::batch(&model::random_changes(&schema, 100, 4, 0.3, &mut rng)))?;
    store.close().map(|()| disk.image())
}

/// Overwrites bytes of `bytes` as `edits` says: two bytes of position, then the new value. One byte
/// left over cuts the end off.
fn patch(bytes: &mut Vec<u8>, edits: &[u8]) {
    let (edits, cut) = edits.as_chunks();
    for &[low, high, value] in edits {
        let at = usize::from(u16::from_le_bytes([low, high])).checked_rem(bytes.len());
        at.into_iter().for_each(|at| bytes[at] = value);
    }
    if let [cut] = cut {
        bytes.truncate(bytes.len().saturating_sub((*cut).into()));
    }
}

/// The manifest of `image` with its first bytes patched, in both copies.
fn patched_manifest(image: &Image, edits: &[u8]) -> (PathBuf, Vec<u8>) {
    let path = Path::new(STORE).join("MANIFEST");
    let mut copy = image.read(&path)[..512].to_vec();
    patch(&mut copy, edits);
    copy.resize(PAGE_SIZE - 4, 0);
    copy.extend(crc32fast::hash(&copy).to_le_bytes());
    (path, copy.repeat(2))
}

/// The decoders by themselves: manifest, batch, log, filter and metadata.
pub fn decoders(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else { return };
    let (image, path) = (&STORES[usize::from(choice / 8 % 2)], Path::new("fuzz"));
    match choice % 8 {
        0 => {
            if let Ok(manifest) =
                Copies::decode(&patched_manifest(image, input).1, path).first_intact()
            {
                assert_eq!(
                    Copies::decode(&manifest.encode(), path).first_intact().ok(),
                    Some(manifest)
                );
            }
        }
        1 => drop(batch::decode(&forge::manifest(image).schema, input, path, 0)),
        2 => {
            let log =
                kithdb_formats::manifest::LogEntry { open: true, ..forge::manifest(image).logs[0] };
            let mut bytes = Vec::new();
            for piece in input.split(|&byte| byte == 0xFF) {
                match piece {
                    [0, garbage @ ..] => bytes.extend(garbage),
                    [sequence, durable, payload @ ..] => {
                        let record = Record {
                            sequence: (*sequence).into(),
                            durable: (*durable).into(),
                            payload,
                        };
                        record.encode(log.salt, bytes.len() as u64, &mut bytes);
                    }
                    _ => {}
                }
            }
            let mut scan = Scan::new(log, path, &bytes, 0, 1);
            for step in 0.. {
                assert!(step <= bytes.len(), "the scan does not advance");
                match scan.step() {
                    Ok(Step::Commit(_)) => {}
                    Err(_) if scan.resume() => {}
                    _ => break,
                }
            }
        }
        3..6 => drop(String::from_utf8_lossy(input).parse::<Filter>()),
        _ => {
            if let Ok(metadata) = String::from_utf8_lossy(input).parse::<Metadata>() {
                let store = options(&Disk::default())
                    .create(STORE, Schema::new(1, Metric::L2))
                    .expect("a store");
                store
                    .commit(model::batch(&[(0.into(), Some((vec![0.0], Some(metadata.clone()))))]))
                    .expect("a commit");
                assert_eq!(
                    store.get(0).expect("a read").and_then(|record| record.metadata),
                    Some(metadata)
                );
            }
        }
    }
}

/// A whole store with one section, trailer, log record or manifest patched: opened, searched,
/// written, checked and repaired.
pub fn store(input: &[u8]) {
    let [choice, part, edits @ ..] = input else { return };
    let image = &STORES[usize::from(choice / 8 % 2)];
    let manifest = forge::manifest(image);
    exercise(match choice % 8 {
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
            let sections = forge::sections(image);
            let (kind, section) = &sections[usize::from(*part) % sections.len()];
            forge_section(image, kind, section, |bytes| patch(bytes, edits))
        }
    });
}
