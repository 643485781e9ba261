//! Changing what every segment has: the named indexes, and the queries that they are measured on.

use std::sync::Arc;

use kithdb_recovery::Staging;

use super::Writer;
use super::claims::Reservation;
use super::install::replace_segments;
use super::rewrite::Rewrite;
use crate::error::Conflict;
use crate::filter::path::Path;
use crate::segment::{Queries, Segment};
use crate::state::{Part, SegmentView, State};
use crate::{IndexInfo, IndexSpec, Language, Progress, Result, TextSpec, budget, census, validate};

impl Writer {
    pub fn add_index(&self, name: &str, spec: &IndexSpec, progress: &Progress) -> Result<()> {
        validate::name("an index", name)?;
        self.change_indexes(progress, |state| {
            if let Some(taken) = state.indexes.iter().find(|index| index.name == name) {
                return Err(Conflict::IndexExists.error(format_args!(
                    "{name:?} ({}); choose another name, or drop that one first",
                    taken.spec
                )));
            }
            let spec =
                spec.as_text().map_or(Ok(spec.clone()), |text| new_text_index(state, text))?;
            let mut indexes =
                [&state.indexes[..], &[IndexInfo { name: name.to_owned(), spec }]].concat();
            indexes.sort_by_key(|index| index.spec.as_text().is_some());
            Ok(indexes.into())
        })
    }

    /// The index is named after its field, if that can be.
    pub fn add_text_index(
        &self,
        field: &str,
        language: Language,
        progress: &Progress,
    ) -> Result<()> {
        self.refresh()?;
        let state = self.state.load_full();
        let spec = TextSpec::new(&census::path_named(&state, field)?.written(), language)?;
        let mut names = [field.to_owned()].into_iter().chain((1..).map(|it| format!("text-{it}")));
        let name =
            names.find(|it| validate::name("", it).is_ok() && state.index_named(it).is_err());
        self.add_index(&name.expect("there is no end to the names"), &spec.into(), progress)
    }

    pub fn drop_text_index(&self, field: &str, progress: &Progress) -> Result<()> {
        self.change_indexes(progress, |state| {
            let (_, spec) = state.text_index(Some(field))?;
            Ok(state.indexes.iter().filter(|it| it.spec.as_text() != Some(spec)).cloned().collect())
        })
    }

    pub fn drop_index(&self, name: &str, progress: &Progress) -> Result<()> {
        self.change_indexes(progress, |state| {
            let mut indexes = state.indexes.to_vec();
            indexes.remove(state.index_named(name)?);
            if indexes.iter().all(|index| index.spec.as_text().is_some()) {
                return Err(Conflict::OnlyIndex.error(format_args!(
                    "is {name:?}; add another first (one of kind flat takes next to no space)"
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
        // Asked before waiting too, so that a mistake is not kept waiting for a compaction.
        self.refresh()?;
        choose(&self.state.load())?;
        let reservation = self.reservation(progress)?;
        self.check_usable()?;
        let indexes = choose(&self.state.load())?;
        self.run_job("indexing", self.state.load_full().len(), progress, || {
            self.split_segments_for(&reservation, &indexes, progress)?;
            let new = State { indexes, ..State::clone(&self.state.load()) };
            self.reshape(&reservation, &new, self.staging(), progress)
        })
    }

    /// Splits the segments that are too large for the new ones among `indexes` to be built within
    /// the budget. That changes no record and no index, so it need not be undone.
    fn split_segments_for(
        &self,
        reservation: &Reservation<'_>,
        indexes: &[IndexInfo],
        progress: &Progress,
    ) -> Result<()> {
        let state = self.state.load_full();
        let added: Vec<_> =
            indexes.iter().filter(|it| !state.indexes.contains(it)).cloned().collect();
        let most = budget::segment_rows(self.options.memory, state.schema, &added);
        for large in reservation.extend(progress)?.iter().filter(|view| view.rows() > most) {
            let claim = reservation.claim(|view| view.segment.has_records_of(&large.segment));
            self.merge(&claim, Rewrite::Anew(indexes), self.staging(), progress)?;
        }
        Ok(())
    }

    /// Gives every segment the indexes and the queries of `new`, and publishes them in one step.
    ///
    /// Rows go on being sealed and merged meanwhile, so this works in rounds, each on what has appeared
    /// during the one before. Only the last holds up the seals. It comes when little is left, or when
    /// the rounds no longer gain on the writers.
    pub(super) fn reshape(
        &self,
        reservation: &Reservation<'_>,
        new: &State,
        mut staging: Staging,
        progress: &Progress,
    ) -> Result<()> {
        let (old, mut done) = (self.state.load_full(), Vec::<Arc<Segment>>::new());
        let mut sealing = None;
        loop {
            let mut late = reservation.extend(progress)?;
            late.retain(|view| !done.iter().any(|segment| segment.has_records_of(&view.segment)));
            let rows: usize = late.iter().map(|view| view.rows() as usize).sum();
            self.convert(&old, new, &mut late, &mut staging, progress)?;
            done.extend(late.into_iter().map(|view| view.segment));
            if sealing.is_some() {
                break;
            }
            let left =
                self.state.load().segments.iter().map(|view| view.rows() as usize).sum::<usize>()
                    - done.iter().map(|segment| segment.entry.rows as usize).sum::<usize>();
            if left <= self.options.tail_rows || left > rows / 4 * 3 {
                // From here on no segment can appear that has the old indexes or queries.
                sealing = Some(self.lock_sealing(progress)?);
            }
        }
        progress.begin("Publishing", 0)?;
        self.install(staging, |now| {
            replace_segments(&mut now.segments, &done);
            (now.indexes, now.queries) = (Arc::clone(&new.indexes), new.queries.clone());
            now.tails.iter_mut().for_each(|tail| tail.seed_from(&new.indexes));
            Ok(())
        })
    }

    /// Gives `views`, which were made for `old`, the indexes and the queries of `new`.
    pub(super) fn convert(
        &self,
        old: &State,
        new: &State,
        views: &mut [SegmentView],
        staging: &mut Staging,
        progress: &Progress,
    ) -> Result<()> {
        let vectors = |state: &State| state.queries.as_deref().map(Queries::to_vec).transpose();
        let file = |state: &State| state.queries.as_ref().map(|queries| queries.entry);
        // Queries that cannot be read are as good as any others: they are about to be replaced.
        let has_other_queries = file(old) != file(new) && vectors(old).ok() != Some(vectors(new)?);
        let mut builder = self.builder(new, staging, progress);
        for SegmentView { segment, .. } in views {
            if new.indexes != old.indexes {
                *segment = Arc::new(builder.reindex(segment, &old.indexes)?);
            }
            if has_other_queries {
                *segment = Arc::new(builder.measure_again(segment)?);
            }
        }
        Ok(())
    }
}

/// `spec`, with its field spelled so that it has one reading. A field has at most one text index.
fn new_text_index(state: &State, spec: &TextSpec) -> Result<IndexSpec> {
    let path = census::path_named(state, &spec.field)?;
    if let Some(taken) = state.text_specs().find(|other| Path::of_text_index(other) == path) {
        return Err(Conflict::IndexExists
            .error(format_args!("on that field ({taken}); use that one, or drop it first")));
    }
    Ok(TextSpec::new(&path.written(), spec.language)?.into())
}
