//! An index that pulls its changes from a host with one writer at a time, such as SQLite.
//!
//! The host numbers its changes, and stamps each at random. Number and stamp make a [`Revision`], which
//! names one content of the host: no rollback, restore or copy can give another content that name.
//!
//! - The **folder** holds the content of exactly one revision, which is its manifest's token.
//! - A [`View`] is the folder's segments, with a tail of what differs at another revision. Those
//!   keys are the host's later changes. If it does not know the revision, the records are compared.
//! - Whoever gets the folder's lock brings it up to a revision that is committed.
//!
//! The host is only ever read, and only on the caller's thread, so nothing here waits for its locks.
//! This is the interface of kithdb's own plug-ins, and may change with them.

mod folder;
mod handover;
mod indexer;
mod maintenance;
mod source;
mod view;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub use kithdb_formats::batch::Put;
use kithdb_indexes::kernels::Isa;
use kithdb_recovery::ManifestHead;

use self::folder::Folder;
use self::handover::Handover;
pub use self::handover::Receipt;
use self::indexer::Indexer;
pub use self::maintenance::{Checkup, Status};
pub use self::source::{Revision, Source};
pub use self::view::View;
use crate::{Error, Options, Result, Schema, Snapshot, validate};

/// What other processes do to the folder only makes searches faster, so it need not be seen at once.
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// With so many changes the tail takes about as long to search as a large segment does.
const FEW_CHANGES: u64 = 256;
/// A reader waits for the folder rather than hold more than so many full tails in memory.
const MOST_TAILS: usize = 4;

/// The index of one of a host's collections. The connections of a process should share it.
///
/// Dropping it waits for the rows that it has been handed, unless a wait for them was interrupted.
pub struct Replica {
    options: Options,
    empty: View,
    /// None if the index is kept only in memory.
    indexer: Option<Arc<Indexer>>,
    known: Mutex<Known>,
}

struct Known {
    /// The folder's content, or an empty view if it is of no use.
    base: View,
    manifest: ManifestHead,
    looked_at: Option<(Instant, u64)>,
    /// Whether a reader has met damage in the files of that manifest.
    is_damaged: bool,
    /// The committed view that was made last.
    latest: Option<View>,
}

impl Replica {
    /// The index of the collection `name`, in `folder` or else in memory. This touches no file.
    pub fn new(
        name: &str,
        folder: Option<&Path>,
        schema: Schema,
        options: &Options,
    ) -> Result<Self> {
        validate::schema(&schema)?;
        let folder = folder.map(|path| Folder::new(name, path, schema, options)).transpose()?;
        let empty = View::empty(schema, options);
        let known = Known {
            base: empty.clone(),
            manifest: None,
            looked_at: None,
            is_damaged: false,
            latest: None,
        };
        let (options, indexer) = (options.clone(), folder.map(Indexer::new));
        Ok(Self { options, empty, indexer, known: Mutex::new(known) })
    }

    /// Runs `work` on the records that `source` shows. `own` is the caller's last view, which spares
    /// reading its uncommitted changes again. If the folder turns out to be damaged, it is done without.
    pub fn read<T>(
        &self,
        source: &dyn Source,
        own: &mut Option<View>,
        mut work: impl FnMut(&Snapshot) -> Result<T>,
    ) -> Result<T> {
        // The damage may be in an older view's files, and then in the folder's too.
        let mut attempts = 0..2;
        loop {
            let outcome = self.view(source, own.as_ref()).and_then(|view| {
                let view = own.insert(view);
                work(&view.snapshot)
            });
            match outcome {
                Err(error @ Error::Corrupt { .. }) if attempts.next().is_some() => {
                    tracing::warn!(%error, "the index is passed over until it is rebuilt");
                    self.distrust(own.take());
                }
                outcome => return outcome,
            }
        }
    }

    /// Gathers what the folder lacks, if that is worth it. The host calls this just before a commit, and
    /// confirms the receipt after it. Only a failure of `source` is an error.
    pub fn before_commit(&self, source: &dyn Source) -> Result<Option<Receipt>> {
        let (head, base) = (source.head()?, self.base(false));
        let Some(indexer) = self.indexer_if_due(&base, head, source) else { return Ok(None) };
        if base.has_few_changes_until(head, source)? {
            return Ok(None);
        }
        Ok(indexer.gather(source, self.is_damaged())?.map(Handover::put_by))
    }

    /// The first change that the host should keep. Any may go, at the price of a comparison.
    pub fn oldest_needed(&self) -> u64 {
        let known = self.known();
        let view = known.base.revision.or(known.latest.as_ref().and_then(|it| it.revision));
        view.map_or(0, |revision| revision.sequence)
    }

    fn view(&self, source: &dyn Source, own: Option<&View>) -> Result<View> {
        let (head, mut may_wait) = (source.head()?, source.is_committed() && source.may_write());
        let (view, base) = loop {
            let (start, base) = self.start(source, head, own)?;
            if start.revision == Some(head) {
                break (start, base);
            }
            let keys = start.keys_that_differ(source)?;
            let is_bulk = keys.len() > MOST_TAILS * self.options.tail_rows;
            if is_bulk && std::mem::take(&mut may_wait) && self.index_and_wait(source)? {
                continue;
            }
            let view = start.advance(source, head, keys)?;
            if source.is_committed() {
                self.known().latest = Some(view.clone());
            }
            break (view, base);
        };
        let is_due = view.changes() >= FEW_CHANGES || view.is_estranged || base.awaits_index();
        if (is_due || base.revision.is_none())
            && source.is_committed()
            // A transaction that began before the folder's revision must not set it back.
            && (source.is_latest() || base.sequence() <= head.sequence)
            && let Some(indexer) = self.indexer_if_due(&base, head, source)
            && let Some(handover) = indexer.gather(source, self.is_damaged())?
        {
            handover.confirm();
        }
        Ok(view)
    }

    /// The view from which that at `head` is quickest to make, and the folder's.
    fn start(
        &self,
        source: &dyn Source,
        head: Revision,
        own: Option<&View>,
    ) -> Result<(View, View)> {
        let mut is_fresh = false;
        loop {
            let base = self.base(is_fresh);
            let latest = self.known().latest.clone();
            let mut views: Vec<_> =
                [own, latest.as_ref(), Some(&base)].into_iter().flatten().collect();
            views.sort_by_key(|view| std::cmp::Reverse((view.generation, view.sequence())));
            for view in &views {
                if view.revision == Some(head) || view.is_known_to(source)? {
                    return Ok(((*view).clone(), base.clone()));
                }
            }
            if std::mem::replace(&mut is_fresh, true) {
                return Ok((views[0].clone(), base.clone()));
            }
        }
    }

    /// Returns whether the folder has changed.
    fn index_and_wait(&self, source: &dyn Source) -> Result<bool> {
        let Some(indexer) = &self.indexer else { return Ok(false) };
        let before = self.base(false).generation;
        indexer.wait(source)?;
        if indexer.may_try(usize::MAX)
            && let Some(handover) = indexer.gather(source, self.is_damaged())?
        {
            handover.confirm();
            indexer.wait(source)?;
        }
        Ok(self.base(true).generation != before)
    }

    fn indexer_if_due(
        &self,
        base: &View,
        head: Revision,
        source: &dyn Source,
    ) -> Option<&Arc<Indexer>> {
        let changes = head.sequence.abs_diff(base.sequence()) as usize;
        (self.indexer.as_ref())
            .filter(|it| head.sequence > 0 && it.may_try(changes) && source.may_write())
    }

    /// The folder's content as of a moment ago, or with `must_look` as of now.
    fn base(&self, must_look: bool) -> View {
        let mut known = self.known();
        let Some(indexer) = &self.indexer else { return known.base.clone() };
        let jobs = indexer.jobs_done();
        let is_recent = |(time, then): (Instant, u64)| then == jobs && time.elapsed() < LOOK_EVERY;
        if must_look || !known.looked_at.is_some_and(is_recent) {
            known.looked_at = Some((Instant::now(), jobs));
            let manifest = indexer.folder.manifest_head();
            if manifest != known.manifest {
                let base = match indexer.folder.read(&known.base).inspect_err(|it| indexer.note(it))
                {
                    // Such as a lack of descriptors, which may pass.
                    Err(Error::Io { .. }) => return known.base.clone(),
                    loaded => loaded.ok().flatten().unwrap_or_else(|| self.empty.clone()),
                };
                (known.manifest, known.is_damaged) = (manifest, false);
                known.rebase(base);
            }
        }
        known.base.clone()
    }

    fn is_damaged(&self) -> bool {
        self.base(true);
        self.known().is_damaged
    }

    /// Forgets the views, and the folder too unless the damage can have been in an older one.
    fn distrust(&self, failed: Option<View>) {
        let mut known = self.known();
        let mut views = [failed, known.latest.take()].into_iter().flatten();
        if views.all(|view| view.generation == known.base.generation) {
            known.is_damaged = true;
            known.rebase(self.empty.clone());
            self.indexer.iter().for_each(|indexer| indexer.hurry());
        }
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Known {
    fn rebase(&mut self, base: View) {
        self.base = View { generation: self.base.generation + 1, ..base };
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        self.indexer.iter().for_each(|indexer| indexer.close());
    }
}

/// What is wrong with the elements of a sound `vector`, if it is to be stored under `schema`.
pub fn check_elements(schema: &Schema, vector: &[f32]) -> Result<(), String> {
    validate::elements(schema, vector)
}

/// What is wrong with `vector`, as a query of `schema`.
pub fn check_vector(schema: &Schema, vector: &[f32]) -> Result<(), String> {
    validate::vector(schema, vector).map(drop)
}

/// The distance that a store of `schema` would report between two vectors, or what is wrong with one.
pub fn distance(schema: &Schema, query: &[f32], vector: &[f32]) -> Result<f64, String> {
    let square = validate::vector(schema, query)?;
    check_vector(schema, vector)?;
    Ok(Isa::best().distance(schema.metric.kind(), query, square, vector))
}
