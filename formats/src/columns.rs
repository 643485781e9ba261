//! The columns file: for each term, the rows whose metadata has it.
//!
//! A term is a field with a value, encoded so that byte order is the order of fields and then of
//! values. Any comparison is therefore a range of terms, and its rows are one run of the file.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable, bytes_of};

use crate::budget::Spool;
use crate::page::{Array, PageFile, SectionId, SectionSink};
use crate::{FormatError, MemoryBudget, Result};

/// The sections of one list of terms. A file has up to two such lists.
#[derive(Clone, Copy)]
pub struct Sections {
    terms: SectionId,
    starts: SectionId,
    rows: SectionId,
}

impl Sections {
    /// For the fields that no array encloses.
    pub const PLAIN: Self = Self::tagged([b"TERM", b"TOFF", b"POST"]);
    /// For the fields inside arrays. Release 0.1 did not write these.
    pub const IN_ARRAYS: Self = Self::tagged([b"ATRM", b"AOFF", b"APST"]);

    const fn tagged([terms, starts, rows]: [&[u8; 4]; 3]) -> Self {
        Self {
            terms: SectionId::new(terms, 1),
            starts: SectionId::new(starts, 1),
            rows: SectionId::new(rows, 1),
        }
    }

    /// Whether `file` has them.
    pub fn are_in(self, file: &PageFile) -> bool {
        file.has(self.terms)
    }
}

/// Collects the terms of a segment's rows.
pub struct ColumnsWriter {
    bytes: Spool<u8>,
    entries: Spool<Entry>,
}

/// Where a term lies among the bytes, and its row.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    start: u64,
    len: u32,
    row: u32,
}

impl ColumnsWriter {
    /// A writer with no terms.
    pub fn new(budget: &MemoryBudget) -> Self {
        Self { bytes: Spool::new(budget.share(2)), entries: Spool::new(budget.share(2)) }
    }

    /// Notes that `row` has `term`. A row's terms must differ.
    pub fn push(&mut self, row: u32, term: &[u8]) -> io::Result<()> {
        let (start, len) = (self.bytes.len() as u64, term.len() as u32);
        self.entries.extend(&[Entry { start, len, row }])?;
        self.bytes.extend(term)
    }

    /// Writes the sections.
    pub fn finish(mut self, ids: Sections, sink: &mut dyn SectionSink) -> io::Result<()> {
        let (bytes, entries) = (&self.bytes[..], &mut self.entries[..]);
        let term = |entry: &Entry| &bytes[entry.start as usize..][..entry.len as usize];
        entries.sort_unstable_by_key(|entry| (term(entry), entry.row));
        let runs = || entries.chunk_by(|a, b| term(a) == term(b));

        sink.begin(ids.terms)?;
        runs().try_for_each(|run| sink.append(term(&run[0])))?;
        let mut next = [0u64; 2];
        sink.section(ids.starts, bytes_of(&next))?;
        for run in runs() {
            next = [next[0] + u64::from(run[0].len), next[1] + run.len() as u64];
            sink.append(bytes_of(&next))?;
        }
        sink.begin(ids.rows)?;
        entries.iter().try_for_each(|entry| sink.append(bytes_of(&entry.row)))
    }
}

/// A fingerprint of some rows' terms, whatever their order. It takes no memory, as sorting would.
#[derive(Default)]
pub struct Digest {
    hasher: RandomState,
    sum: u64,
}

impl Digest {
    /// Notes that `row` has `term`.
    pub fn push(&mut self, row: u32, term: &[u8]) {
        self.sum = self.sum.wrapping_add(self.hasher.hash_one((row, term)));
    }
}

/// One list of terms with their rows, read in place.
pub struct Columns {
    terms: Array<u8>,
    /// For each term and for the end: where its bytes start, and where its rows do.
    starts: Array<[u64; 2]>,
    rows: Array<u32>,
    segment_rows: u32,
}

impl Columns {
    /// Opens the columns of a segment of `segment_rows` rows.
    pub fn open(file: &PageFile, ids: Sections, segment_rows: u32) -> Result<Self> {
        let (terms, starts, rows) =
            (file.list(ids.terms)?, file.list(ids.starts)?, file.list(ids.rows)?);
        Ok(Self { terms, starts, rows, segment_rows })
    }

    /// The positions of the terms in `terms`.
    pub fn find(&self, terms: Range<&[u8]>) -> Result<Range<usize>> {
        let start = self.first_from(0, terms.start)?;
        Ok(start..self.first_from(start, terms.end)?)
    }

    /// The term at a position.
    pub fn term(&self, at: usize) -> Result<&[u8]> {
        let ([start, _], [end, _]) = (self.starts.get(at)?, self.starts.get(at + 1)?);
        self.terms.slice(start as usize..end as usize)
    }

    /// How many [`rows`](Self::rows) there are, without reading them.
    pub fn count(&self, terms: &Range<usize>) -> Result<usize> {
        Ok(self.postings(terms)?.len())
    }

    /// The rows of the terms at these positions. A row comes once for each such term.
    pub fn rows(&self, terms: &Range<usize>) -> Result<&[u32]> {
        let postings = self.postings(terms)?;
        let rows = self.rows.slice(postings.clone())?;
        if rows.iter().copied().fold(0, u32::max) >= self.segment_rows {
            return Err(self.rows.corrupt(postings.start, "a row is out of range"));
        }
        Ok(rows)
    }

    /// Reports that the term at a position makes no sense.
    #[cold]
    pub fn corrupt(&self, at: usize) -> FormatError {
        self.starts.corrupt(at, "a term is malformed")
    }

    fn postings(&self, terms: &Range<usize>) -> Result<Range<usize>> {
        Ok(self.starts.get(terms.start)?[1] as usize..self.starts.get(terms.end)?[1] as usize)
    }

    /// The position, from `low` on, of the first term that is not below `bound`.
    fn first_from(&self, mut low: usize, bound: &[u8]) -> Result<usize> {
        let mut high = self.starts.len().saturating_sub(1);
        while low < high {
            let middle = low.midpoint(high);
            if self.term(middle)? < bound { low = middle + 1 } else { high = middle }
        }
        Ok(low)
    }

    /// Verifies that this file is in order, and has the terms that `expected` was given.
    pub fn check(&self, expected: &Digest) -> Result<()> {
        const PROBLEM: &str = "it does not match the metadata";
        let (starts, ends) =
            (self.starts.all()?, [self.terms.len() as u64, self.rows.len() as u64]);
        if starts.first() != Some(&[0, 0]) || starts.last() != Some(&ends) {
            return Err(self.starts.corrupt(0, PROBLEM));
        }
        let (mut found, mut previous) = (Digest { hasher: expected.hasher.clone(), sum: 0 }, None);
        for (at, pair) in starts.windows(2).enumerate() {
            let range = |of: usize| pair[0][of] as usize..pair[1][of] as usize;
            let (term, rows) = (self.terms.slice(range(0))?, self.rows.slice(range(1))?);
            if previous.replace(term) >= Some(term) || rows.is_empty() || !rows.is_sorted() {
                return Err(self.starts.corrupt(at, PROBLEM));
            }
            rows.iter().for_each(|&row| found.push(row, term));
        }
        if found.sum == expected.sum { Ok(()) } else { Err(self.rows.corrupt(0, PROBLEM)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_of_terms_gives_its_rows() {
        let (mut writer, mut digest) =
            (ColumnsWriter::new(&MemoryBudget::without_disk(200)), Digest::default());
        for (row, term) in [(0, "b"), (1, "ab"), (1, "c"), (2, "b"), (3, "a")] {
            writer.push(row, term.as_bytes()).unwrap();
            digest.push(row, term.as_bytes());
        }
        let file = PageFile::in_memory(|sink| writer.finish(Sections::PLAIN, sink)).unwrap();
        let columns = Columns::open(&file, Sections::PLAIN, 4).unwrap();
        let rows = |from: &str, to: &str| {
            columns.rows(&columns.find(from.as_bytes()..to.as_bytes()).unwrap()).unwrap()
        };
        assert_eq!(rows("", "z"), [3, 1, 0, 2, 1]);
        assert_eq!(rows("aa", "c"), [1, 0, 2]);
        assert!(rows("d", "e").is_empty());
        assert!(Columns::open(&file, Sections::PLAIN, 3).unwrap().rows(&(0..1)).is_err());
        columns.check(&digest).unwrap();
        digest.push(3, b"b");
        assert!(columns.check(&digest).is_err());
    }
}
