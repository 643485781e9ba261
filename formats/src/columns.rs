//! The columns file: for each term, the rows whose metadata has it.
//!
//! A term is a field with a value, encoded so that byte order is the order of fields and then of
//! values. Any comparison is therefore a range of terms, and its rows are one run of the file.

use std::io;
use std::ops::Range;

use bytemuck::cast_slice;

use crate::Result;
use crate::page::{Array, PageFile, SectionId, SectionSink};

const TERMS: SectionId = SectionId::new(b"TERM", 1);
const STARTS: SectionId = SectionId::new(b"TOFF", 1);
const ROWS: SectionId = SectionId::new(b"POST", 1);

/// Collects the terms of a segment's rows.
#[derive(Default)]
pub struct ColumnsWriter {
    bytes: Vec<u8>,
    /// Where each term lies in `bytes`, and its row.
    entries: Vec<(usize, u32, u32)>,
}

impl ColumnsWriter {
    /// Notes that `row` has `term`.
    pub fn push(&mut self, row: u32, term: &[u8]) {
        self.entries.push((self.bytes.len(), term.len() as u32, row));
        self.bytes.extend_from_slice(term);
    }

    /// Writes the file.
    pub fn finish(self, sink: &mut dyn SectionSink) -> io::Result<()> {
        let Self { bytes, mut entries } = self;
        let pair = |&(start, len, row): &(usize, u32, u32)| (&bytes[start..][..len as usize], row);
        entries.sort_unstable_by_key(pair);
        entries.dedup_by_key(|entry| pair(entry));

        let (mut starts, mut next) = (vec![[0u64; 2]], [0; 2]);
        sink.begin(TERMS)?;
        for run in entries.chunk_by(|a, b| pair(a).0 == pair(b).0) {
            let term = pair(&run[0]).0;
            sink.append(term)?;
            next = [next[0] + term.len() as u64, next[1] + run.len() as u64];
            starts.push(next);
        }
        sink.section(STARTS, cast_slice(&starts))?;
        let rows: Vec<u32> = entries.iter().map(|&(_, _, row)| row).collect();
        sink.section(ROWS, cast_slice(&rows))
    }
}

/// A columns file, read in place.
pub struct Columns {
    terms: Array<u8>,
    /// For each term and for the end: where its bytes start, and where its rows do.
    starts: Array<[u64; 2]>,
    rows: Array<u32>,
    segment_rows: u32,
}

impl Columns {
    /// Opens the columns of a segment of `segment_rows` rows.
    pub fn open(file: &PageFile, segment_rows: u32) -> Result<Self> {
        let (terms, starts, rows) = (file.list(TERMS)?, file.list(STARTS)?, file.list(ROWS)?);
        Ok(Self { terms, starts, rows, segment_rows })
    }

    /// The rows that have a term in `terms`. A row comes once for each such term.
    pub fn rows_in(&self, terms: Range<&[u8]>) -> Result<&[u32]> {
        let (start, end) = (self.first_row_from(terms.start)?, self.first_row_from(terms.end)?);
        let rows = self.rows.slice(start..end)?;
        if rows.iter().copied().fold(0, u32::max) >= self.segment_rows {
            return Err(self.rows.corrupt(start, "a row is out of range"));
        }
        Ok(rows)
    }

    /// Where the rows of the first term that is not below `bound` start.
    fn first_row_from(&self, bound: &[u8]) -> Result<usize> {
        let (mut low, mut high) = (0, self.starts.len().saturating_sub(1));
        while low < high {
            let middle = low.midpoint(high);
            let ([start, _], [end, _]) = (self.starts.get(middle)?, self.starts.get(middle + 1)?);
            if self.terms.slice(start as usize..end as usize)? < bound {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(self.starts.get(low)?[1] as usize)
    }

    /// Verifies that this file is the same as `expected`.
    pub fn check(&self, expected: &Self) -> Result<()> {
        fn same<T: bytemuck::Pod + PartialEq>(found: &Array<T>, expected: &Array<T>) -> Result<()> {
            let (items, wanted) = (found.all()?, expected.all()?);
            let at = items.iter().zip(wanted).take_while(|(a, b)| a == b).count();
            if items == wanted {
                Ok(())
            } else {
                Err(found.corrupt(at, "it does not match the metadata"))
            }
        }
        same(&self.terms, &expected.terms)?;
        same(&self.starts, &expected.starts)?;
        same(&self.rows, &expected.rows)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_of_terms_gives_its_rows() {
        let mut writer = ColumnsWriter::default();
        for (row, term) in [(0, "b"), (1, "ab"), (1, "c"), (2, "b"), (2, "b"), (3, "a")] {
            writer.push(row, term.as_bytes());
        }
        let file = PageFile::in_memory(|sink| writer.finish(sink)).unwrap();
        let columns = Columns::open(&file, 4).unwrap();
        let rows = |from: &str, to: &str| columns.rows_in(from.as_bytes()..to.as_bytes()).unwrap();
        assert_eq!(rows("", "z"), [3, 1, 0, 2, 1]);
        assert_eq!(rows("aa", "c"), [1, 0, 2]);
        assert!(rows("d", "e").is_empty());
        assert!(Columns::open(&file, 3).unwrap().rows_in(b"a"..b"b").is_err());
    }
}
