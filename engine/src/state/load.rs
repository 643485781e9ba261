//! Making a state from a manifest and the commits in its logs.

use std::sync::Arc;

use kithdb_formats::batch::{self, Change};
use kithdb_formats::manifest::{Manifest, SegmentEntry};
use kithdb_formats::{FormatError, RowSet, Schema, Versions};
use kithdb_recovery::{Commit, Directory};

use super::{SegmentView, State, Tail};
use crate::segment::{Queries, Segment};
use crate::{IndexInfo, IndexSpec, Metadata, Result, budget, validate};

impl State {
    /// Of a store that has no record, and no folder.
    pub fn empty(schema: Schema, indexes: Arc<[IndexInfo]>) -> Self {
        Self {
            schema,
            indexes,
            queries: None,
            properties: None,
            segments: Vec::new(),
            sealed_sequence: 0,
            tails: vec![Tail::after(0)],
            torn_bytes: 0,
            collection: None,
            format_version: Versions::BASE.write.get(),
            followed: None,
        }
    }

    /// The segments of `manifest`, with an empty tail. Any that are among `open` are shared.
    pub fn load(directory: &Directory, manifest: &Manifest, open: &[SegmentView]) -> Result<Self> {
        let indexes = index_list(directory, manifest)?;
        let view = |entry: &SegmentEntry| {
            let files = SegmentEntry { deleted: None, ..entry.clone() };
            let segment = match open.iter().find(|view| view.segment.entry == files) {
                Some(view) => Arc::clone(&view.segment),
                None => Arc::new(Segment::open(directory, manifest.schema, &indexes, files)?),
            };
            let deleted = match &entry.deleted {
                Some(deleted) => {
                    RowSet::read(&directory.map(&deleted.file)?, entry.rows, deleted.rows)?
                }
                None => RowSet::default(),
            };
            Ok(SegmentView { segment, deleted })
        };
        let queries =
            |entry| Queries::open(&directory.map(&entry)?, entry, manifest.schema).map(Arc::new);
        Ok(Self {
            segments: manifest.segments.iter().map(view).collect::<Result<_>>()?,
            queries: manifest.queries.map(queries).transpose()?,
            properties: properties(directory, manifest)?.map(Arc::new),
            sealed_sequence: manifest.sealed_sequence,
            tails: vec![Tail::after(manifest.sealed_sequence)],
            format_version: manifest.versions.write.get(),
            collection: manifest.host.as_ref().map(|host| host.collection.as_str().into()),
            ..Self::empty(manifest.schema, indexes.into())
        })
    }

    /// Applies a commit from the log.
    ///
    /// The segments may already reflect its deletions, and those of later commits. That is harmless:
    /// deleting twice changes nothing, and no row of the log is in a segment.
    pub fn replay(&mut self, commit: &Commit<'_>) -> Result<()> {
        budget::claim(commit.payload.len().saturating_mul(3))?;
        self.apply(decode(&self.schema, commit)?, commit.payload.len())
    }
}

/// The changes of a commit from the log, which are held to the same rules as new ones.
pub(crate) fn decode(schema: &Schema, commit: &Commit<'_>) -> Result<Vec<Change>, FormatError> {
    let Commit { payload, file, offset, .. } = *commit;
    let mut changes = batch::decode(schema, payload, file, offset)?;
    (changes.iter_mut().enumerate())
        .try_for_each(|(row, change)| validate::change(schema, row, change))
        .map_err(|error| FormatError::corrupt(file, offset, error.to_string()))?;
    Ok(changes)
}

pub(crate) fn index_list(directory: &Directory, manifest: &Manifest) -> Result<Vec<IndexInfo>> {
    let indexes = manifest.indexes.iter().map(|entry| {
        // That is no damage, and repair must not take it for any.
        IndexSpec::check_is_built_in(&entry.spec)?;
        let spec = entry.spec.parse().map_err(|error| {
            let problem = format!("index {:?}: {error}", entry.name);
            FormatError::corrupt(&directory.manifest_path(), 0, problem)
        })?;
        Ok(IndexInfo { name: entry.name.clone(), spec })
    });
    indexes.collect()
}

pub(crate) fn properties(directory: &Directory, manifest: &Manifest) -> Result<Option<Metadata>> {
    let properties = manifest.properties.as_deref().map(Metadata::checked).transpose();
    Ok(properties.map_err(|problem| {
        FormatError::corrupt(&directory.manifest_path(), 0, format!("the properties: {problem}"))
    })?)
}
