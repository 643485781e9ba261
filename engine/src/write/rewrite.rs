//! Sealing and merging. Both copy the live rows of some parts into one new segment.

use std::sync::Arc;

use kithdb_formats::RowSet;
use kithdb_recovery::Staging;

use super::Writer;
use crate::segment::{Predecessor, RecordsDraft, Segment, Written};
use crate::state::{Part, SegmentView, State};
use crate::{Metadata, Progress, Result, Schema};

impl Writer {
    /// Turns the frozen tails of `state` into a segment, and lets go of their logs. The caller
    /// holds `sealing`.
    pub(super) fn seal(&self, state: &State, progress: &Progress) -> Result<()> {
        let frozen = state.frozen_tails();
        let Some(last) = frozen.last() else { return Ok(()) };
        let sources: Vec<&dyn Part> = frozen.iter().map(|tail| tail as _).collect();
        let mut staging = self.staging();
        let segment = self.rewrite(state, &sources, None, &mut staging, progress)?;
        self.install(staging, |now| {
            let tails: Vec<_> = now.tails.drain(..frozen.len()).collect();
            now.sealed_sequence = last.sequence;
            now.segments.extend(successor(segment, &sources, tails.iter().map(Part::deleted)));
            Ok(())
        })
    }

    /// Replaces `views`, largest first, with one segment. The caller holds `merging`.
    /// With `grow` the indexes of the largest are extended, which is quicker than building anew.
    pub(super) fn merge(
        &self,
        state: &State,
        views: &[&SegmentView],
        grow: bool,
        progress: &Progress,
    ) -> Result<()> {
        let sources: Vec<&dyn Part> = views.iter().map(|&view| view as _).collect();
        // Mending a graph that has lost most of its rows is no quicker than starting again.
        let largest =
            views.first().filter(|view| grow && view.live() >= view.deleted.len() as usize);
        let predecessor = largest.map(|view| {
            let mut new_rows = vec![None; view.rows() as usize];
            for (new_row, row) in (0..).zip(view.deleted.absent(view.rows())) {
                new_rows[row as usize] = Some(new_row);
            }
            Predecessor { segment: &view.segment, new_rows }
        });
        let mut staging = self.staging();
        let segment =
            self.rewrite(state, &sources, predecessor.as_ref(), &mut staging, progress)?;
        self.install(staging, |now| {
            let take = |old: &&SegmentView| {
                let at =
                    now.segments.iter().position(|view| Arc::ptr_eq(&view.segment, &old.segment));
                now.segments.remove(at.expect("only a merge removes a segment")).deleted
            };
            let deleted: Vec<RowSet> = views.iter().map(take).collect();
            now.segments.extend(successor(segment, &sources, &deleted));
            Ok(())
        })
    }

    /// Builds a segment from the live rows of `sources`, in order, if there are any.
    fn rewrite(
        &self,
        state: &State,
        sources: &[&dyn Part],
        predecessor: Option<&Predecessor<'_>>,
        staging: &mut Staging,
        progress: &Progress,
    ) -> Result<Option<Segment>> {
        self.check_usable()?;
        let written = copy_live_rows(state.schema, sources, staging, progress)?;
        let mut builder = self.builder(state, staging, progress);
        written.map(|written| builder.build(&written, predecessor)).transpose()
    }
}

/// Writes the live rows of `sources` to a records file, in order, if there are any.
pub(crate) fn copy_live_rows(
    schema: Schema,
    sources: &[&dyn Part],
    staging: &mut Staging,
    progress: &Progress,
) -> Result<Option<Written>> {
    let rows = sources.iter().map(|source| source.live()).sum();
    if rows == 0 {
        return Ok(None);
    }
    progress.begin("Copying records", rows)?;
    let (mut draft, mut buffer) = (RecordsDraft::new(staging, schema)?, Vec::new());
    for source in sources {
        for row in source.deleted().absent(source.rows()) {
            let (vector, metadata) = (source.vector(row, &mut buffer)?, source.metadata(row)?);
            draft.push(source.key(row)?, vector, metadata.as_ref().map(Metadata::as_json))?;
            progress.advance(1)?;
        }
    }
    draft.finish().map(Some)
}

/// The new segment, with the rows marked that were deleted from `sources` while it was being built.
fn successor<'a>(
    segment: Option<Segment>,
    sources: &[&dyn Part],
    deleted_now: impl IntoIterator<Item = &'a RowSet>,
) -> Option<SegmentView> {
    let (mut deleted, mut first) = (RowSet::default(), 0);
    for (source, now) in sources.iter().zip(deleted_now) {
        if now.len() != source.deleted().len() {
            let copied = (first..).zip(source.deleted().absent(source.rows()));
            copied
                .filter(|&(_, row)| now.contains(row))
                .for_each(|(new_row, _)| deleted.insert(new_row));
        }
        first += source.live() as u32;
    }
    segment.map(|segment| SegmentView { segment: Arc::new(segment), deleted })
}
