//! Reading a store that another process may be writing.

use std::sync::Arc;

use kithdb_formats::manifest::Manifest;
use kithdb_recovery::Directory;
use kithdb_recovery::wal::{Position, Replay};

use super::State;
use crate::error::Conflict;
use crate::{Error, Result};

/// How far a read-only store has followed its writer.
pub(crate) struct Followed {
    manifest: Manifest,
    position: Position,
}

impl State {
    /// The present state of a store, read with no lock. It builds on one that was read before, if `known`.
    pub fn read(directory: &Directory, known: Option<&Self>) -> Result<Self> {
        directory.with_stable_manifest(|manifest| Self::follow(directory, manifest, known))
    }

    /// The same, from `manifest` on.
    pub fn follow(
        directory: &Directory,
        manifest: &Manifest,
        known: Option<&Self>,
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
        // Every file is opened before the slow part, so that the writer has little time to remove one.
        let logs = Replay::open(directory, manifest)?;
        let (start, mut state) = match known {
            Some((known, state)) if known.manifest == *manifest => (known.position, state.clone()),
            _ => {
                let open = known.map_or(&[][..], |(_, state)| &state.segments);
                (Position::start(manifest), State::load(directory, manifest, open)?)
            }
        };
        let position = logs.run(start, |commit| state.replay(&commit))?;
        state.torn_bytes = position.torn_bytes;
        state.followed = Some(Arc::new(Followed { manifest: manifest.clone(), position }));
        Ok(state)
    }
}
