//! The header and trailer of a page file.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::{FileKind, FormatError, Result, StoreId, Versions};

/// The unit of alignment and of checksums.
pub const PAGE_SIZE: usize = 4096;

pub(super) const MAX_SECTIONS: usize = 64;
pub(crate) const MAGIC: [u8; 8] = *b"kithpage";
pub(crate) const HEADER_BYTES: usize = size_of::<Header>();

/// The type of a section and the version of its layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SectionId {
    pub(super) tag: [u8; 4],
    pub(super) version: u32,
}

impl SectionId {
    /// A section called `tag`, in the layout numbered `version`.
    pub const fn new(tag: &[u8; 4], version: u32) -> Self {
        Self { tag: *tag, version }
    }
}

impl fmt::Display for SectionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tag.escape_ascii().fmt(f)
    }
}

/// What a page file is, as its header says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    /// The store that wrote the file.
    pub store: StoreId,
    /// What the file holds.
    pub kind: FileKind,
}

/// What the manifest remembers of a page file. It pins every byte: the checksum covers the trailer,
/// and the trailer holds the checksum of every page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// The length of the file.
    pub bytes: u64,
    /// The checksum of one copy of the trailer.
    pub checksum: u32,
}

impl Stamp {
    /// Of a file of so many `bytes` that has this `trailer`.
    pub fn of_trailer(bytes: u64, trailer: &[u8]) -> Self {
        Self { bytes, checksum: crc32fast::hash(trailer) }
    }
}

#[derive(Clone, Copy, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Header {
    magic: [u8; 8],
    versions: Versions,
    store: StoreId,
    kind: U32,
}

impl Header {
    pub fn new(identity: Identity) -> Self {
        Self {
            magic: MAGIC,
            versions: Versions::BASE,
            store: identity.store,
            kind: (identity.kind as u32).into(),
        }
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct SectionEntry {
    pub tag: [u8; 4],
    pub version: U32,
    pub first_page: U64,
    pub bytes: U64,
}

/// The start of the trailer. The page checksums follow it.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Contents {
    header: Header,
    section_count: U32,
    body_pages: U64,
    sections: [SectionEntry; MAX_SECTIONS],
}

/// A page file's table of sections and of page checksums.
pub struct Trailer {
    pub(super) header: Header,
    pub(super) sections: Vec<SectionEntry>,
    /// One for each page of the body: the header page and the sections.
    pub(super) checksums: Vec<u32>,
}

impl Trailer {
    /// Where the two copies lie in a file of `file_bytes`. That follows from the length alone, so
    /// either copy can be found when the other is destroyed.
    pub fn copies(file_bytes: u64) -> Option<[Range<u64>; 2]> {
        let page = PAGE_SIZE as u64;
        let pages = file_bytes.is_multiple_of(page).then_some(file_bytes / page)?;
        // A trailer page describes 1,024 body pages, and there are two trailers.
        let estimate = pages / 1026;
        let trailer = (estimate.max(1)..=estimate + 2).find(|&trailer| {
            pages > 2 * trailer && Self::pages_for(pages - 2 * trailer) == trailer
        })?;
        let second = file_bytes - trailer * page;
        Some([second - trailer * page..second, second..file_bytes])
    }

    fn pages_for(body_pages: u64) -> u64 {
        (size_of::<Contents>() as u64 + 4 * body_pages).div_ceil(PAGE_SIZE as u64)
    }

    /// The pages before the first trailer: the header page and the sections.
    pub fn body_pages(&self) -> usize {
        self.checksums.len()
    }

    /// Whether `bytes` are what was written as page `page` of the body.
    pub fn page_is_intact(&self, page: usize, bytes: &[u8]) -> bool {
        self.checksums.get(page) == Some(&crc32fast::hash(bytes))
    }

    /// The sections, in the order in which they lie.
    pub fn sections(&self) -> impl Iterator<Item = SectionId> + '_ {
        self.sections.iter().map(|entry| SectionId::new(&entry.tag, entry.version.get()))
    }

    /// The pages of section `id`, if the file has it.
    pub fn pages_of(&self, id: SectionId) -> Option<Range<usize>> {
        let section = self.sections.iter().find(|section| section.tag == id.tag)?;
        let first = section.first_page.get() as usize;
        Some(first..first + section.bytes.get().div_ceil(PAGE_SIZE as u64) as usize)
    }

    /// The section that `page` belongs to, if any.
    pub fn section_at(&self, page: usize) -> Option<SectionId> {
        self.sections().find(|&id| self.pages_of(id).is_some_and(|pages| pages.contains(&page)))
    }

    /// The trailer of a file that has these `sections`, with their lengths, in this order.
    pub(crate) fn of_sections(
        identity: Identity,
        sections: &[(SectionId, u64)],
        checksums: Vec<u32>,
    ) -> Self {
        let sections =
            sections.iter().scan(1, |next_page, &(SectionId { tag, version }, bytes)| {
                let first_page =
                    std::mem::replace(next_page, *next_page + bytes.div_ceil(PAGE_SIZE as u64));
                Some(SectionEntry {
                    tag,
                    version: version.into(),
                    first_page: first_page.into(),
                    bytes: bytes.into(),
                })
            });
        Self { header: Header::new(identity), sections: sections.collect(), checksums }
    }

    /// The length of section `id` in bytes, if the file has it.
    pub fn bytes_of(&self, id: SectionId) -> Option<u64> {
        Some(self.sections.iter().find(|section| section.tag == id.tag)?.bytes.get())
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut contents = Contents::new_zeroed();
        contents.header = self.header;
        contents.section_count.set(self.sections.len() as u32);
        contents.body_pages.set(self.checksums.len() as u64);
        contents.sections[..self.sections.len()].copy_from_slice(&self.sections);
        let mut bytes = [contents.as_bytes(), self.checksums.as_bytes()].concat();
        bytes.resize(bytes.len().next_multiple_of(PAGE_SIZE), 0);
        bytes
    }

    /// Decodes the copy `bytes`, found at `offset` in the file that the manifest describes by
    /// `identity` and `stamp`.
    pub fn decode(
        bytes: &[u8],
        path: &Path,
        offset: u64,
        identity: Identity,
        stamp: Stamp,
    ) -> Result<Self> {
        let corrupt = |problem: &str| FormatError::corrupt(path, offset, problem);
        if crc32fast::hash(bytes) != stamp.checksum {
            return Err(corrupt("the checksum table does not match the manifest"));
        }
        let (contents, rest) =
            Contents::ref_from_prefix(bytes).map_err(|_| corrupt("the trailer is too short"))?;
        let header = contents.header;
        header.versions.check_readable(path)?;
        if header != (Header { versions: header.versions, ..Header::new(identity) }) {
            return Err(corrupt("the file is of another kind, or from another store"));
        }
        let body_pages = stamp.bytes.saturating_sub(2 * bytes.len() as u64) / PAGE_SIZE as u64;
        let checksums = (rest.as_chunks().0.get(..body_pages as usize))
            .filter(|_| contents.body_pages == body_pages)
            .ok_or_else(|| corrupt("the page count does not match the file's length"))?;
        let sections = (contents.sections.get(..contents.section_count.get() as usize))
            .filter(|sections| tile_the_body(sections, body_pages))
            .ok_or_else(|| corrupt("the sections do not fill the file in order"))?;
        Ok(Self {
            header,
            sections: sections.to_vec(),
            checksums: checksums.iter().map(|&bytes| u32::from_le_bytes(bytes)).collect(),
        })
    }
}

fn tile_the_body(sections: &[SectionEntry], body_pages: u64) -> bool {
    let end = sections.iter().try_fold(1u64, |next, section| {
        let pages = section.bytes.get().div_ceil(PAGE_SIZE as u64);
        next.checked_add(pages).filter(|_| section.first_page == next)
    });
    end == Some(body_pages)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_trailers_are_found_from_the_length() {
        let page = PAGE_SIZE as u64;
        for body in (1..5000).chain((1 << 32)..(1 << 32) + 3000) {
            let trailer = Trailer::pages_for(body);
            let [first, second] = Trailer::copies((body + 2 * trailer) * page).unwrap();
            assert_eq!((first.start, second.start), (body * page, (body + trailer) * page));
        }
        for impossible in [0, 100, page, 2 * page, 3 * page + 1] {
            assert!(Trailer::copies(impossible).is_none());
        }
    }
}
