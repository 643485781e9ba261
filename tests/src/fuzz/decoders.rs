//! Stored bytes that are decoded without a store around them.

use std::path::Path;

use kithdb_formats::manifest::{Copies, LogEntry};
use kithdb_formats::wal::Record;
use kithdb_formats::{batch, host};
use kithdb_recovery::wal::{Scan, Step};

use super::patch::{patch, patched_manifest};
use super::samples::{Sample, sample};

/// The decoders by themselves: manifest, batch, log, and the entries in a host.
pub fn decoders(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else { return };
    let (Sample { image, manifest, .. }, path) = (sample(choice / 8), Path::new("fuzz"));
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
        1 => drop(batch::decode(&manifest.schema, input, path, 0)),
        2 => {
            let log = LogEntry { open: true, ..manifest.logs[0] };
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
        3 => {
            let mut head = host::Head::new(manifest.schema, manifest.indexes.clone());
            head.tokens.push(Default::default());
            let mut bytes = head.encode();
            patch(&mut bytes, input);
            drop(host::Head::decode(&bytes, path));
        }
        4 => drop(host::decode_record(&manifest.schema, 0.into(), input, path)),
        _ => drop(host::decode_note(manifest.schema.keys, input, path)),
    }
}
