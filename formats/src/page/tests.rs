use super::*;
use crate::{FileKind, FormatError, Result};

const IDENTITY: Identity = Identity { store: [7; 16], kind: FileKind::Codes };
const NUMBERS: SectionId = SectionId::new(b"NUMS", 1);
const NOTHING: SectionId = SectionId::new(b"NONE", 2);

fn encode(count: u32) -> (Vec<u8>, Stamp) {
    let mut writer = PageWriter::new(Vec::new(), IDENTITY);
    writer.section(NOTHING, &[]).unwrap();
    writer.begin(NUMBERS).unwrap();
    for part in (0..count).collect::<Vec<_>>().chunks(1000) {
        writer.append(bytemuck::cast_slice(part)).unwrap();
    }
    writer.finish().unwrap()
}

fn open(bytes: &[u8], stamp: Stamp) -> Result<PageFile> {
    PageFile::open("f.codes".into(), PageFile::aligned(bytes), IDENTITY, stamp)
}

#[test]
fn sections_read_back_across_write_runs() {
    for count in [0, 1, 1024, 523_264, 1_200_000] {
        let (bytes, stamp) = encode(count);
        let file = open(&bytes, stamp).unwrap();
        let numbers = file.array::<u32>(NUMBERS, count as usize).unwrap();
        assert!(numbers.all().unwrap().iter().copied().eq(0..count));
        assert!(file.list::<u64>(NOTHING).unwrap().all().unwrap().is_empty());
        assert!(numbers.get(count as usize).is_err());
        assert!(numbers.row(usize::MAX, 2).is_err());
    }
}

#[test]
fn a_damaged_page_fails_alone_and_by_name() {
    let (mut bytes, stamp) = encode(3000);
    bytes[2 * PAGE_SIZE + 5] ^= 1;
    let numbers = open(&bytes, stamp).unwrap().list::<u32>(NUMBERS).unwrap();
    assert_eq!(numbers.get(2048).unwrap(), 2048);
    for _ in 0..2 {
        let message = numbers.slice(1020..1030).unwrap_err().to_string();
        assert!(message.contains("f.codes") && message.contains("page 2"), "{message}");
        assert!(numbers.gather(&[1500], 1).is_err());
    }
}

#[test]
fn the_header_and_either_trailer_are_spare() {
    let (bytes, stamp) = encode(10);
    let wreck = |pages: &[usize]| {
        let mut bytes = bytes.clone();
        pages.iter().for_each(|page| bytes[page * PAGE_SIZE..][..PAGE_SIZE].fill(0xAA));
        open(&bytes, stamp).and_then(|file| file.list::<u32>(NUMBERS)?.get(9))
    };
    assert_eq!(wreck(&[0, 2]).unwrap(), 9);
    assert_eq!(wreck(&[0, 3]).unwrap(), 9);
    assert!(wreck(&[2, 3]).is_err());
}

#[test]
fn a_short_or_foreign_file_is_refused() {
    let (bytes, stamp) = encode(3000);
    for len in [0, 1, PAGE_SIZE, bytes.len() - PAGE_SIZE, bytes.len() - 1] {
        assert!(open(&bytes[..len], stamp).is_err());
    }
    assert!(open(&encode(2999).0, stamp).is_err());
    let stranger = Identity { store: [8; 16], ..IDENTITY };
    assert!(PageFile::open("f".into(), PageFile::aligned(&bytes), stranger, stamp).is_err());
}

#[test]
fn a_false_trailer_under_a_good_checksum_never_panics() {
    let (bytes, stamp) = encode(10);
    for at in 0..100 {
        let mut bytes = bytes.clone();
        bytes[2 * PAGE_SIZE + at] ^= 0xF0;
        bytes.copy_within(2 * PAGE_SIZE..3 * PAGE_SIZE, 3 * PAGE_SIZE);
        let stamp = Stamp { checksum: crc32fast::hash(&bytes[3 * PAGE_SIZE..]), ..stamp };
        if let Ok(last) = open(&bytes, stamp).and_then(|file| file.array::<u32>(NUMBERS, 10)) {
            assert_eq!(last.get(9).unwrap(), 9);
        }
    }
}

#[test]
fn a_newer_section_is_unsupported_not_damaged() {
    let (bytes, stamp) = encode(1);
    let error = open(&bytes, stamp).unwrap().list::<u8>(SectionId::new(b"NONE", 1)).err();
    assert!(matches!(error, Some(FormatError::Unsupported { found: 2, supported: 1, .. })));
}
