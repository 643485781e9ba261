//! Reading a store that another process may be writing.

use kithdb_formats::manifest::Manifest;
use kithdb_recovery::Directory;
use kithdb_recovery::wal::{Position, Replay};

use super::State;
use crate::{Error, Result};

/// How far a read-only store has followed its writer.
pub(crate) struct Follower {
    manifest: Manifest,
    position: Position,
}

impl Follower {
    pub fn open(directory: &Directory) -> Result<(Self, State)> {
        directory.with_stable_manifest(|manifest| Self::read(directory, manifest, None))
    }

    /// The store's present state, given the one that this follower last returned.
    pub fn catch_up(&mut self, directory: &Directory, known: &State) -> Result<State> {
        let (next, state) = directory.with_stable_manifest(|manifest| {
            if manifest.store != self.manifest.store {
                let path = directory.path().display();
                let problem = format!("{path} now holds another store; open it again");
                return Err(Error::InvalidArgument(problem));
            }
            Self::read(directory, manifest, Some((self, known)))
        })?;
        *self = next;
        Ok(state)
    }

    fn read(
        directory: &Directory,
        manifest: &Manifest,
        known: Option<(&Self, &State)>,
    ) -> Result<(Self, State)> {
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
        Ok((Self { manifest: manifest.clone(), position }, state))
    }
}
