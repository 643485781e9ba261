//! Bringing a state up to a manifest and its logs, with as little reading as can be.

use std::sync::Arc;

use kithdb_formats::manifest::Manifest;
use kithdb_recovery::wal::{Position, Replay};
use kithdb_recovery::{Directory, ManifestHead};

use super::State;
use crate::error::Conflict;
use crate::{Error, Result};

/// How far a state has followed the files.
#[derive(Clone)]
pub(crate) struct Followed {
    pub manifest: Arc<Manifest>,
    pub position: Position,
    /// That of the writers, if their marks show that the manifest was current at that position.
    pub epoch: Option<u64>,
    /// Without an epoch, the start of the manifest file from just before it was read.
    pub head: ManifestHead,
}

/// How far the logs are to be read.
#[derive(Clone, Copy)]
pub(crate) struct Reach {
    pub last: u64,
    pub epoch: Option<u64>,
    pub head: ManifestHead,
}

impl Reach {
    pub const END: Self = Self { last: u64::MAX, epoch: None, head: None };
}

impl State {
    /// The state of `manifest` and its logs, with a tail for each. It builds on one that is `known`.
    pub fn follow(
        directory: &Directory,
        manifest: &Manifest,
        known: Option<&Self>,
        reach: Reach,
    ) -> Result<Self> {
        let known = known.and_then(|state| Some((state.followed.as_deref()?, state)));
        if known.is_some_and(|(known, _)| known.manifest.store != manifest.store) {
            let path = directory.path().display();
            return Err(Conflict::OtherStore.error(format_args!("is now at {path}; open it again")));
        }
        directory.check_not_foreign(manifest)?;
        if let Some(host) = manifest.host.as_ref().filter(|host| host.token.is_none()) {
            let collection = &host.collection;
            let cause =
                format!("its host has not finished indexing {collection:?}; attach that first");
            return Err(Error::io("read", directory.path(), std::io::Error::other(cause)));
        }
        let same = known.filter(|(known, _)| *known.manifest == *manifest);
        let earlier = known.filter(|(known, _)| {
            let is_same_history = reach.epoch.is_some() && known.epoch == reach.epoch;
            is_same_history && known.position.log_in(manifest).is_some()
        });
        let start = same.or(earlier).map_or(Position::start(manifest), |(known, _)| known.position);
        // Every file is opened before the slow part, so that the writer has little time to remove one.
        let logs = Replay::open(directory, manifest, start)?;
        let open = known.map_or(&[][..], |(_, state)| &state.segments);
        let mut state = match (same, earlier) {
            (Some((_, state)), _) => state.clone(),
            (_, Some((_, state))) => Self::load(directory, manifest, open)?.with_commits_of(state),
            _ => Self::load(directory, manifest, open)?,
        };
        let last = reach.last.max(known.map_or(0, |(_, state)| state.sequence()));
        let position = logs.run(last, |commit| {
            state.end_tail_with_its_log(manifest);
            state.replay(&commit)
        })?;
        state.end_tail_with_its_log(manifest);
        state.torn_bytes = position.torn_bytes;
        let manifest =
            same.map_or_else(|| manifest.clone().into(), |(it, _)| Arc::clone(&it.manifest));
        let Reach { epoch, head, .. } = reach;
        state.followed = Some(Arc::new(Followed { manifest, position, epoch, head }));
        Ok(state)
    }

    /// Takes over what the unsealed commits have done to `earlier`, so that they need not be read again.
    /// A segment that it lacks was published after them all, and has their deletions.
    fn with_commits_of(mut self, earlier: &Self) -> Self {
        let frozen = earlier.frozen_tails().iter().filter(|it| it.sequence > self.sealed_sequence);
        self.tails = frozen.chain([earlier.active_tail()]).cloned().collect();
        for view in &mut self.segments {
            // Rows are never undeleted, so the larger set has the other.
            let before =
                earlier.segments.iter().find(|it| it.segment.has_records_of(&view.segment));
            if let Some(before) = before.filter(|it| it.deleted.len() >= view.deleted.len()) {
                view.deleted = before.deleted.clone();
            }
        }
        self
    }

    fn end_tail_with_its_log(&mut self, manifest: &Manifest) {
        let is_boundary = manifest.logs.iter().any(|log| log.first_sequence == self.sequence() + 1);
        if is_boundary && self.active_tail().log_bytes > 0 {
            self.freeze();
        }
    }
}
