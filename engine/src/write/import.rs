//! Bulk loading, straight into segments.

use std::sync::Arc;

use kithdb_formats::batch::Put;
use kithdb_formats::{Key, Schema};
use kithdb_recovery::Staging;

use super::Writer;
use super::install::replace_segments;
use super::maintain::wait_for;
use crate::segment::{RecordsDraft, Written};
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
    schema: Schema,
    draft: Option<RecordsDraft>,
    written: Vec<Written>,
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
        writer.report_failure()?;
        writer.check_usable()?;
        let (schema, staging) = (writer.state.load().schema, writer.staging());
        Ok(Self {
            writer,
            schema,
            draft: None,
            written: Vec::new(),
            staging,
            rows: 0,
            failure: None,
        })
    }

    /// Adds a record. One that is refused as invalid is left out, and the import can go on.
    pub fn put(&mut self, key: impl Into<Key>, vector: &[f32]) -> Result<()> {
        self.push(Put { key: key.into(), vector: vector.into(), metadata: None })
    }

    /// Adds a record with metadata.
    pub fn put_with_metadata(
        &mut self,
        key: impl Into<Key>,
        vector: &[f32],
        metadata: impl Into<Metadata>,
    ) -> Result<()> {
        let metadata = Some(metadata.into().into_text());
        self.push(Put { key: key.into(), vector: vector.into(), metadata })
    }

    pub(super) fn push(&mut self, mut put: Put) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let row = self.rows;
        self.rows += 1;
        if let Err(problem) = validate::put(&self.schema, &mut put) {
            return Err(Error::InvalidRecord { row, key: put.key, problem });
        }
        self.write(&put).inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn write(&mut self, put: &Put) -> Result<()> {
        let draft = match &mut self.draft {
            Some(draft) => draft,
            none => none.insert(RecordsDraft::new(&mut self.staging, self.schema)?),
        };
        draft.push((&put.key).into(), &put.vector, put.metadata.as_deref())?;
        self.written.extend(
            self.draft.take_if(|draft| draft.is_full()).map(RecordsDraft::finish).transpose()?,
        );
        Ok(())
    }

    /// Builds the indexes and publishes the records.
    pub fn finish(self) -> Result<Imported> {
        self.finish_with(&Progress::new())
    }

    /// [`finish`](Self::finish), watched and perhaps cancelled through `progress`.
    pub fn finish_with(self, progress: &Progress) -> Result<Imported> {
        if self.draft.is_none() && self.written.is_empty() {
            return self.failure.map_or(Ok(Imported::default()), Err);
        }
        self.publish(&[], progress)
    }

    /// Also removes the records that have the keys `deleted`.
    pub(super) fn publish(self, deleted: &[Key], progress: &Progress) -> Result<Imported> {
        let Self { writer, draft, mut written, mut staging, failure, .. } = self;
        failure.map_or(Ok(()), Err)?;
        written.extend(draft.map(RecordsDraft::finish).transpose()?);
        let state = writer.state.load_full();
        let mut builder = writer.builder(&state, &mut staging, progress);
        let views = written.into_iter().map(|written| {
            let segment = Arc::new(builder.build(&written, None)?);
            Ok(SegmentView { segment, deleted: written.superseded })
        });
        let mut views: Vec<_> = views.collect::<Result<_>>()?;
        // Once before the gate is closed, so that commits do not wait for a build.
        let state = catch_up(writer, &state, &mut views, &mut staging, progress)?;

        // A commit still in the log would be replayed after a crash, on top of the newer import.
        let _gate = writer.gate.write();
        writer.seal_everything(progress)?;
        // Held until the end, so that the indexes and the queries stay until the import is in.
        let _sealing = wait_for(&writer.sealing, progress)?;
        catch_up(writer, &state, &mut views, &mut staging, progress)?;
        progress.begin("Publishing", 0)?;
        writer.install(staging, |state| {
            deleted.iter().try_for_each(|key| state.delete(key).map(drop))?;
            add_segments(state, views)
        })
    }
}

/// Gives `views`, which were made for `then`, the indexes and the calibration that the store has
/// now. Returns the state that they now suit.
fn catch_up(
    writer: &Writer,
    then: &State,
    views: &mut [SegmentView],
    staging: &mut Staging,
    progress: &Progress,
) -> Result<Arc<State>> {
    let now = writer.state.load_full();
    if now.indexes != then.indexes {
        let reindexed = writer.reindex(then, &now, views, staging, progress)?;
        replace_segments(views, &reindexed);
    }
    if now.queries.as_ref().map(Arc::as_ptr) != then.queries.as_ref().map(Arc::as_ptr) {
        let measured = writer.measure_again(&now, views, staging, progress)?;
        replace_segments(views, &measured);
    }
    Ok(now)
}

/// Adds `views` to `state`, whose tail is empty, deleting the rows that they replace.
fn add_segments(state: &mut State, views: Vec<SegmentView>) -> Result<Imported> {
    let (mut imported, older) = (Imported::default(), state.segments.len());
    for view in views {
        imported.records += view.live();
        imported.repeated += view.deleted.len() as usize;
        // In key order, so that one look-up finds the pages of the last still in the cache.
        for row in if state.segments.is_empty() { Vec::new() } else { view.live_rows_by_key()? } {
            match state.delete(&view.key(row)?.into())? {
                Some(part) if part < older => imported.replaced += 1,
                Some(_) => {
                    (imported.records, imported.repeated) =
                        (imported.records - 1, imported.repeated + 1)
                }
                None => {}
            }
        }
        state.segments.push(view);
    }
    Ok(imported)
}
