//! The manifest: the one file that says what a store consists of.

mod codec;
mod envelope;
mod segment;

use std::path::Path;

pub use envelope::Copies;
pub use segment::{DeletedEntry, FileRole, SegmentEntry};

use crate::page::{Identity, Stamp};
use crate::{
    BITS, BYTES, Features, FileKind, FileName, Packing, Result, SEEDS, Schema, StoreId,
    TEXT_INDEXES, Versions, version,
};

/// One state of a store.
#[derive(Clone, Debug, PartialEq)]
pub struct Manifest {
    /// What a program must know to read the store, and to change it.
    pub versions: Versions,
    /// What the store uses beyond format version 1.
    pub features: Features,
    /// The store's identity.
    pub store: StoreId,
    /// Grows by one with each manifest published.
    pub generation: u64,
    /// Above the number of every file that this or an earlier manifest names.
    pub next_file: u64,
    /// The segments hold every commit up to this one. Later commits are in the logs.
    pub sealed_sequence: u64,
    /// The shape of the records.
    pub schema: Schema,
    /// The named indexes; the first is the default. Those of text come last.
    pub indexes: Vec<IndexEntry>,
    /// The segments.
    pub segments: Vec<SegmentEntry>,
    /// The logs, oldest first.
    pub logs: Vec<LogEntry>,
    /// The user's queries, if the recall curves are measured on them.
    pub queries: Option<FileEntry>,
    /// Present if the store is only an index of records that a host keeps. It then has no logs.
    pub host: Option<HostEntry>,
    /// A JSON object, which the caller must still parse. It goes with the feature
    /// [`PROPERTIES`](crate::PROPERTIES).
    pub properties: Option<String>,
}

/// Names one state of an index folder.
pub type Token = [u8; 16];

/// What ties an index folder to its host.
#[derive(Clone, Debug, PartialEq)]
pub struct HostEntry {
    /// The name of the collection there.
    pub collection: String,
    /// What the host knows this state by. There is none until the index is complete.
    pub token: Option<Token>,
}

/// A named index, which every segment has.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexEntry {
    /// What searches call it.
    pub name: String,
    /// Its kind and parameters, as `kind:name=value,...`.
    pub spec: String,
}

/// A page file that a manifest names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FileEntry {
    /// Its name in the store's folder.
    pub name: FileName,
    /// The store that wrote it, which need not be this one.
    pub origin: StoreId,
    /// Its length and checksum.
    pub stamp: Stamp,
}

/// A write-ahead log.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LogEntry {
    /// The file's number.
    pub number: u64,
    /// Mixed into every record's checksum.
    pub salt: u64,
    /// The sequence number of the first record.
    pub first_sequence: u64,
    /// This much of the file was synced, so damage within it is never a torn write.
    pub durable_bytes: u64,
    /// Whether a writer may have appended beyond `durable_bytes`. Only the last log can be open.
    pub open: bool,
}

impl Manifest {
    /// The manifest of an empty store, not yet published.
    pub fn new(store: StoreId, schema: Schema, indexes: Vec<IndexEntry>) -> Self {
        let features = Self::features_for(&schema, &indexes);
        Self {
            versions: Versions::needed_for(&features),
            features,
            store,
            generation: 0,
            next_file: 1,
            sealed_sequence: 0,
            schema,
            indexes,
            segments: Vec::new(),
            logs: Vec::new(),
            queries: None,
            host: None,
            properties: None,
        }
    }

    /// The features that a store needs for its schema and its indexes.
    pub fn features_for(schema: &Schema, indexes: &[IndexEntry]) -> Features {
        let of_elements =
            schema.dtype.packing().map(|it| if it == Packing::Bit { BITS } else { BYTES });
        let of_texts = indexes.iter().any(IndexEntry::is_text).then_some(TEXT_INDEXES);
        let of_seeds = indexes.iter().any(IndexEntry::has_seed).then_some(SEEDS);
        [of_elements, of_texts, of_seeds].into_iter().flatten().map(str::to_owned).collect()
    }

    /// The name of every file that the store needs, beside the manifest itself.
    pub fn files(&self) -> impl Iterator<Item = FileName> + '_ {
        self.origins().map(|(name, _)| name)
    }

    /// The same files, each with the store that wrote it.
    pub fn origins(&self) -> impl Iterator<Item = (FileName, StoreId)> + '_ {
        let page_files = self.segments.iter().flat_map(SegmentEntry::files).chain(self.queries);
        let logs = self.logs.iter().map(|log| (log.name(), self.store));
        page_files.map(|file| (file.name, file.origin)).chain(logs)
    }

    /// Fails if the store has parts that this program can read past, but does not know. It must then
    /// not be changed, copied or checked.
    pub fn check_fully_known(&self, file: &Path) -> Result<()> {
        let known = Versions::needed_for(&self.features);
        version::check(file, self.versions.write.get(), known.write.get())
    }
}

impl IndexEntry {
    /// Whether it indexes a field's words, and not the vectors.
    pub fn is_text(&self) -> bool {
        self.spec.starts_with("text:")
    }

    fn has_seed(&self) -> bool {
        let settings = self.spec.split_once(':').filter(|_| !self.is_text()).map_or("", |it| it.1);
        settings.split(',').any(|setting| setting.starts_with("seed="))
    }
}

impl FileEntry {
    /// What the file's header must say.
    pub fn identity(&self) -> Identity {
        Identity { store: self.origin, kind: self.name.kind }
    }
}

impl LogEntry {
    /// The file's name.
    pub fn name(&self) -> FileName {
        FileName { number: self.number, kind: FileKind::Wal }
    }
}

#[cfg(test)]
mod tests;
