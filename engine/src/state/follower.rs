//! Reading a store that other processes may be writing, with no lock.
//!
//! It shows every commit that has been acknowledged, and none that is not durable. The writers' marks
//! say how far that is. Where nobody posts any, it reads to the end and syncs what it has read.

use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};
use kithdb_recovery::sharing::{Marks, MarksReader};
use kithdb_recovery::{Directory, Location};

use super::{Followed, Reach, State};
use crate::Result;

pub(crate) struct Follower {
    source: Source,
    /// Only a writer that does not sync its own commits shows those of others before they are durable.
    shows_unsynced: bool,
    watched: ArcSwapOption<(Arc<Directory>, MarksReader)>,
}

enum Source {
    /// Whatever is there, once the writers of the folder that was there have gone.
    Path(Location),
    Folder(Arc<Directory>),
}

impl Follower {
    pub fn of_path(location: &Location) -> Self {
        Self { source: Source::Path(location.clone()), shows_unsynced: false, watched: None.into() }
    }

    pub fn of_folder(directory: &Arc<Directory>, shows_unsynced: bool) -> Self {
        Self { source: Source::Folder(Arc::clone(directory)), shows_unsynced, watched: None.into() }
    }

    /// Whether there is surely nothing new to show. It takes a few system calls.
    pub fn is_current(&self, state: &State) -> bool {
        let Some(known) = state.followed.as_deref() else { return false };
        match self.watched.load().as_deref().and_then(|(_, board)| board.marks()) {
            Some(marks) => has_manifest(known, &marks) && marks.acknowledged <= state.sequence(),
            None => known.head.is_some() && self.is_unchanged(known).unwrap_or(false),
        }
    }

    fn is_unchanged(&self, known: &Followed) -> Result<bool> {
        let directory = self.directory()?;
        Ok(directory.manifest_head()? == known.head
            && known.position.is_at_end(&directory, &known.manifest)?)
    }

    /// Brings `shown` up to date.
    pub fn refresh(&self, shown: &ArcSwap<State>) -> Result<()> {
        // With no lock, which a fork could leave held. Of two at once, the loser reads on from the winner.
        loop {
            let known = shown.load_full();
            if self.is_current(&known) {
                return Ok(());
            }
            let next = Arc::new(self.read(Some(&known))?);
            if Arc::ptr_eq(&shown.compare_and_swap(&known, next), &known) {
                return Ok(());
            }
        }
    }

    /// The present state. It builds on one that was read before, if `known`.
    pub fn read(&self, known: Option<&State>) -> Result<State> {
        if let Some(state) = known.and_then(|known| self.read_new_commits(known)) {
            return Ok(state);
        }
        let is_live = |it: &Arc<(Arc<Directory>, MarksReader)>| it.1.marks().is_some();
        let mut watched = self.watched.load_full().filter(is_live);
        let directory =
            watched.as_ref().map_or_else(|| self.directory(), |it| Ok(Arc::clone(&it.0)))?;
        if watched.is_none() {
            watched = MarksReader::watch(&directory)
                .map(|board| Arc::new((Arc::clone(&directory), board)));
            self.watched.store(watched.clone());
        }
        let board = watched.as_deref().map(|(_, board)| board);
        // Before the manifest, which is then that of these marks or a later one.
        let before = board.and_then(MarksReader::marks);
        let head = if before.is_none() { directory.manifest_head().unwrap_or(None) } else { None };
        directory.with_stable_manifest(|manifest| {
            let marks =
                before.and_then(|before| board?.marks().filter(|it| it.epoch == before.epoch));
            let reach =
                before.filter(|_| marks.is_some()).map_or(Reach { head, ..Reach::END }, reach_of);
            let state = State::follow(&directory, manifest, known, reach)?;
            let is_new = known
                .and_then(|it| it.followed.as_ref())
                .is_none_or(|it| *it.manifest != *manifest);
            let is_in_doubt = match marks {
                Some(marks) => marks.generation < manifest.generation,
                None => board.is_some_and(MarksReader::is_in_use),
            };
            if is_new && is_in_doubt {
                heed(directory.sync_for_reader(None), marks)?;
            }
            self.make_durable(&directory, state, known, marks)
        })
    }

    /// The usual case, in which the manifest is the same. After a failure the long way is taken.
    fn read_new_commits(&self, known: &State) -> Option<State> {
        let (watched, followed) = (self.watched.load_full()?, known.followed.as_deref()?);
        let (directory, board) = &*watched;
        let marks = board.marks().filter(|marks| has_manifest(followed, marks))?;
        let state =
            State::follow(directory, &followed.manifest, Some(known), reach_of(marks)).ok()?;
        self.make_durable(directory, state, Some(known), Some(marks)).ok()
    }

    fn make_durable(
        &self,
        directory: &Directory,
        state: State,
        known: Option<&State>,
        marks: Option<Marks>,
    ) -> Result<State> {
        let durable = marks.map_or(0, |it| it.durable).max(known.map_or(0, State::sequence));
        let unsynced =
            state.followed.as_ref().and_then(|it| it.position.unsynced_log(&it.manifest));
        if let Some(log) = unsynced.filter(|_| state.sequence() > durable && !self.shows_unsynced) {
            heed(directory.sync_for_reader(Some(log)), marks)?;
        }
        Ok(state)
    }

    fn directory(&self) -> Result<Arc<Directory>> {
        match &self.source {
            Source::Path(location) => Ok(location.open()?),
            Source::Folder(directory) => Ok(Arc::clone(directory)),
        }
    }
}

/// What a writer has left on a full or failing disk must stay readable.
fn heed(synced: kithdb_recovery::Result<()>, marks: Option<Marks>) -> Result<()> {
    match synced {
        Err(error) if marks.is_none() => {
            tracing::warn!("the last commits may not survive a power cut: {error}");
            Ok(())
        }
        synced => Ok(synced?),
    }
}

fn has_manifest(known: &Followed, marks: &Marks) -> bool {
    known.epoch == Some(marks.epoch) && marks.generation <= known.manifest.generation
}

fn reach_of(marks: Marks) -> Reach {
    Reach { last: marks.acknowledged, epoch: Some(marks.epoch), head: None }
}
