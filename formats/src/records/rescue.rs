//! Reading a records file that has lost both trailers, as one does that is cut short.
//!
//! Its keys follow its vectors, so a cut takes them first. Another file of the segment therefore keeps
//! a *spare* of them, of the offsets of the metadata, and of the trailer. For a segment with no spare,
//! the layout is worked out from the number of rows.

use std::io;

use super::{
    COMPRESSED_METADATA, KEY_OFFSETS, KEY_ORDER, KEYS, METADATA, METADATA_OFFSETS, VECTORS,
};
use crate::manifest::FileEntry;
use crate::page::{PAGE_SIZE, PageFile, SectionId, SectionSink, Stamp, Trailer};
use crate::{FormatError, KeyType, Result, Schema};

const SPARE_TRAILER: SectionId = SectionId::new(b"XTRL", 1);
/// Each section of the records file that has a spare, and the name of that.
const SPARES: [(SectionId, SectionId); 3] = [
    (KEYS, SectionId::new(b"XKEY", 1)),
    (KEY_OFFSETS, SectionId::new(b"XKOF", 1)),
    (METADATA_OFFSETS, SectionId::new(b"XMOF", 1)),
];

/// Writes the spare sections of `records`.
pub fn write_spare<E: From<io::Error> + From<FormatError>>(
    records: &PageFile,
    sink: &mut dyn SectionSink,
) -> Result<(), E> {
    for (original, spare) in SPARES.into_iter().filter(|&(original, _)| records.has(original)) {
        sink.section(spare, records.list::<u8>(original)?.all()?)?;
    }
    Ok(sink.section(SPARE_TRAILER, &records.trailer().encode())?)
}

/// Verifies the spare sections in `keeper`, if it has them.
pub fn check_spare(records: &PageFile, keeper: &PageFile) -> Result<()> {
    let compare = |spare, original: &[u8]| match keeper.list::<u8>(spare)?.all()? == original {
        true => Ok(()),
        false => Err(keeper.corrupt(spare, "the spare does not match the records")),
    };
    if !keeper.has(SPARE_TRAILER) {
        return Ok(());
    }
    compare(SPARE_TRAILER, &records.trailer().encode())?;
    let mut spared = SPARES.into_iter().filter(|&(original, _)| records.has(original));
    spared.try_for_each(|(original, spare)| compare(spare, records.list(original)?.all()?))
}

/// What to lay over a records file so that it can be opened.
pub struct Rescue {
    /// Whole pages, each run with its offset.
    pub patches: Vec<(u64, Vec<u8>)>,
    /// The stamp of the result. If that is not the manifest's, its checksums were computed from the
    /// pages as they are now, and prove nothing.
    pub stamp: Stamp,
}

impl Rescue {
    /// From the spare sections in `keeper`, if they are intact and belong to the file `entry`.
    pub fn from_spare(keeper: &PageFile, entry: &FileEntry) -> Option<Self> {
        let read = |id| keeper.list::<u8>(id).and_then(|it| Ok(it.all()?.to_vec())).ok();
        let (bytes, [first, _]) = (read(SPARE_TRAILER)?, Trailer::copies(entry.stamp.bytes)?);
        let trailer =
            Trailer::decode(&bytes, keeper.path(), 0, entry.identity(), entry.stamp).ok()?;
        let mut patches = vec![(first.start, bytes.repeat(2))];
        for (original, spare) in SPARES {
            if let Some((pages, mut bytes)) = trailer.pages_of(original).zip(read(spare)) {
                bytes.resize(pages.len() * PAGE_SIZE, 0);
                patches.push(((pages.start * PAGE_SIZE) as u64, bytes));
            }
        }
        Some(Self { patches, stamp: entry.stamp })
    }

    /// From what is left of the file `entry` itself, which is `size` bytes. `read` fills a buffer from an
    /// offset, with zeros for what is missing. There is no rescue unless the keys can be found.
    pub fn from_layout(
        entry: &FileEntry,
        (schema, rows): (Schema, u32),
        size: u64,
        mut read: impl FnMut(u64, &mut [u8]),
    ) -> Option<Self> {
        let [first, _] = Trailer::copies(entry.stamp.bytes)?;
        let sections = lay_out(schema, rows.into(), first.start, size, &mut read)?;
        let mut page = vec![0; PAGE_SIZE];
        let checksums = (0..first.start).step_by(PAGE_SIZE).map(|offset| {
            read(offset, &mut page);
            crc32fast::hash(&page)
        });
        let mut checksums: Vec<u32> = checksums.collect();
        let encode = |checksums: &[u32]| {
            Trailer::of_sections(entry.identity(), &sections, checksums.to_vec()).encode()
        };
        let mut trailer = encode(&checksums);
        if crc32fast::hash(&trailer) != entry.stamp.checksum {
            // The zeros that stand in for the missing pages must not pass.
            checksums.iter_mut().skip(size as usize / PAGE_SIZE).for_each(|it| *it = !*it);
            trailer = encode(&checksums);
        }
        let stamp = Stamp::of_trailer(entry.stamp.bytes, &trailer);
        Some(Self { patches: vec![(first.start, trailer.repeat(2))], stamp })
    }
}

/// The sections with their lengths, in a file whose body had `body` bytes and has `size` left.
fn lay_out(
    schema: Schema,
    rows: u64,
    body: u64,
    size: u64,
    read: &mut impl FnMut(u64, &mut [u8]),
) -> Option<Vec<(SectionId, u64)>> {
    const PAGE: u64 = PAGE_SIZE as u64;
    let padded = |bytes: u64| bytes.next_multiple_of(PAGE);
    let end_of = |sections: &[(_, u64)]| PAGE + sections.iter().map(|it| padded(it.1)).sum::<u64>();
    let mut word = |offset: u64| {
        let mut bytes = [0; 8];
        read(offset, &mut bytes);
        (offset + 8 <= size).then_some(u64::from_le_bytes(bytes))
    };
    let (mut sections, offsets) =
        (vec![(VECTORS, rows * schema.vector_bytes() as u64)], 8 * (rows + 1));
    let keys = end_of(&sections);
    match schema.keys {
        KeyType::Int => sections.push((KEYS, word(keys).map(|_| 8 * rows)?)),
        KeyType::Str => {
            // The offsets start on a page with 0, and end with the length of all that is before them.
            let len = (keys..size.min(body)).step_by(PAGE_SIZE).find_map(|start| {
                let len = word(start + 8 * rows).filter(|&len| len <= body)?;
                (word(start)? == 0 && keys + padded(len) == start).then_some(len)
            })?;
            sections.extend([(KEYS, len), (KEY_OFFSETS, offsets)]);
        }
    }
    sections.push((KEY_ORDER, 4 * rows));
    let rest = body.checked_sub(end_of(&sections))?;
    // The manifest's length decides what is allocated, so it must bear some relation to what is there.
    if rest / 256 > size {
        return None;
    }
    if rest > 0 {
        let available = rest.checked_sub(padded(offsets))?;
        let len = word(body - padded(offsets) + 8 * rows)
            .filter(|&len| len <= available && padded(len) == available);
        // A block begins with its first row, and an object with a brace.
        let is_compressed = word(end_of(&sections)).is_some_and(|first| first as u32 == 0);
        let metadata = if is_compressed { COMPRESSED_METADATA } else { METADATA };
        sections.extend([(metadata, len.unwrap_or(available)), (METADATA_OFFSETS, offsets)]);
    }
    Some(sections)
}
