//! The names of a store's files.

use std::fmt;

/// The file that names every other live file.
pub const MANIFEST_FILE: &str = "MANIFEST";
/// The empty file that the writer locks.
pub const LOCK_FILE: &str = "LOCK";

/// Sixteen random bytes that tell one store's files from another's.
pub type StoreId = [u8; 16];

/// What a numbered file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FileKind {
    /// A segment's vectors, keys and metadata.
    Records = 1,
    /// A segment's compact codes and their error bounds.
    Codes = 2,
    /// One index over a segment.
    Index = 3,
    /// The measured recall of one index over a segment.
    Curve = 4,
    /// A segment's deleted rows.
    Deleted = 5,
    /// A segment's rows by the values of their metadata.
    Columns = 6,
    /// The queries that the store is calibrated on.
    Queries = 7,
    /// A write-ahead log.
    Wal = 8,
    /// A manifest that has not been renamed into place.
    NextManifest = 9,
}

impl FileKind {
    const ALL: [Self; 9] = [
        Self::Records,
        Self::Codes,
        Self::Index,
        Self::Curve,
        Self::Deleted,
        Self::Columns,
        Self::Queries,
        Self::Wal,
        Self::NextManifest,
    ];

    /// The part of the file name after the dot.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Records => "records",
            Self::Codes => "codes",
            Self::Index => "index",
            Self::Curve => "curve",
            Self::Deleted => "deleted",
            Self::Columns => "columns",
            Self::Queries => "queries",
            Self::Wal => "wal",
            Self::NextManifest => "manifest",
        }
    }
}

/// The name of a numbered file, such as `00000012.records`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileName {
    /// Unique within the store, and never used again.
    pub number: u64,
    /// What the file holds.
    pub kind: FileKind,
}

impl FileName {
    /// File numbers stay below this, so that counting on from any of them cannot overflow.
    pub const NUMBER_LIMIT: u64 = 1 << 62;

    /// Recognises exactly the names that we write, so that a stranger's file is never removed.
    pub fn parse(text: &str) -> Option<Self> {
        let (number, extension) = text.split_once('.')?;
        let kind = FileKind::ALL.into_iter().find(|kind| kind.extension() == extension)?;
        let name = Self { number: number.parse().ok()?, kind };
        (name.number < Self::NUMBER_LIMIT && name.to_string() == text).then_some(name)
    }
}

impl fmt::Display for FileName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08}.{}", self.number, self.kind.extension())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_names_parse() {
        for kind in FileKind::ALL {
            let name = FileName { number: 12, kind };
            assert_eq!(FileName::parse(&name.to_string()), Some(name));
        }
        for stranger in ["12.wal", "+0000012.wal", "00000012.wal.bak", "00000012.txt", "wal", ""] {
            assert_eq!(FileName::parse(stranger), None, "{stranger}");
        }
    }
}
