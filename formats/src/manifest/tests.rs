use super::*;
use crate::page::PAGE_SIZE;
use crate::{FormatError, Metric, Result};

fn sample() -> Manifest {
    let file = |number, kind| FileEntry {
        name: FileName { number, kind },
        origin: [2; 16],
        stamp: Stamp { bytes: 12_288, checksum: 99 },
    };
    let index = IndexEntry { name: "default".into(), spec: "graph:degree=16".into() };
    Manifest {
        next_file: 9,
        queries: Some(file(8, FileKind::Queries)),
        sealed_sequence: 40,
        segments: vec![SegmentEntry {
            rows: 10,
            roles: (FileRole::all(&[IndexEntry { name: String::new(), spec: String::new() }])
                .zip([1, 2, 7, 3, 4]))
            .map(|(role, number)| (role, file(number, role.kind())))
            .collect(),
            deleted: Some(DeletedEntry { rows: 3, file: file(5, FileKind::Deleted) }),
        }],
        logs: vec![LogEntry {
            number: 6,
            salt: 5,
            first_sequence: 41,
            durable_bytes: 48,
            open: true,
        }],
        ..Manifest::new([1; 16], Schema::new(384, Metric::Cosine), vec![index])
    }
}

fn decode(bytes: &[u8]) -> Result<Manifest> {
    Copies::decode(bytes, "MANIFEST".as_ref()).first_intact()
}

#[test]
fn any_flipped_byte_costs_exactly_one_copy() {
    let bytes = sample().encode();
    for at in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x10;
        let copies = Copies::decode(&flipped, "MANIFEST".as_ref());
        assert!(matches!(copies.0[at / PAGE_SIZE], Err(FormatError::Corrupt { .. })), "byte {at}");
        assert_eq!(copies.first_intact().unwrap(), sample());
    }
}

#[test]
fn a_cut_file_is_read_while_one_copy_is_whole() {
    let bytes = sample().encode();
    for len in 0..=bytes.len() {
        assert_eq!(decode(&bytes[..len]).ok(), (len >= PAGE_SIZE).then(sample), "{len} bytes");
    }
}

#[test]
fn false_fields_under_a_good_checksum_are_refused_or_encode_the_same() {
    let copy = &sample().encode()[..PAGE_SIZE];
    for at in 24..480 {
        let mut copy = copy[..PAGE_SIZE - 4].to_vec();
        copy[at] = 0xFF;
        copy.extend(crc32fast::hash(&copy).to_le_bytes());
        if let Ok(manifest) = decode(&copy.repeat(2)) {
            assert_eq!(decode(&manifest.encode()).unwrap(), manifest);
        }
    }
    assert!(decode(&Manifest { next_file: 8, ..sample() }.encode()).is_err());
    assert!(decode(&Manifest { sealed_sequence: 39, ..sample() }.encode()).is_err());
}

#[test]
fn a_newer_manifest_names_both_versions() {
    let versions = Versions { read: 2.into(), write: 2.into() };
    let error = decode(&Manifest { versions, ..sample() }.encode()).unwrap_err();
    assert!(matches!(error, FormatError::Unsupported { found: 2, supported: 1, .. }));
}

#[test]
fn a_manifest_with_features_is_read_only_if_all_are_known() {
    let features = Features::from(["bits".to_owned(), "words".to_owned()]);
    let manifest = Manifest { versions: Versions::needed_for(&features), features, ..sample() };
    let decode =
        |known| Copies::decode_knowing(known, &manifest.encode(), "".as_ref()).first_intact();
    assert_eq!(decode(&["words", "bits", "more"]).unwrap(), manifest);
    assert!(manifest.check_fully_known("".as_ref()).is_ok());
    let error = decode(&["bits"]).unwrap_err();
    assert!(
        matches!(error, FormatError::Unsupported { found: 2, features, .. } if features == ["words"])
    );
}
