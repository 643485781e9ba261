//! Publishing a change to the segments.

use std::sync::Arc;

use kithdb_formats::FileKind;
use kithdb_formats::label::Label;
use kithdb_formats::manifest::{DeletedEntry, Manifest, SegmentEntry};
use kithdb_recovery::Staging;

use super::{Disk, Writer};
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
        let (mut durable, mut state) = self.lock_head()?;
        let Disk { ledger, log } = &mut *durable;
        ledger.verify()?;
        let before = self.state.load_full();
        let output = edit(&mut state)?;
        state.sort_segments();

        let mut next = manifest_of(&state, ledger.manifest(), &mut staging)?;
        log.backing().checkpoint(ledger, &mut next)?;
        let garbage = ledger.publish(next, staging)?;
        log.backing().release(ledger);
        state.format_version = ledger.manifest().versions.write.get();
        self.show(&mut durable, state, false);
        // Freeing large files takes a while, and commits need not wait for it.
        drop(durable);
        drop((garbage, before));
        self.schedule();
        Ok(output)
    }
}

/// Points each view at the one of `segments` that has its records. Its deleted rows stay.
pub(super) fn replace_segments(views: &mut [SegmentView], segments: &[Arc<Segment>]) {
    for view in views {
        let same = segments.iter().find(|segment| segment.has_records_of(&view.segment));
        view.segment = Arc::clone(same.expect("the segments were reserved"));
    }
}

/// The manifest that follows `current` and describes `state`. Its logs are still the current ones.
pub(crate) fn manifest_of(
    state: &State,
    current: &Manifest,
    staging: &mut Staging,
) -> Result<Manifest> {
    let segments = state.segments.iter().map(|view| entry(view, current, staging));
    Ok(Manifest {
        features: state.features(),
        properties: state.properties.as_ref().map(|it| it.as_json().to_owned()),
        segments: segments.collect::<Result<_>>()?,
        indexes: state.indexes.iter().map(IndexInfo::entry).collect(),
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
        let label = Label::Deleted { records: view.segment.id().number };
        let draft = staging.draft(FileKind::Deleted, Some(&label))?;
        let file = draft.fill(|sink| view.deleted.write(files.rows, sink))?;
        deleted = Some(DeletedEntry { rows, file });
    }
    Ok(SegmentEntry { deleted, ..files.clone() })
}
