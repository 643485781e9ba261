//! Postings: the rows that have one term, with how often and where.
//!
//! A list is blocks of 128 rows, bit-packed, and a shorter last one of varints. After them come the
//! blocks' [`Header`]s, by which a search passes over blocks. A list of one short block has none.

mod cursor;
mod writer;

use std::borrow::Cow;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use kithdb_formats::{FormatError, Result};

pub(super) use self::cursor::{Cursor, END};
pub(super) use self::writer::ListWriter;
use super::TextIndex;

/// Part of the format: what one step of SIMD bit-packing takes.
const BLOCK_ROWS: usize = 128;

/// What is known of a block without decoding it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Header {
    last_row: u32,
    /// Where the block starts in the list, and in the list's positions.
    offset: u32,
    positions: u32,
    peak: Peak,
}

/// What bounds the score of some rows, under any statistics and parameters.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Peak {
    /// The most times that a row has the term. The largest value stands for any more.
    pub frequency: u16,
    /// The least of the rows' lengths over their frequencies, in eighths and rounded down.
    pub spacing: u16,
}

impl Peak {
    /// That of no rows.
    pub const NONE: Self = Self { frequency: 0, spacing: u16::MAX };
    const UNKNOWN: Self = Self { frequency: u16::MAX, spacing: 0 };
    pub const SPACING_UNITS: u32 = 8;

    pub fn of(frequency: u32, length: u32) -> Self {
        let saturated = |value: u32| value.try_into().unwrap_or(u16::MAX);
        let spacing = length.saturating_mul(Self::SPACING_UNITS) / frequency.max(1);
        Self { frequency: saturated(frequency), spacing: saturated(spacing) }
    }

    pub fn or(self, other: Self) -> Self {
        Self {
            frequency: self.frequency.max(other.frequency),
            spacing: self.spacing.min(other.spacing),
        }
    }
}

/// The rows that have a term, or that match a prefix.
#[derive(Clone)]
pub struct List<'a> {
    index: &'a TextIndex,
    bytes: Cow<'a, [u8]>,
    rows: u32,
    /// Its part of the index's positions. Only the list of a term has any.
    positions: Range<usize>,
    /// Where it starts among the index's postings, unless it was worked out for one search.
    offset: Option<usize>,
}

impl<'a> List<'a> {
    pub(super) fn stored(
        index: &'a TextIndex,
        rows: u32,
        postings: Range<usize>,
        positions: Range<usize>,
    ) -> Result<Self> {
        let (offset, bytes) = (Some(postings.start), index.postings.slice(postings)?.into());
        let list = Self { index, bytes, rows, positions, offset };
        let is_plausible = rows <= index.rows() && list.header_bytes() <= list.bytes.len();
        if is_plausible { Ok(list) } else { Err(list.corrupt()) }
    }

    pub(super) fn empty(index: &'a TextIndex) -> Self {
        Self { index, bytes: Cow::default(), rows: 0, positions: 0..0, offset: None }
    }

    /// Of `matches`: rows of `index` that ascend, each with its frequency.
    pub(super) fn of(
        index: &'a TextIndex,
        matches: impl IntoIterator<Item = Result<(u32, u32)>>,
    ) -> crate::Result<Self> {
        let mut writer = ListWriter::default();
        for found in matches {
            let (row, frequency) = found?;
            writer.push(row, frequency, index.length(row)?, &[])?;
        }
        let rows = writer.finish()?;
        Ok(Self { rows, bytes: writer.postings.into(), ..Self::empty(index) })
    }

    /// The number of its rows.
    pub fn len(&self) -> u32 {
        self.rows
    }

    /// Whether it has no row.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// What tells a stored list from the others of its index.
    pub fn id(&self) -> Option<usize> {
        self.offset
    }

    /// Its rows, ascending.
    pub fn rows(&self) -> impl Iterator<Item = Result<u32>> {
        let (mut cursor, mut next) = (Cursor::new(self), 0);
        std::iter::from_fn(move || {
            let row = cursor.seek(next);
            next = row.as_ref().map_or(END, |row| row.saturating_add(1));
            (!matches!(row, Ok(END))).then_some(row)
        })
    }

    /// How many of `rows`, which ascend, are in it.
    pub fn count_of(&self, rows: impl Iterator<Item = u32>) -> Result<u32> {
        let (mut cursor, mut count) = (Cursor::new(self), 0);
        for row in rows {
            match cursor.seek(row)? {
                END => break,
                found => count += u32::from(found == row),
            }
        }
        Ok(count)
    }

    fn header_bytes(&self) -> usize {
        match self.rows as usize {
            ..BLOCK_ROWS => 0,
            rows => rows.div_ceil(BLOCK_ROWS) * size_of::<Header>(),
        }
    }

    /// The bytes of its blocks, and their headers.
    fn parts(&self) -> (&[u8], &[Header]) {
        /// Stands in for the header that a short list goes without.
        static SHORT: [Header; 1] =
            [Header { last_row: END - 1, offset: 0, positions: 0, peak: Peak::UNKNOWN }];
        let (blocks, headers) = self.bytes.split_at(self.bytes.len() - self.header_bytes());
        let is_short = headers.is_empty() && self.rows > 0;
        (blocks, if is_short { &SHORT } else { bytemuck::cast_slice(headers) })
    }

    #[cold]
    pub(super) fn corrupt(&self) -> FormatError {
        self.index.postings.corrupt(self.offset.unwrap_or(0), "a term's postings are malformed")
    }
}
