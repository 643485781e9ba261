//! An index as its store lists it.

use kithdb_formats::manifest::IndexEntry;

use crate::IndexSpec;

/// One of a store's indexes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct IndexInfo {
    /// What [`Search::index`](crate::Search::index) calls it.
    pub name: String,
    /// Its kind and parameters.
    pub spec: IndexSpec,
}

impl IndexInfo {
    pub(crate) fn entry(&self) -> IndexEntry {
        IndexEntry { name: self.name.clone(), spec: self.spec.to_string() }
    }
}
