//! The names of a store's files.

use std::fmt;

/// The file that names every other live file.
pub const MANIFEST_FILE: &str = "MANIFEST";
/// The file that the writer locks.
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

    /// Whether a file of this kind can be made again from a records file.
    pub fn is_derived(self) -> bool {
        match self {
            Self::Codes | Self::Index | Self::Curve | Self::Columns => true,
            Self::Records | Self::Deleted | Self::Queries | Self::Wal | Self::NextManifest => false,
        }
    }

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

    /// No file is adopted under a lower number.
    pub const ADOPTION_PERIOD: u64 = 1 << 20;

    /// The least number from `least` on under which `store` may adopt a file of another store.
    ///
    /// The header of such a file names the other store. Its number shows whose it is now, so that what a
    /// crash leaves of it can be told from a file that is not ours to remove.
    pub fn adoption_number(store: &StoreId, least: u64) -> u64 {
        const PERIOD: u64 = FileName::ADOPTION_PERIOD;
        let remainder = u64::from(crc32fast::hash(store)) % PERIOD;
        least.saturating_sub(remainder).next_multiple_of(PERIOD).max(PERIOD) + remainder
    }

    /// Whether a file of this name, which `origin` wrote, belongs to `store`.
    pub fn belongs_to(&self, store: &StoreId, origin: &StoreId) -> bool {
        origin == store || Self::adoption_number(store, self.number) == self.number
    }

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
    fn an_adopted_file_belongs_to_the_store_that_numbered_it() {
        let (ours, theirs) = ([1; 16], [2; 16]);
        for least in [1, 77, 5 << 20, u64::from(u32::MAX)] {
            let number = FileName::adoption_number(&ours, least);
            let name = |number| FileName { number, kind: FileKind::Records };
            assert!(number >= least && name(number).belongs_to(&ours, &theirs));
            assert!(
                !name(number).belongs_to(&[3; 16], &theirs)
                    && !name(least).belongs_to(&ours, &theirs)
            );
        }
    }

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
