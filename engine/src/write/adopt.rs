//! Joining stores by adopting their segments.

use std::sync::Arc;

use kithdb_formats::manifest::{FileEntry, SegmentEntry};
use kithdb_recovery::sharing::Sharing::Exclusive;
use kithdb_recovery::{Capture, Directory, Ledger, Location, Staging};

use super::import::add_segments;
use super::{Writer, WriterHandle};
use crate::error::Conflict;
use crate::segment::{Queries, Segment};
use crate::state::{Part, Reach, SegmentView, State};
use crate::{Error, IndexInfo, Options, Progress, Result};

/// Which record a merge of stores keeps of a key that several have. The destination is the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// That of the earliest store.
    First,
    /// That of the latest.
    Last,
}

/// What a merge of stores did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Merged {
    /// The records that the destination has now.
    pub records: usize,
    /// The records that gave way to another with the same key.
    pub clashes: usize,
    /// Its segments. Each slows every search, until it is compacted.
    pub segments: usize,
}

/// A store at one moment. Its files are held open, as its writer may go on and remove them.
struct Source {
    directory: Arc<Directory>,
    capture: Capture,
    state: State,
}

impl Source {
    fn take(directory: Arc<Directory>) -> Result<Self> {
        let (state, capture) = directory.with_stable_manifest(|manifest| {
            manifest.check_fully_known(&directory.manifest_path())?;
            // A file that can still be opened after the capture was there for it too.
            let capture = Capture::of(&directory, manifest.clone());
            Ok::<_, Error>((State::follow(&directory, manifest, None, Reach::END)?, capture))
        })?;
        Ok(Self { directory, capture, state })
    }
}

pub(crate) fn merge_stores(
    to: &Location,
    sources: &[Location],
    keep: Option<Keep>,
    options: &Options,
    progress: &Progress,
) -> Result<Merged> {
    if sources.is_empty() {
        return Err(Error::InvalidArgument("name at least one store to merge".to_owned()));
    }
    // A mistake in any source is found before the destination is made.
    let states = sources.iter().map(|source| Ok(Source::take(source.open()?)?.state));
    let states: Vec<State> = states.collect::<Result<_>>()?;
    check_models(sources.iter().zip(&states))?;
    let (ledger, is_new) = match to
        .open()
        .and_then(|directory| Ledger::open(&directory, Exclusive))
        .map_err(Error::from)
    {
        Err(Error::NotFound(_) | Error::NotAStore(_)) => {
            let indexes = states[0].indexes.iter().map(IndexInfo::entry).collect();
            (Ledger::create(to, states[0].schema, indexes, None, Exclusive)?, true)
        }
        opened => (opened?, false),
    };
    // No merging of segments may follow: that would be the rebuild that this is to avoid.
    let handle = WriterHandle::start(Writer::recover(ledger, &options.clone().background(false))?)?;
    let writer = handle.writer()?;
    let merged = (sources.iter().zip(&states))
        .try_for_each(|(source, state)| writer.check_source(source, state))
        .and_then(|()| {
            check_models(
                [(to, &*writer.state.load_full())].into_iter().chain(sources.iter().zip(&states)),
            )
        })
        .and_then(|()| writer.adopt(sources, &states[0], keep, progress));
    let cancelled = Progress::new();
    cancelled.cancel();
    let closed =
        if is_new && merged.is_err() { handle.discard() } else { handle.close(&cancelled) };
    merged.and_then(|merged| closed.map(|()| merged))
}

/// Vectors of two models have the same shape, and their distances mean nothing.
fn check_models<'a>(stores: impl Iterator<Item = (&'a Location, &'a State)>) -> Result<()> {
    let models: Vec<_> =
        stores.filter_map(|(it, state)| Some((it.path().display(), state.model()?))).collect();
    match models.iter().find(|(_, model)| *model != models[0].1) {
        Some((path, model)) => Err(Conflict::OtherSchema.error(format_args!(
            "{path} has the model {model}, and {} has {}; embed the records with one, or correct the property",
            models[0].0, models[0].1
        ))),
        None => Ok(()),
    }
}

impl Writer {
    fn adopt(
        &self,
        sources: &[Location],
        first: &State,
        keep: Option<Keep>,
        progress: &Progress,
    ) -> Result<Merged> {
        let (mut staging, mut views, mut properties) = (self.staging(), Vec::new(), Vec::new());
        let state = self.state.load_full();
        // Not only a store that was made just now: a merge that was killed leaves a blank one too.
        let is_blank =
            state.segments.is_empty() && state.sequence() == 0 && state.queries.is_none();
        if let Some(queries) = first.queries.as_ref().filter(|_| is_blank) {
            // Nobody else has this handle, and the queries are published with the segments.
            let queries =
                Some(Arc::new(Queries::write(&mut staging, state.schema, &queries.to_vec()?)?));
            self.show(&mut self.lock_durable(), State { queries, ..State::clone(&state) }, false);
        }
        let state = self.state.load_full();
        // One at a time, as each holds a descriptor for every file.
        for location in sources {
            let source = Source::take(location.open()?)?;
            self.check_source(location, &source.state)?;
            properties.extend(source.state.properties.clone());
            let adopt = |view| adopt_segment(&mut staging, &source, view, progress);
            let mut adopted =
                source.state.segments.iter().map(adopt).collect::<Result<Vec<_>>>()?;
            self.convert(&source.state, &state, &mut adopted, &mut staging, progress)?;
            let tails: Vec<&dyn Part> = source.state.tails.iter().map(|tail| tail as _).collect();
            let sealed = self.builder(&state, &mut staging, progress).segments_of(&tails)?;
            views.extend(adopted.into_iter().chain(sealed.into_iter().map(SegmentView::of)));
        }
        self.publish_segments(&state, views, staging, progress, |state, views| {
            let offered = state.len() + views.iter().map(Part::live).sum::<usize>();
            add_segments(state, views, keep)?;
            properties.iter().try_for_each(|theirs| state.adopt_properties(theirs))?;
            let (records, segments) = (state.len(), state.segments.len());
            Ok(Merged { records, clashes: offered - records, segments })
        })
    }

    fn check_source(&self, location: &Location, source: &State) -> Result<()> {
        let (path, to, schema) = (location.path().display(), self.name(), self.state.load().schema);
        if source.schema != schema {
            return Err(Conflict::OtherSchema.error(format_args!(
                "{path} has {:?}, and {to} has {schema:?}; export it and import it instead",
                source.schema
            )));
        }
        let problem = if source.collection.is_some() {
            format!(
                "{path} is only the index of a database, and may lack some of its records; merge ordinary stores"
            )
        } else if location
            .path()
            .canonicalize()
            .is_ok_and(|path| self.directory.path().canonicalize().is_ok_and(|to| path == to))
        {
            format!("{path} is the destination itself; name it only once")
        } else {
            return Ok(());
        };
        Err(Error::InvalidArgument(problem))
    }
}

/// The same segment under names of ours.
fn adopt_segment(
    staging: &mut Staging,
    Source { directory, capture, state }: &Source,
    view: &SegmentView,
    progress: &Progress,
) -> Result<SegmentView> {
    let theirs = &view.segment.entry;
    progress.begin("Adopting a segment", theirs.bytes() as usize)?;
    let advance = |bytes| Ok::<_, Error>(progress.advance(bytes)?);
    let adopt = |(&role, &file): (_, &FileEntry)| {
        let captured = &capture.files[&file.name].clone()?;
        Ok((role, staging.adopt(directory, file, captured, advance)?))
    };
    let roles = theirs.roles.iter().map(adopt).collect::<Result<_>>()?;
    let entry = SegmentEntry { rows: theirs.rows, roles, deleted: None };
    let segment = Segment::open(staging.directory(), state.schema, &state.indexes, entry)?;
    Ok(SegmentView { segment: Arc::new(segment), deleted: view.deleted.clone() })
}
