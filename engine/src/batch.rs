use kithdb_formats::Key;
use kithdb_formats::batch::{Change, Put};

use crate::{Filter, Metadata};

/// Puts and deletes that [`Store::commit`](crate::Store::commit) applies in order, all or none.
///
/// Nothing is checked until then.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub(crate) operations: Vec<Operation>,
}

#[derive(Clone, Debug)]
pub(crate) enum Operation {
    Change(Change),
    SetMetadata(Key, Option<Box<str>>),
    UpdateMetadata(Key, Box<str>),
    UpdateWhere(Filter, Box<str>),
    DeleteWhere(Filter),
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
        self.operations.push(Operation::Change(Change::Delete(key.into())));
        self
    }

    /// Removes every record that matches `filter` at this point of the batch.
    pub fn delete_where(&mut self, filter: Filter) -> &mut Self {
        self.operations.push(Operation::DeleteWhere(filter));
        self
    }

    /// Replaces a record's metadata, or with `None` removes it, and keeps its vector. The commit is
    /// refused if there is no such record.
    pub fn set_metadata(&mut self, key: impl Into<Key>, metadata: Option<Metadata>) -> &mut Self {
        self.operations.push(Operation::SetMetadata(key.into(), metadata.map(Metadata::into_text)));
        self
    }

    /// Changes the fields that `patch` names, and keeps the others. It is a JSON merge patch (RFC 7396):
    /// a null removes a field, and objects are merged. The commit is refused if there is no such record.
    pub fn update_metadata(
        &mut self,
        key: impl Into<Key>,
        patch: impl Into<Metadata>,
    ) -> &mut Self {
        self.operations.push(Operation::UpdateMetadata(key.into(), patch.into().into_text()));
        self
    }

    /// Does the same to every record that matches `filter` at this point of the batch.
    pub fn update_where(&mut self, filter: Filter, patch: impl Into<Metadata>) -> &mut Self {
        self.operations.push(Operation::UpdateWhere(filter, patch.into().into_text()));
        self
    }

    /// Moves the changes of `other` to the end of this batch.
    pub fn append(&mut self, mut other: Self) -> &mut Self {
        self.operations.append(&mut other.operations);
        self
    }

    /// The number of changes.
    pub fn len(&self) -> usize {
        self.operations.len()
    }

    /// Whether the batch changes nothing.
    pub fn is_empty(&self) -> bool {
        self.operations.is_empty()
    }

    pub(crate) fn updating<K: Into<Key>>(
        keys: impl IntoIterator<Item = K>,
        patch: &Metadata,
    ) -> Self {
        let update = |key: K| Operation::UpdateMetadata(key.into(), patch.as_json().into());
        Self { operations: keys.into_iter().map(update).collect() }
    }

    /// Whether what it does depends on what the store holds.
    pub(crate) fn needs_resolving(&self) -> bool {
        !self.operations.iter().all(|it| matches!(it, Operation::Change(_)))
    }

    fn push(&mut self, key: Key, vector: &[f32], metadata: Option<Metadata>) -> &mut Self {
        let metadata = metadata.map(Metadata::into_text);
        self.operations.push(Operation::Change(Change::Put(Put {
            key,
            vector: vector.into(),
            metadata,
        })));
        self
    }
}
