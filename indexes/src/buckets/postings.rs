//! Lists of entries, end to end, each in ascending order. An entry's low 32 bits are a row.

use std::io;
use std::ops::Range;

use bytemuck::{Pod, cast_slice};
use kithdb_formats::Result;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};

const ENTRIES: SectionId = SectionId::new(b"POST", 1);
const STARTS: SectionId = SectionId::new(b"STRT", 1);

/// Writes lists one after another.
pub(super) struct Writer<'a> {
    sink: &'a mut dyn SectionSink,
    starts: Vec<u64>,
    written: u64,
}

impl<'a> Writer<'a> {
    pub fn begin(sink: &'a mut dyn SectionSink) -> io::Result<Self> {
        sink.begin(ENTRIES)?;
        Ok(Self { sink, starts: vec![0], written: 0 })
    }

    pub fn push<T: Pod>(&mut self, list: &[T]) -> io::Result<()> {
        self.written += list.len() as u64;
        self.starts.push(self.written);
        self.sink.append(cast_slice(list))
    }

    pub fn finish(self) -> io::Result<()> {
        self.sink.section(STARTS, cast_slice(&self.starts))
    }
}

/// Stored lists, read in place.
pub(super) struct Postings<T> {
    pub entries: Array<T>,
    /// Where each list starts, and where the last one ends.
    starts: Vec<usize>,
    rows: u32,
}

impl<T: Pod + Ord + Into<u64>> Postings<T> {
    /// Opens `lists` lists, in which each of `rows` rows occurs `copies` times.
    pub fn open(file: &PageFile, lists: usize, rows: u32, copies: usize) -> Result<Self> {
        let entries = file.array(ENTRIES, rows as usize * copies)?;
        let starts = file.array::<u64>(STARTS, lists + 1)?;
        let starts = starts.all()?;
        if starts[0] != 0 || !starts.is_sorted() || starts[lists] != entries.len() as u64 {
            return Err(file.corrupt(STARTS, "the lists do not tile the entries"));
        }
        Ok(Self { entries, starts: starts.iter().map(|&start| start as usize).collect(), rows })
    }

    /// Where `list` lies among the entries.
    #[inline(always)]
    pub fn place(&self, list: usize) -> Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    /// The row of `entry`, which was read at `at`.
    #[inline(always)]
    pub fn row_of(&self, entry: T, at: usize) -> Result<u32> {
        match entry.into() as u32 {
            row if row < self.rows => Ok(row),
            _ => Err(self.entries.corrupt(at, "a row is out of range")),
        }
    }

    /// Hands `each` the list, the entry and the row of all that is in `lists`, having verified that
    /// the entries ascend and the rows exist.
    pub fn walk(&self, lists: Range<usize>, mut each: impl FnMut(usize, T, u32)) -> Result<()> {
        for list in lists {
            let entries = self.entries.slice(self.place(list))?;
            if !entries.is_sorted_by(|a, b| a < b) {
                let problem = format!("list {list} does not ascend");
                return Err(self.entries.corrupt(self.starts[list], problem));
            }
            for (at, &entry) in self.place(list).zip(entries) {
                each(list, entry, self.row_of(entry, at)?);
            }
        }
        Ok(())
    }

    pub fn check(&self) -> Result<()> {
        self.walk(0..self.starts.len() - 1, |_, _, _| {})
    }

    pub fn digests(&self) -> Result<Digests<'_, T>> {
        let mut sums = vec![0; self.rows as usize];
        self.walk(0..self.starts.len() - 1, |list, entry, row| {
            sums[row as usize] = add_hash(sums[row as usize], (list, entry));
        })?;
        Ok(Digests { entries: &self.entries, sums })
    }
}

/// For each row, a sum of hashes of its entries. They take one pass to make, where looking each
/// entry up would miss the cache many times.
pub(super) struct Digests<'a, T> {
    entries: &'a Array<T>,
    sums: Vec<u64>,
}

impl<T: Pod + Into<u64>> Digests<'_, T> {
    /// Verifies that `row` has just these entries, each in the list that it comes with.
    pub fn check(&self, row: u32, expected: impl Iterator<Item = (usize, T)>) -> Result<()> {
        if expected.fold(0, add_hash) == self.sums[row as usize] {
            return Ok(());
        }
        Err(self.entries.corrupt(0, format!("row {row} is not in the lists of its vector")))
    }
}

fn add_hash<T: Into<u64>>(sum: u64, (list, entry): (usize, T)) -> u64 {
    sum.wrapping_add(mix(mix(list as u64 + 1) ^ entry.into()))
}

/// A bijection in which every bit of the result depends on every bit of `x`.
#[inline(always)]
pub(super) fn mix(x: u64) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let round = |x: u64| (x ^ x >> 32).wrapping_mul(ODD);
    let x = round(round(x));
    x ^ x >> 32
}
