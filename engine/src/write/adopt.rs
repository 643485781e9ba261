//! Joining stores by adopting their segments.

use std::sync::Arc;

use kithdb_formats::manifest::{IndexEntry, SegmentEntry};
use kithdb_formats::{LOCK_FILE, MANIFEST_FILE};
use kithdb_recovery::{Directory, Ledger, Staging};

use super::Writer;
use super::import::{add_segments, catch_up};
use crate::segment::{Queries, Segment};
use crate::state::{Follower, Part, SegmentView, State};
use crate::{Error, IndexInfo, Options, Progress, Result, Store};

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

type Source<'a> = (&'a Directory, State);

pub(crate) fn merge_stores(
    to: &Arc<Directory>,
    sources: &[Arc<Directory>],
    keep: Option<Keep>,
    options: &Options,
    progress: &Progress,
) -> Result<Merged> {
    let sources = sources.iter().map(|source| Ok((&**source, Follower::open(source)?.1)));
    let sources: Vec<Source<'_>> = sources.collect::<Result<_>>()?;
    let Some((_, first)) = sources.first() else {
        return Err(Error::InvalidArgument("name at least one store to merge".to_owned()));
    };
    // No merging of segments may follow: that would be the rebuild that this is to avoid.
    let options = options.clone().background(false);
    let (writer, is_new) = match Writer::open(to, &options) {
        Err(Error::NotFound(_) | Error::NotAStore(_)) => {
            let index =
                |it: &IndexInfo| IndexEntry { name: it.name.clone(), spec: it.spec.to_string() };
            let ledger =
                Ledger::create(to, first.schema, first.indexes.iter().map(index).collect(), None)?;
            (Writer::recover(ledger, &options)?, true)
        }
        opened => (opened?, false),
    };
    let store = Store::writing(writer)?;
    let merged = store.writer()?.adopt(&sources, is_new, keep, progress);
    if is_new && merged.as_ref().is_err_and(|error| !matches!(error, Error::OutcomeUnknown(_))) {
        // A failure has published nothing, so these are all that there is.
        for name in [MANIFEST_FILE, LOCK_FILE] {
            let _ = to.fs().remove(&to.path().join(name));
        }
    }
    let cancelled = Progress::new();
    cancelled.cancel();
    let closed = store.close_with(&cancelled);
    merged.and_then(|merged| closed.map(|()| merged))
}

impl Writer {
    fn adopt(
        &self,
        sources: &[Source<'_>],
        is_new: bool,
        keep: Option<Keep>,
        progress: &Progress,
    ) -> Result<Merged> {
        let (mut staging, mut views) = (self.staging(), Vec::new());
        let state = self.state.load_full();
        sources.iter().try_for_each(|source| self.check_source(&state, source))?;
        if let Some(queries) = sources[0].1.queries.as_ref().filter(|_| is_new) {
            // Nobody else has this store yet, and the queries are published with the segments.
            let queries =
                Some(Arc::new(Queries::write(&mut staging, state.schema, &queries.to_vec()?)?));
            self.state.store(Arc::new(State { queries, ..State::clone(&state) }));
        }
        let state = self.state.load_full();
        for (directory, source) in sources {
            let adopt = |view| adopt_segment(&mut staging, directory, source, view, progress);
            let mut adopted = source.segments.iter().map(adopt).collect::<Result<Vec<_>>>()?;
            catch_up(self, source, &mut adopted, &mut staging, progress)?;
            let tails: Vec<&dyn Part> = source.tails.iter().map(|tail| tail as _).collect();
            let sealed = self.builder(&state, &mut staging, progress).segments_of(&tails)?;
            views.extend(adopted.into_iter().chain(sealed.into_iter().map(SegmentView::of)));
        }
        self.publish_segments(&state, views, staging, progress, |state, views| {
            let offered = state.len() + views.iter().map(Part::live).sum::<usize>();
            add_segments(state, views, keep)?;
            let (records, segments) = (state.len(), state.segments.len());
            Ok(Merged { records, clashes: offered - records, segments })
        })
    }

    fn check_source(&self, own: &State, (directory, source): &Source<'_>) -> Result<()> {
        let (path, to) = (directory.path().display(), self.directory.path().display());
        let problem = if source.schema != own.schema {
            format!(
                "{path} has {:?}, and {to} has {:?}; export it and import it instead",
                source.schema, own.schema
            )
        } else if source.collection.is_some() {
            format!(
                "{path} is only the index of a database, and may lack some of its records; merge ordinary stores"
            )
        } else if directory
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
    from: &Directory,
    source: &State,
    view: &SegmentView,
    progress: &Progress,
) -> Result<SegmentView> {
    let theirs = &view.segment.entry;
    progress.begin("Adopting a segment", theirs.bytes() as usize)?;
    let advance = |bytes| Ok::<_, Error>(progress.advance(bytes)?);
    let adopt = |(&role, &file)| Ok((role, staging.adopt(from, file, advance)?));
    let roles = theirs.roles.iter().map(adopt).collect::<Result<_>>()?;
    let entry = SegmentEntry { rows: theirs.rows, roles, deleted: None };
    let segment = Segment::open(staging.directory(), source.schema, &source.indexes, entry)?;
    Ok(SegmentView { segment: Arc::new(segment), deleted: view.deleted.clone() })
}
