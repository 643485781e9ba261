//! What fsck makes of crashes, of live writers, and of nonsense under good checksums.

use kithdb::{Error, Impact, KeyType, Options, Progress, Store};
use kithdb_formats::manifest::{FileRole, Manifest};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::disk::{Disk, Image};
use kithdb_tests::folder::Place;
use kithdb_tests::forge::{forge_manifest, forge_section};
use kithdb_tests::script::{self, ScriptedWriter};
use kithdb_tests::{data, fuzz};
use rand::Rng;

use crate::any_damage::small_store;
use crate::{Outcome, SCRIPTED_WRITER};

#[test]
fn what_a_crash_leaves_is_a_note_and_nothing_is_changed() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, script::schema())?;
    data::put(&store, 0..5)?;
    let died = place.copy();
    died.edit(".wal", |bytes| bytes.extend([7; 50]));
    std::fs::write(died.join("00000090.records"), "half")?;
    let before = died.contents();
    for report in [kithdb::fsck(&died)?, Options::new().repair(&died, &Progress::new())?] {
        assert!(report.is_ok() && report.repair.is_none());
        assert_eq!(
            report.findings.iter().map(|finding| finding.impact).collect::<Vec<_>>(),
            [Impact::Note; 2]
        );
    }
    assert!(died.contents() == before);
    Ok(())
}

#[test]
fn beside_a_live_writer_it_checks_a_snapshot_and_refuses_to_repair() -> Outcome {
    let place = Place::vacant();
    Store::create(&place, script::schema())?.close()?;
    let mut writer = ScriptedWriter::start(SCRIPTED_WRITER, &place);
    for _ in 0..100 {
        writer.wait_for(2);
        let report = kithdb::fsck(&place)?;
        assert!(report.is_ok() && report.files > 1, "{report:?}");
    }
    assert!(matches!(Options::new().repair(&place, &Progress::new()), Err(Error::Locked(_))));
    Ok(())
}

/// Asserts that fsck finds `expected` in a forged store, and that a repair makes it sound.
fn assert_found(image: Image, expected: &str, impact: Impact) -> Outcome {
    let disk = Disk::with(image);
    let report = options(&disk).repair(STORE, &Progress::new())?;
    let found = report
        .findings
        .iter()
        .any(|finding| finding.problem.contains(expected) && finding.impact == impact);
    assert!(found, "{expected}: {report:?}");
    assert_eq!(options(&disk).fsck(STORE, &Progress::new())?.findings, []);
    Ok(())
}

#[test]
fn nonsense_under_good_checksums_is_found_and_repaired() -> Outcome {
    use Impact::{DataLoss, MayRevive, Rebuildable};
    type Edit = fn(&mut Vec<u8>);
    let (image, _) = small_store(KeyType::Int, 300)?;
    let cases: [(&str, &str, Edit, &str, Impact); 16] = [
        (
            "records",
            "VECT",
            |bytes| bytes[40..44].copy_from_slice(&f32::NAN.to_le_bytes()),
            "NaN",
            DataLoss,
        ),
        ("records", "VECT", |bytes| bytes[42] ^= 0x40, "does not match its vector", Rebuildable),
        ("records", "KORD", |bytes| bytes.rotate_left(4), "out of order", Rebuildable),
        ("records", "META", |bytes| bytes[0] = b'[', "not valid JSON", DataLoss),
        ("records", "MOFF", |bytes| bytes[8..16].fill(0xFF), "exceeds", DataLoss),
        ("records", "KEYS", |bytes| bytes.fill(0), "is live here and in", MayRevive),
        (
            "columns",
            "POST",
            |bytes| bytes.rotate_left(4),
            "does not match the metadata",
            Rebuildable,
        ),
        ("codes", "HIGH", |bytes| bytes[640] ^= 1, "the code of row 10", Rebuildable),
        ("codes", "LOWS", |bytes| bytes[704] ^= 1, "the code of row 11", Rebuildable),
        ("codes", "SLAK", |bytes| bytes[8..12].fill(0), "the error bound of row 2", Rebuildable),
        ("codes", "BNDS", |bytes| bytes[4..8].fill(0), "the error bound of row 0", Rebuildable),
        ("index", "EDGE", |bytes| bytes[..4].fill(0x7F), "leaves its layer", Rebuildable),
        ("index", "EDGE", |bytes| bytes[..128].fill(0), "cannot be reached", Rebuildable),
        ("index", "ROWS", |bytes| bytes[..8].fill(0), "the same row", Rebuildable),
        ("deleted", "BITS", |bytes| bytes[0] ^= 1, "rows marked", Rebuildable),
        ("deleted", "BIT2", |bytes| bytes[..32].rotate_left(1), "bitmaps differ", MayRevive),
    ];
    for (kind, section, edit, expected, impact) in cases {
        assert_found(forge_section(&image, kind, section, edit), expected, impact)?;
    }
    let forget_deletions = |manifest: &mut Manifest| manifest.segments[0].deleted = None;
    let forged = Disk::with(forge_manifest(&image, forget_deletions));
    assert!(
        !options(&forged)
            .repair(STORE, &Progress::new())?
            .repair
            .ok_or("no repair")?
            .ambiguous_keys
            .is_empty()
    );
    Ok(())
}

#[test]
fn huge_lengths_under_good_checksums_are_refused_without_being_allocated() -> Outcome {
    let (image, _) = small_store(KeyType::Int, 50)?;
    let edits: [fn(&mut Manifest); 4] = [
        |manifest| manifest.segments[0].rows = 1 << 30,
        |manifest| {
            manifest.segments[0].roles.get_mut(&FileRole::Records).unwrap().stamp.bytes = 1 << 60
        },
        |manifest| manifest.logs[0].durable_bytes = 1 << 60,
        |manifest| manifest.schema.dim = 65_536,
    ];
    for edit in edits {
        let disk = Disk::with(forge_manifest(&image, edit));
        assert!(matches!(options(&disk).open(STORE), Err(Error::Corrupt { .. })));
        assert!(!options(&disk).fsck(STORE, &Progress::new())?.is_ok());
    }
    Ok(())
}

#[test]
fn random_nonsense_under_good_checksums_never_panics() {
    let mut rng = data::rng(3);
    let mut input = |at: u8| -> Vec<u8> {
        let edit = |_| {
            [
                rng.random(),
                rng.random(),
                [0, 0x7F, 0x80, 0xFF, rng.random()][rng.random_range(0..5)],
            ]
        };
        [at, at / 3].into_iter().chain((0..1 + at % 3).flat_map(edit)).collect()
    };
    for at in 0..=u8::MAX {
        fuzz::repair(&input(at));
        for target in [fuzz::store, fuzz::decoders, fuzz::marks, fuzz::parsers] {
            (0..10).for_each(|_| target(&input(at)));
        }
    }
}
