use kithdb_formats::Key;
use kithdb_formats::batch::{Change, Put};

use crate::Metadata;

/// Puts and deletes that [`Store::commit`](crate::Store::commit) applies in order, all or none.
///
/// Nothing is checked until then.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub(crate) changes: Vec<Change>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a record with no metadata, replacing any that has the same key.
    pub fn put(&mut self, key: impl Into<Key>, vector: &[f32]) -> &mut Self {
        self.push(key.into(), vector, None)
    }

    /// Adds a record with metadata, replacing any that has the same key.
    pub fn put_with_metadata(
        &mut self,
        key: impl Into<Key>,
        vector: &[f32],
        metadata: impl Into<Metadata>,
    ) -> &mut Self {
        self.push(key.into(), vector, Some(metadata.into()))
    }

    /// Removes the record with this key. It is no error if there is none.
    pub fn delete(&mut self, key: impl Into<Key>) -> &mut Self {
        self.changes.push(Change::Delete(key.into()));
        self
    }

    /// Moves the changes of `other` to the end of this batch.
    pub fn append(&mut self, mut other: Self) -> &mut Self {
        self.changes.append(&mut other.changes);
        self
    }

    /// The number of puts and deletes.
    pub fn len(&self) -> usize {
        self.changes.len()
    }

    /// Whether the batch changes nothing.
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    fn push(&mut self, key: Key, vector: &[f32], metadata: Option<Metadata>) -> &mut Self {
        let metadata = metadata.map(Metadata::into_text);
        self.changes.push(Change::Put(Put { key, vector: vector.into(), metadata }));
        self
    }
}
