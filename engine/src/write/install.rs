//! Publishing a change to the segments.

use std::sync::Arc;

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{DeletedEntry, IndexEntry, Manifest, SegmentEntry};
use kithdb_recovery::Staging;

use super::{Durable, Writer};
use crate::segment::Segment;
use crate::state::{SegmentView, State};
use crate::{IndexInfo, Result};

impl Writer {
    /// Applies `edit` to the current state and publishes the result, with the files in `staging`.
    /// Commits wait meanwhile, so `edit` sees every deletion.
    pub(super) fn install<T>(
        &self,
        mut staging: Staging,
        edit: impl FnOnce(&mut State) -> Result<T>,
    ) -> Result<T> {
        let mut durable = self.durable.lock();
        let Durable { ledger, log } = &mut *durable;
        ledger.check()?;
        let mut state = State::clone(&self.state.load());
        let output = edit(&mut state)?;
        state.sort_segments();

        let mut next = manifest_of(&state, ledger.manifest(), &mut staging)?;
        log.checkpoint(ledger, &mut next)?;
        ledger.publish(next, staging)?;
        log.release(ledger);
        self.show(&mut durable, state, false);
        self.signal.raise();
        Ok(output)
    }
}

/// Points each view at the one of `segments` that has its records. Its deleted rows stay.
pub(super) fn replace_segments(views: &mut [SegmentView], segments: &[Arc<Segment>]) {
    for view in views {
        let same = segments.iter().find(|segment| segment.has_records_of(&view.segment));
        view.segment = Arc::clone(same.expect("the segments were locked"));
    }
}

/// The manifest that follows `current` and describes `state`. Its logs are still the current ones.
pub(crate) fn manifest_of(
    state: &State,
    current: &Manifest,
    staging: &mut Staging,
) -> Result<Manifest> {
    let segments = state.segments.iter().map(|view| entry(view, current, staging));
    let index =
        |index: &IndexInfo| IndexEntry { name: index.name.clone(), spec: index.spec.to_string() };
    Ok(Manifest {
        segments: segments.collect::<Result<_>>()?,
        indexes: state.indexes.iter().map(index).collect(),
        queries: state.queries.as_ref().map(|queries| queries.entry),
        sealed_sequence: state.sealed_sequence,
        ..current.clone()
    })
}

/// The manifest's entry for `view`, with a new deletion file if more rows have been deleted.
fn entry(view: &SegmentView, current: &Manifest, staging: &mut Staging) -> Result<SegmentEntry> {
    let (files, rows) = (&view.segment.entry, view.deleted.len());
    let published = current.segments.iter().find(|entry| entry.records() == files.records());
    // Rows are never undeleted, so the same count means the same rows.
    let mut deleted = published.and_then(|entry| entry.deleted).filter(|entry| entry.rows == rows);
    if deleted.is_none() && rows > 0 {
        let file = staging.write(FileKind::Deleted, |sink| view.deleted.write(files.rows, sink))?;
        deleted = Some(DeletedEntry { rows, file });
    }
    Ok(SegmentEntry { deleted, ..files.clone() })
}
