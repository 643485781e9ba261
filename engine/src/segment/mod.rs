//! A segment: records that never change, with the files derived from them.

mod build;
mod calibrate;
mod columns;
mod curve;
mod drafts;
mod held_out;
mod queries;

use kithdb_formats::Schema;
use kithdb_formats::columns::Columns;
use kithdb_formats::manifest::{FileEntry, IndexFiles, SegmentEntry};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::Records;
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{Index, Points};
use kithdb_recovery::Directory;

pub(crate) use self::build::{Builder, Predecessor};
pub(crate) use self::calibrate::FEWEST_TRIALS;
pub(crate) use self::columns::each_term;
pub(crate) use self::curve::Curve;
pub(crate) use self::drafts::{Drafts, Written};
pub(crate) use self::held_out::HeldOut;
pub(crate) use self::queries::Queries;
use crate::filter::Selections;
use crate::{IndexInfo, Result};

pub(crate) struct Segment {
    /// Its files, but for the deleted rows, which belong to a state.
    pub entry: SegmentEntry,
    pub body: Body,
    pub columns: Columns,
    pub selections: Selections,
    /// One for each index of the store.
    pub indexes: Vec<SegmentIndex>,
}

/// The part of a segment that every index shares.
pub(crate) struct Body {
    pub records: Records,
    pub codes: Codes,
}

pub(crate) struct SegmentIndex {
    pub index: Box<dyn Index>,
    pub is_approximate: bool,
    pub curve: Curve,
    pub held_out: HeldOut,
    file: PageFile,
}

impl Segment {
    /// Maps the files. It reads their trailers and little else.
    pub fn open(
        directory: &Directory,
        schema: Schema,
        indexes: &[IndexInfo],
        entry: SegmentEntry,
    ) -> Result<Self> {
        let records = Records::open(&directory.map(&entry.records)?, schema, entry.rows)?;
        let body = Body::open(directory, records, &entry.codes)?;
        let indexes = indexes.iter().zip(&entry.indexes);
        let indexes =
            indexes.map(|(info, files)| SegmentIndex::open(directory, &body, info, files));
        let (indexes, columns) = (indexes.collect::<Result<_>>()?, directory.map(&entry.columns)?);
        let columns = Columns::open(&columns, entry.rows)?;
        Ok(Self { entry, body, columns, selections: Selections::default(), indexes })
    }

    /// Whether the two differ at most in their derived files.
    pub fn has_records_of(&self, other: &Self) -> bool {
        self.entry.records == other.entry.records
    }
}

impl Body {
    fn open(directory: &Directory, records: Records, codes: &FileEntry) -> Result<Self> {
        Ok(Self { codes: Codes::open(&directory.map(codes)?, records.shape())?, records })
    }
}

impl SegmentIndex {
    fn open(
        directory: &Directory,
        body: &Body,
        info: &IndexInfo,
        files: &IndexFiles,
    ) -> Result<Self> {
        let file = directory.map(&files.index)?;
        let (method, measured) = (info.spec.method(), directory.map(&files.curve)?);
        let index = method.open(&file, body.records.shape())?;
        Ok(Self {
            index,
            is_approximate: method.is_approximate(),
            curve: Curve::read(&measured)?,
            held_out: HeldOut::read(&measured, body.records.rows())?,
            file,
        })
    }
}
