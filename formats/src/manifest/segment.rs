//! The files of a segment. [`FileRole::all`] is the one place that lists them.

use std::collections::BTreeMap;

use super::{FileEntry, IndexEntry};
use crate::FileKind;

/// What a file is to its segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FileRole {
    /// Vectors, keys and metadata. Every other file is derived from this one.
    Records,
    /// Compact codes.
    Codes,
    /// Rows by the values of their metadata.
    Columns,
    /// The index that has this position in the manifest's list.
    Index(usize),
    /// The measured recall of that index, if it is one of vectors.
    Curve(usize),
}

impl FileRole {
    /// The roles in a segment of a store with these `indexes`, in the manifest's order.
    pub fn all(indexes: &[IndexEntry]) -> impl Iterator<Item = Self> {
        let of_indexes = indexes.iter().enumerate().flat_map(|(at, index)| {
            [Self::Index(at)].into_iter().chain((!index.is_text()).then_some(Self::Curve(at)))
        });
        [Self::Records, Self::Codes, Self::Columns].into_iter().chain(of_indexes)
    }

    /// The kind of file that fills it.
    pub fn kind(self) -> FileKind {
        match self {
            Self::Records => FileKind::Records,
            Self::Codes => FileKind::Codes,
            Self::Columns => FileKind::Columns,
            Self::Index(_) => FileKind::Index,
            Self::Curve(_) => FileKind::Curve,
        }
    }
}

/// One segment in a manifest.
#[derive(Clone, Debug, PartialEq)]
pub struct SegmentEntry {
    /// The number of rows, deleted ones included.
    pub rows: u32,
    /// The files that never change. A published segment has one for each role.
    pub roles: BTreeMap<FileRole, FileEntry>,
    /// The deleted rows, if there are any.
    pub deleted: Option<DeletedEntry>,
}

/// A segment's deletion bitmap.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DeletedEntry {
    /// How many rows it marks.
    pub rows: u32,
    /// The file.
    pub file: FileEntry,
}

impl SegmentEntry {
    /// A segment from whose `records` nothing has been derived yet.
    pub fn bare(records: FileEntry, rows: u32) -> Self {
        Self { rows, roles: [(FileRole::Records, records)].into(), deleted: None }
    }

    /// The records file, which gives the segment its identity.
    pub fn records(&self) -> &FileEntry {
        &self.roles[&FileRole::Records]
    }

    /// Every file of the segment.
    pub fn files(&self) -> impl Iterator<Item = FileEntry> + '_ {
        self.roles.values().copied().chain(self.deleted.map(|deleted| deleted.file))
    }

    /// The size of those files.
    pub fn bytes(&self) -> u64 {
        self.files().map(|file| file.stamp.bytes).sum()
    }
}
