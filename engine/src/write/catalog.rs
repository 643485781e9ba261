//! Adding and dropping named indexes.

use std::sync::Arc;

use kithdb_recovery::Staging;

use super::Writer;
use super::install::replace_segments;
use super::maintain::wait_for;
use super::rewrite::Rewrite;
use crate::segment::Segment;
use crate::state::{Part, SegmentView, State};
use crate::{Error, IndexInfo, IndexSpec, Progress, Result, budget, validate};

impl Writer {
    pub fn add_index(&self, name: &str, spec: &IndexSpec, progress: &Progress) -> Result<()> {
        validate::name("an index", name)?;
        self.change_indexes(progress, |state| {
            if let Some(taken) = state.indexes.iter().find(|index| index.name == name) {
                return Err(Error::InvalidArgument(format!(
                    "the store already has an index {name:?} ({}); choose another name, or drop that one first",
                    taken.spec
                )));
            }
            let added = IndexInfo { name: name.to_owned(), spec: spec.clone() };
            Ok(state.indexes.iter().cloned().chain([added]).collect())
        })
    }

    pub fn drop_index(&self, name: &str, progress: &Progress) -> Result<()> {
        self.change_indexes(progress, |state| {
            let mut indexes = state.indexes.to_vec();
            indexes.remove(state.index_named(name)?);
            if indexes.is_empty() {
                return Err(Error::InvalidArgument(format!(
                    "{name:?} is the store's only index; add another first (one of kind flat takes next to no space)"
                )));
            }
            Ok(indexes.into())
        })
    }

    /// Gives every segment the indexes that `choose` lists, and publishes them in one step.
    fn change_indexes(
        &self,
        progress: &Progress,
        choose: impl Fn(&State) -> Result<Arc<[IndexInfo]>>,
    ) -> Result<()> {
        // Asked before locking too, so that a mistake is not kept waiting for a merge.
        choose(&self.state.load())?;
        self.report_failure()?;
        // Until the end no segment can go, and the indexes and the queries stay as they are.
        let _merging = wait_for(&self.merging, progress)?;
        self.check_usable()?;
        let indexes = choose(&self.state.load())?;
        self.split_segments_for(&indexes, progress)?;
        let (old, mut staging) = (self.state.load_full(), self.staging());
        let new = State { indexes, ..State::clone(&old) };
        // The long part leaves `sealing` free, or commits would soon have to wait for it.
        let mut done = self.reindex(&old, &new, &old.segments, &mut staging, progress)?;

        // From here on no segment can appear that has the old indexes.
        let _sealing = wait_for(&self.sealing, progress)?;
        let mut late = self.state.load().segments.clone();
        late.retain(|view| !done.iter().any(|segment| segment.has_records_of(&view.segment)));
        done.extend(self.reindex(&old, &new, &late, &mut staging, progress)?);
        progress.begin("Publishing", 0)?;
        self.install(staging, |now| {
            replace_segments(&mut now.segments, &done);
            now.indexes = new.indexes;
            Ok(())
        })
    }

    /// Splits the segments that are too large for the new ones among `indexes` to be built within
    /// the budget. That changes no record and no index, so it need not be undone.
    fn split_segments_for(&self, indexes: &[IndexInfo], progress: &Progress) -> Result<()> {
        let state = self.state.load_full();
        let added: Vec<_> =
            indexes.iter().filter(|it| !state.indexes.contains(it)).cloned().collect();
        let most = budget::segment_rows(self.options.memory, state.schema, &added);
        let mut large = state.segments.iter().filter(|view| view.rows() > most);
        large.try_for_each(|view| self.merge(&state, &[view], Rewrite::Anew(indexes), progress))
    }

    /// The segments of `views`, which have the indexes of `old`, with those of `new` instead.
    pub(super) fn reindex(
        &self,
        old: &State,
        new: &State,
        views: &[SegmentView],
        staging: &mut Staging,
        progress: &Progress,
    ) -> Result<Vec<Arc<Segment>>> {
        let mut builder = self.builder(new, staging, progress);
        views
            .iter()
            .map(|view| builder.reindex(&view.segment, &old.indexes).map(Arc::new))
            .collect()
    }
}
