//! A segment: records that never change, with the files derived from them.

mod build;
mod calibrate;
mod curve;

use kithdb_formats::Schema;
use kithdb_formats::manifest::{FileEntry, IndexFiles, SegmentEntry};
use kithdb_formats::page::PageFile;
use kithdb_formats::records::Records;
use kithdb_indexes::codes::Codes;
use kithdb_indexes::{Index, Points};
use kithdb_recovery::Directory;

pub(crate) use self::build::{Builder, Predecessor, RecordsDraft, Written};
pub(crate) use self::curve::Curve;
use crate::{IndexInfo, Result};

pub(crate) struct Segment {
    /// Its files, but for the deleted rows, which belong to a state.
    pub entry: SegmentEntry,
    pub body: Body,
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
    pub curve: Curve,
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
        Ok(Self { indexes: indexes.collect::<Result<_>>()?, body, entry })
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
        let index = info.spec.method().open(&file, body.records.shape())?;
        Ok(Self { index, curve: Curve::read(&directory.map(&files.curve)?)?, file })
    }
}
