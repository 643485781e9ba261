//! Opening a page file and finding its sections.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytemuck::Pod;
use bytes::Bytes;

use super::{Array, Identity, PAGE_SIZE, PageWriter, SectionId, SectionSink, Stamp, Trailer};
use crate::{FileKind, FormatError, Result, version};

/// A finished page file. Opening reads only the trailer; [`Array`] verifies pages as they are used.
#[derive(Clone)]
pub struct PageFile(Arc<Shared>);

struct Shared {
    path: PathBuf,
    bytes: Bytes,
    trailer: Trailer,
    fetch: Option<Fetch>,
}

/// Asks the operating system to start reading some bytes of a mapped file from the disk.
pub type Fetch = Box<dyn Fn(Range<usize>) + Send + Sync>;

impl PageFile {
    /// Opens `bytes`, which must be aligned to 8 bytes, as the file that the manifest describes.
    /// One intact trailer is enough.
    pub fn open(path: PathBuf, bytes: Bytes, identity: Identity, stamp: Stamp) -> Result<Self> {
        Self::open_fetching(path, bytes, None, identity, stamp)
    }

    /// The same for a file of which nothing is read ahead but what is passed to `fetch`.
    pub fn open_fetching(
        path: PathBuf,
        bytes: Bytes,
        fetch: Option<Fetch>,
        identity: Identity,
        stamp: Stamp,
    ) -> Result<Self> {
        let len = bytes.len() as u64;
        let copies = Trailer::copies(len).filter(|_| len == stamp.bytes).ok_or_else(|| {
            let problem = format!("the file has {len} bytes; the manifest says {}", stamp.bytes);
            FormatError::corrupt(&path, len.min(stamp.bytes), problem)
        })?;
        let decode = |copy: usize| {
            let (start, end) = (copies[copy].start, copies[copy].end);
            fetch.iter().for_each(|fetch| fetch(start as usize..end as usize));
            Trailer::decode(&bytes[start as usize..end as usize], &path, start, identity, stamp)
        };
        let trailer = decode(0).or_else(|first| decode(1).map_err(|_| first))?;
        Ok(Self(Arc::new(Shared { path, bytes, trailer, fetch })))
    }

    /// Makes a file that lives in memory, from the sections that `write` supplies.
    pub fn in_memory<E: From<io::Error>>(
        write: impl FnOnce(&mut dyn SectionSink) -> Result<(), E>,
    ) -> Result<Self, E> {
        let identity = Identity { store: [0; 16], kind: FileKind::Index };
        let mut writer = PageWriter::new(Vec::new(), identity);
        write(&mut writer)?;
        let (bytes, stamp) = writer.finish()?;
        let file = Self::open("(memory)".into(), Self::aligned(&bytes), identity, stamp);
        Ok(file.map_err(io::Error::other)?)
    }

    /// Copies `bytes` to memory that is aligned as [`open`](Self::open) needs.
    pub fn aligned(bytes: &[u8]) -> Bytes {
        struct Words(Vec<u64>);
        impl AsRef<[u8]> for Words {
            fn as_ref(&self) -> &[u8] {
                bytemuck::cast_slice(&self.0)
            }
        }
        let mut words = vec![0u64; bytes.len().div_ceil(8)];
        bytemuck::cast_slice_mut(&mut words)[..bytes.len()].copy_from_slice(bytes);
        Bytes::from_owner(Words(words)).slice(..bytes.len())
    }

    /// Where the file was found.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// Whether the file has a section with the tag of `id`.
    pub fn has(&self, id: SectionId) -> bool {
        self.0.trailer.sections.iter().any(|section| section.tag == id.tag)
    }

    /// Whether the file has a section with the tag of `id`, in that very version.
    pub fn has_exactly(&self, id: SectionId) -> bool {
        let mut sections = self.0.trailer.sections.iter();
        sections.any(|section| (section.tag, section.version.get()) == (id.tag, id.version))
    }

    /// The section `id`, as any number of `T`.
    pub fn list<T: Pod>(&self, id: SectionId) -> Result<Array<T>> {
        let mut sections = self.0.trailer.sections.iter();
        let entry = sections.find(|section| section.tag == id.tag).ok_or_else(|| {
            FormatError::corrupt(self.path(), 0, format!("section {id} is missing"))
        })?;
        version::check(self.path(), entry.version.get(), id.version)?;
        // In range, because the trailer's sections tile the body.
        let first_page = entry.first_page.get() as usize;
        let bytes = self.0.bytes.slice(first_page * PAGE_SIZE..);
        Array::new(self.clone(), id, first_page, bytes.slice(..entry.bytes.get() as usize))
    }

    /// The section `id`, which must hold exactly `len` of `T`.
    pub fn array<T: Pod>(&self, id: SectionId, len: usize) -> Result<Array<T>> {
        let array = self.list(id)?;
        if array.len() != len {
            return Err(array.corrupt(0, format!("expected {len} items, found {}", array.len())));
        }
        Ok(array)
    }

    /// The single `T` that section `id` holds.
    pub fn value<T: Pod>(&self, id: SectionId) -> Result<T> {
        self.array(id, 1)?.get(0)
    }

    /// Reports that section `id` makes no sense.
    #[cold]
    pub fn corrupt(&self, id: SectionId, problem: impl AsRef<str>) -> FormatError {
        self.list::<u8>(id).map_or_else(|missing| missing, |section| section.corrupt(0, problem))
    }

    /// The tables of sections and of checksums.
    pub fn trailer(&self) -> &Trailer {
        &self.0.trailer
    }

    pub(super) fn fetch(&self, bytes: Range<usize>) {
        self.0.fetch.iter().for_each(|fetch| fetch(bytes.clone()));
    }

    pub(super) fn page_is_intact(&self, page: usize) -> bool {
        self.0.trailer.page_is_intact(page, &self.0.bytes[page * PAGE_SIZE..][..PAGE_SIZE])
    }
}
