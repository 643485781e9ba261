//! Sealing and merging. Both copy the live rows of some parts into a new segment, or into several
//! if the memory budget calls for that.

use kithdb_formats::RowSet;
use kithdb_recovery::Staging;

use super::Writer;
use super::claims::Claim;
use super::locks::Sealing;
use super::upkeep::haste_of_seal;
use crate::segment::{Builder, Drafts, Predecessor, Segment, Written};
use crate::state::{Part, SegmentView, State, Tail};
use crate::{IndexInfo, Progress, Result, budget};

/// How a merge makes its segments.
#[derive(Clone, Copy)]
pub(super) enum Rewrite<'a> {
    /// It extends the indexes of the largest, which is quicker than building anew.
    Grow,
    /// It builds them anew, and leaves room in the budget for these indexes.
    Anew(&'a [IndexInfo]),
}

impl Writer {
    /// Turns `frozen`, the oldest tails of `state`, into a segment, and lets go of their logs.
    pub(super) fn seal(
        &self,
        _: &Sealing<'_>,
        state: &State,
        frozen: &[Tail],
        mut staging: Staging,
        progress: &Progress,
    ) -> Result<()> {
        let Some(last) = frozen.last() else { return Ok(()) };
        let sources: Vec<&dyn Part> = frozen.iter().map(|tail| tail as _).collect();
        self.check_usable()?;
        let mut builder = self.builder(state, &mut staging, progress);
        builder.haste = haste_of_seal(state, frozen, &self.options);
        let segments = builder.segments_of(&sources)?;
        self.install(staging, |now| {
            let tails: Vec<_> = now.tails.drain(..frozen.len()).collect();
            now.sealed_sequence = last.sequence;
            now.segments.extend(successors(segments, &sources, tails.iter().map(Part::deleted)));
            Ok(())
        })
    }

    /// Replaces the segments of `claim`, which are in order of size.
    pub(super) fn merge(
        &self,
        claim: &Claim<'_>,
        rewrite: Rewrite<'_>,
        mut staging: Staging,
        progress: &Progress,
    ) -> Result<()> {
        let (state, views) = (&*claim.state, claim.views());
        let sources: Vec<&dyn Part> = views.iter().map(|view| view as _).collect();
        let (largest, indexes) = match rewrite {
            Rewrite::Grow => (views.first(), &state.indexes[..]),
            Rewrite::Anew(indexes) => (None, indexes),
        };
        self.check_usable()?;
        let drafts = self.builder(state, &mut staging, progress).drafts().sized_for(indexes);
        let written = copy_live_rows(drafts, &sources, &mut staging, progress)?;
        // Mending a graph that has lost most of its rows is no quicker than starting again.
        let largest =
            largest.filter(|view| written.len() == 1 && view.live() >= view.deleted.len() as usize);
        budget::claim(largest.map_or(0, |view| view.rows() as usize * size_of::<Option<u32>>()))?;
        let predecessor = largest.map(|view| {
            let mut new_rows = vec![None; view.rows() as usize];
            for (new_row, row) in (0..).zip(view.deleted.absent(view.rows())) {
                new_rows[row as usize] = Some(new_row);
            }
            Predecessor { segment: &view.segment, new_rows }
        });
        let mut builder = self.builder(state, &mut staging, progress);
        let segments = written.iter().map(|written| builder.build(written, predecessor.as_ref()));
        let segments: Vec<_> = segments.collect::<Result<_>>()?;
        claim.extend_to(&segments);
        self.install(staging, |now| {
            let take = |old: &SegmentView| {
                let at =
                    now.segments.iter().position(|view| view.segment.has_records_of(&old.segment));
                now.segments.remove(at.expect("the segment was claimed")).deleted
            };
            let deleted: Vec<RowSet> = views.iter().map(take).collect();
            now.segments.extend(successors(segments, &sources, &deleted));
            Ok(())
        })
    }
}

impl Builder<'_> {
    /// Segments with the live rows of `sources`, in order.
    pub fn segments_of(&mut self, sources: &[&dyn Part]) -> Result<Vec<Segment>> {
        let written = copy_live_rows(self.drafts(), sources, self.staging, self.progress)?;
        written.iter().map(|written| self.build(written, None)).collect()
    }
}

fn copy_live_rows(
    drafts: Drafts,
    sources: &[&dyn Part],
    staging: &mut Staging,
    progress: &Progress,
) -> Result<Vec<Written>> {
    let rows = sources.iter().map(|source| source.live()).sum();
    if rows == 0 {
        return Ok(Vec::new());
    }
    progress.begin("Copying records", rows)?;
    let (mut drafts, mut buffer) = (drafts.expecting(rows), Vec::new());
    for source in sources {
        for row in source.deleted().absent(source.rows()) {
            drafts.push(staging, &source.record(row, &mut buffer)?)?;
            progress.advance(1)?;
        }
    }
    drafts.finish()
}

/// The new segments, with the rows marked that were deleted from `sources` while they were built.
fn successors<'a>(
    segments: Vec<Segment>,
    sources: &[&dyn Part],
    deleted_now: impl IntoIterator<Item = &'a RowSet>,
) -> Vec<SegmentView> {
    let mut views: Vec<_> = segments.into_iter().map(SegmentView::of).collect();
    // Every one but the last has as many rows as the first.
    let (size, mut first) = (views.first().map_or(1, |view| view.rows() as usize), 0);
    for (source, now) in sources.iter().zip(deleted_now) {
        if now.len() != source.deleted().len() {
            let copied = (first..).zip(source.deleted().absent(source.rows()));
            for (at, _) in copied.filter(|&(_, row)| now.contains(row)) {
                views[at / size].deleted.insert((at % size) as u32);
            }
        }
        first += source.live();
    }
    views
}
