//! A section read in place, verified page by page.

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use bytemuck::Pod;
use bytes::Bytes;

use super::{PAGE_SIZE, PageFile, SectionId};
use crate::{FormatError, Result};

/// A section seen as an array of `T`. Each page's checksum is verified the first time it is read.
///
/// The bytes never change, so the record of verified pages needs no ordering between threads: at
/// worst two of them verify the same page.
pub struct Array<T> {
    bytes: Bytes,
    verified: Box<[AtomicU64]>,
    unverified_pages: AtomicUsize,
    file: PageFile,
    id: SectionId,
    first_page: usize,
    items: PhantomData<T>,
}

impl<T: Pod> Array<T> {
    pub(super) fn new(
        file: PageFile,
        id: SectionId,
        first_page: usize,
        bytes: Bytes,
    ) -> Result<Self> {
        let pages = bytes.len().div_ceil(PAGE_SIZE);
        let array = Self {
            bytes,
            verified: (0..pages.div_ceil(64)).map(|_| AtomicU64::new(0)).collect(),
            unverified_pages: AtomicUsize::new(pages),
            file,
            id,
            first_page,
            items: PhantomData,
        };
        if !array.is_empty() && bytemuck::try_cast_slice::<u8, T>(&array.bytes).is_err() {
            return Err(array.corrupt(0, "the length is not a whole number of items"));
        }
        Ok(array)
    }

    /// The number of items.
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() / size_of::<T>()
    }

    /// Whether the section is empty.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Item `index`.
    #[inline]
    pub fn get(&self, index: usize) -> Result<T> {
        Ok(self.row(index, 1)?[0])
    }

    /// Row `row` of the section seen as rows of `width` items.
    #[inline(always)]
    pub fn row(&self, row: usize, width: usize) -> Result<&[T]> {
        let start = row.saturating_mul(width);
        self.slice(start..start.saturating_add(width))
    }

    /// The items in `range`. A range outside the section is damage in whatever pointed there.
    #[inline(always)]
    pub fn slice(&self, range: Range<usize>) -> Result<&[T]> {
        match self.unverified().get(range.clone()) {
            Some(items) if self.is_verified() => Ok(items),
            _ => self.verified_slice(range),
        }
    }

    fn verified_slice(&self, range: Range<usize>) -> Result<&[T]> {
        let Some(items) = self.unverified().get(range.clone()) else {
            return Err(self.out_of_range(range));
        };
        if !range.is_empty() {
            let bytes = range.start * size_of::<T>()..range.end * size_of::<T>();
            for page in bytes.start / PAGE_SIZE..bytes.end.div_ceil(PAGE_SIZE) {
                if self.verified[page / 64].load(Relaxed) >> (page % 64) & 1 == 0 {
                    self.verify(page)?;
                }
            }
        }
        Ok(items)
    }

    /// The whole section.
    pub fn all(&self) -> Result<&[T]> {
        self.slice(0..self.len())
    }

    /// The whole section, of which the caller may read only `rows`, each of `width` items.
    ///
    /// This is for the hot sections of a search. Once searches have touched a quarter of the pages
    /// the rest are verified in one go, and from then on this costs a single test.
    #[inline]
    pub fn gather(&self, rows: &[u32], width: usize) -> Result<&[T]> {
        if !self.is_verified() {
            self.verify_rows(rows, width)?;
        }
        Ok(self.unverified())
    }

    /// The whole section with no verification, to compute addresses for prefetching.
    #[inline]
    pub fn unverified(&self) -> &[T] {
        bytemuck::try_cast_slice(&self.bytes).unwrap_or_default()
    }

    /// Starts reading the items in `range` from the disk, if they are not in memory. It is a system
    /// call. What lies outside the section is left out.
    pub fn fetch(&self, range: Range<usize>) {
        let offset =
            |item: usize| self.first_page * PAGE_SIZE + item.min(self.len()) * size_of::<T>();
        self.file.fetch(offset(range.start)..offset(range.end));
    }

    /// For a pass over the section that has come to `range`: keeps some of what follows on its way.
    #[inline]
    pub fn read_ahead(&self, range: Range<usize>) {
        let stretch = (1 << 20) / size_of::<T>();
        if range.start.next_multiple_of(stretch) < range.end {
            self.fetch(range.start..range.end + 2 * stretch);
        }
    }

    /// Reports that the section makes no sense at item `index`.
    #[cold]
    pub fn corrupt(&self, index: usize, problem: impl AsRef<str>) -> FormatError {
        let offset = self.first_page * PAGE_SIZE + index.min(self.len()) * size_of::<T>();
        let problem = format!("section {}: {}", self.id, problem.as_ref());
        FormatError::corrupt(self.file.path(), offset as u64, problem)
    }

    #[inline]
    fn is_verified(&self) -> bool {
        self.unverified_pages.load(Relaxed) == 0
    }

    fn verify_rows(&self, rows: &[u32], width: usize) -> Result<()> {
        if self.unverified_pages.load(Relaxed) * PAGE_SIZE < self.bytes.len() / 4 * 3 {
            return self.all().map(drop);
        }
        rows.iter().try_for_each(|&row| self.row(row as usize, width).map(drop))
    }

    #[cold]
    fn verify(&self, page: usize) -> Result<()> {
        if !self.file.page_is_intact(self.first_page + page) {
            let page = self.first_page + page;
            let problem = format!("page {page} (section {}) fails its checksum", self.id);
            return Err(FormatError::corrupt(self.file.path(), (page * PAGE_SIZE) as u64, problem));
        }
        let bit = 1 << (page % 64);
        if self.verified[page / 64].fetch_or(bit, Relaxed) & bit == 0 {
            self.unverified_pages.fetch_sub(1, Relaxed);
        }
        Ok(())
    }

    #[cold]
    fn out_of_range(&self, range: Range<usize>) -> FormatError {
        self.corrupt(0, format!("items {range:?} are wanted, but it holds {}", self.len()))
    }
}
