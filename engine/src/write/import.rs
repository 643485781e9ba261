//! Bulk loading, straight into segments.

use std::sync::Arc;

use kithdb_formats::batch::Put;
use kithdb_formats::{Key, Schema};
use kithdb_indexes::Haste;
use kithdb_recovery::Staging;
use kithdb_recovery::sharing::Role;

use super::{Keep, Writer};
use crate::error::{Conflict, quoted};
use crate::segment::Drafts;
use crate::state::{Part, SegmentView, State};
use crate::{Error, Metadata, Progress, Result, validate};

/// A bulk load in progress. Vectors go to disk as they are put, without passing through the log.
///
/// Nothing is visible until [`finish`](Self::finish) publishes everything in one durable step, as if
/// it were one batch committed at that moment. Dropping the import leaves the store as it was.
///
/// ```
/// # use kithdb::{Metric, Schema, Store};
/// # let folder = tempfile::tempdir().unwrap();
/// # let store = Store::create(folder.path().join("s"), Schema::new(2, Metric::L2))?;
/// let mut import = store.import()?;
/// for key in 0..1000 {
///     import.put(key, &[key as f32, 1.0])?;
/// }
/// assert_eq!(import.finish()?.records, 1000);
/// # Ok::<_, kithdb::Error>(())
/// ```
pub struct Import<'a> {
    writer: &'a Writer,
    load: Load,
}

/// Rows that are on their way into segments, without the log.
pub(crate) struct Load {
    schema: Schema,
    drafts: Drafts,
    staging: Staging,
    rows: usize,
    /// After a failed write the draft is in no state to go on.
    failure: Option<Error>,
}

/// What an import did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// The records that it stored: one for each distinct key.
    pub records: usize,
    /// How many of those replaced a record that the store already had.
    pub replaced: usize,
    /// The rows that were left out because their key came again later in the import.
    pub repeated: usize,
}

impl<'a> Import<'a> {
    pub(crate) fn start(writer: &'a Writer) -> Result<Self> {
        Ok(Self { writer, load: Load::start(writer)? })
    }

    /// Adds a record. One that is refused as invalid is left out, and the import can go on.
    pub fn put(&mut self, key: impl Into<Key>, vector: &[f32]) -> Result<()> {
        self.load.push(Put { key: key.into(), vector: vector.into(), metadata: None })
    }

    /// Adds a record with metadata.
    pub fn put_with_metadata(
        &mut self,
        key: impl Into<Key>,
        vector: &[f32],
        metadata: impl Into<Metadata>,
    ) -> Result<()> {
        let metadata = Some(metadata.into().into_text());
        self.load.push(Put { key: key.into(), vector: vector.into(), metadata })
    }

    /// Builds the indexes and publishes the records.
    pub fn finish(self) -> Result<Imported> {
        self.finish_with(&Progress::new())
    }

    /// [`finish`](Self::finish), watched and perhaps cancelled through `progress`.
    pub fn finish_with(self, progress: &Progress) -> Result<Imported> {
        let Self { writer, load } = self;
        if load.drafts.is_empty() {
            return load.failure.map_or(Ok(Imported::default()), Err);
        }
        load.publish(writer, Haste::None, progress, |_| Ok(()))
    }
}

impl Load {
    pub fn start(writer: &Writer) -> Result<Self> {
        writer.check_usable()?;
        let (state, staging) = (writer.state.load(), writer.staging());
        let drafts = Drafts::new(state.blueprint(), writer.options.memory);
        Ok(Self { schema: state.schema, drafts, staging, rows: 0, failure: None })
    }

    pub fn push(&mut self, mut put: Put) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let row = self.rows;
        self.rows += 1;
        if let Err(problem) = validate::put(&self.schema, &mut put) {
            return Err(Error::InvalidRecord { row, key: put.key, problem });
        }
        let pushed = self.drafts.push(&mut self.staging, &put.as_row());
        pushed.inspect_err(|error| self.failure = Some(error.clone()))
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Publishes the rows, in one step with what `first` does to the state.
    pub(super) fn publish(
        self,
        writer: &Writer,
        haste: Haste,
        progress: &Progress,
        first: impl FnOnce(&mut State) -> Result<()>,
    ) -> Result<Imported> {
        let Self { drafts, mut staging, failure, .. } = self;
        failure.map_or(Ok(()), Err)?;
        let written = drafts.finish()?;
        let state = writer.state.load_full();
        let mut builder = writer.builder(&state, &mut staging, progress);
        builder.haste = haste;
        let views = written.into_iter().map(|written| {
            let segment = Arc::new(builder.build(&written, None)?);
            Ok(SegmentView { segment, deleted: written.superseded })
        });
        let views = views.collect::<Result<_>>()?;
        writer.publish_segments(&state, views, staging, progress, |state, views| {
            first(state)?;
            add_segments(state, views, Some(Keep::Last))
        })
    }
}

impl Writer {
    /// Publishes `views`, which were made for `then`, as `add` puts them into the state.
    pub(super) fn publish_segments<T>(
        &self,
        then: &State,
        mut views: Vec<SegmentView>,
        mut staging: Staging,
        progress: &Progress,
        add: impl FnOnce(&mut State, Vec<SegmentView>) -> Result<T>,
    ) -> Result<T> {
        // Once before the gate is closed, so that commits wait for little.
        let state = self.state.load_full();
        self.convert(then, &state, &mut views, &mut staging, progress)?;
        let _sealer = self.take_role(Role::Seal, progress)?;
        self.seal_everything(progress)?;

        // A commit still in the log would be replayed after a crash, on top of the newer rows.
        let _gate = (self.locks.gate.write(), self.take_role(Role::Commit, progress)?);
        self.seal_everything(progress)?;
        let _sealing = self.lock_sealing(progress)?;
        self.convert(&state, &self.state.load_full(), &mut views, &mut staging, progress)?;
        progress.begin("Publishing", 0)?;
        self.upkeep.schedule.note_import();
        self.install(staging, |state| add(state, views))
    }
}

/// Adds `views` to `state`, whose tail is empty. Of two rows with one key, one is marked as deleted.
pub(super) fn add_segments(
    state: &mut State,
    views: Vec<SegmentView>,
    keep: Option<Keep>,
) -> Result<Imported> {
    let (mut imported, older) = (Imported::default(), state.segments.len());
    for view in views {
        imported.records += view.live();
        imported.repeated += view.deleted.len() as usize;
        let mut deleted = view.deleted.clone();
        // In key order, so that one look-up finds the pages of the last still in the cache.
        for row in view.live_by_key().take(if state.segments.is_empty() { 0 } else { usize::MAX }) {
            let row = row?;
            let key = view.key(row)?.into();
            let Some((part, earlier)) = state.find(&key)? else { continue };
            match keep {
                Some(Keep::Last) => state.segments[part].deleted.insert(earlier),
                Some(Keep::First) => deleted.insert(row),
                None => {
                    return Err(Conflict::KeyInSeveralStores.error(format_args!(
                        "has the key {}; say which record to keep, the first or the last",
                        quoted(&key)
                    )));
                }
            }
            if part < older {
                imported.replaced += 1;
            } else {
                (imported.records, imported.repeated) =
                    (imported.records - 1, imported.repeated + 1);
            }
        }
        state.segments.push(SegmentView { deleted, ..view });
    }
    Ok(imported)
}
