//! Publishing a change to the segments.

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{DeletedEntry, IndexEntry, Manifest, SegmentEntry};
use kithdb_recovery::Staging;

use super::{Durable, Writer};
use crate::Result;
use crate::state::{SegmentView, State};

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

        let current = ledger.manifest();
        let segments = state.segments.iter().map(|view| entry(view, current, &mut staging));
        let indexes = state.indexes.iter();
        let mut next = Manifest {
            segments: segments.collect::<Result<_>>()?,
            indexes: indexes
                .map(|index| IndexEntry { name: index.name.clone(), spec: index.spec.to_string() })
                .collect(),
            sealed_sequence: state.sealed_sequence,
            ..current.clone()
        };
        log.checkpoint(ledger, &mut next)?;
        ledger.publish(next, staging)?;
        self.show(&mut durable, state, false);
        self.signal.raise();
        Ok(output)
    }
}

/// The manifest's entry for `view`, with a new deletion file if more rows have been deleted.
fn entry(view: &SegmentView, current: &Manifest, staging: &mut Staging) -> Result<SegmentEntry> {
    let (files, rows) = (&view.segment.entry, view.deleted.len());
    let published = current.segments.iter().find(|entry| entry.records == files.records);
    // Rows are never undeleted, so the same count means the same rows.
    let mut deleted = published.and_then(|entry| entry.deleted).filter(|entry| entry.rows == rows);
    if deleted.is_none() && rows > 0 {
        let file = staging.write(FileKind::Deleted, |sink| view.deleted.write(files.rows, sink))?;
        deleted = Some(DeletedEntry { rows, file });
    }
    Ok(SegmentEntry { deleted, ..files.clone() })
}
