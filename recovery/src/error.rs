use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kithdb_formats::FormatError;

use crate::protocol::Stall;

/// The result of touching a store's files.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What can go wrong with a store's files. The engine turns these into messages for users.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The operating system refused a call.
    #[error("cannot {action} {}: {source}", path.display())]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// On which file.
        path: PathBuf,
        /// The refusal.
        source: Arc<io::Error>,
    },
    /// A file is damaged or too new.
    #[error(transparent)]
    Format(#[from] FormatError),
    /// Nothing exists at the path.
    #[error("{} does not exist", .0.display())]
    NotFound(PathBuf),
    /// Something exists at the path, but it is no store.
    #[error("{} is not a store", .0.display())]
    NotAStore(PathBuf),
    /// A new store would overwrite something.
    #[error("{} already exists", .0.display())]
    AlreadyExists(PathBuf),
    /// Another writer holds the store.
    #[error("{} is locked", .0.display())]
    Locked(PathBuf),
    /// Another writer of a shared store has kept a role for too long.
    #[error("{} is held up by another writer", .0.display())]
    Stalled(PathBuf, Stall),
    /// The writer's folder no longer holds the store that it locked, for the reason given.
    #[error("{} was removed or replaced while it was open ({})", .0.display(), .1)]
    Removed(PathBuf, &'static str),
    /// A write was not tried, as the disk lacks so many bytes for it.
    #[error("{} needs {} more bytes", .0.display(), .1)]
    NoSpace(PathBuf, u64),
    /// The store is an index of a collection, named here, that a host keeps.
    #[error("{} belongs to a host", .0.display())]
    Hosted(PathBuf, String),
    /// A write failed at a point where it may or may not have reached the disk.
    #[error("the outcome is unknown: {0}")]
    OutcomeUnknown(Box<Error>),
    /// An earlier write had an unknown outcome, for the reason given.
    #[error("poisoned by an earlier failure: {0}")]
    Poisoned(String),
}

impl Error {
    /// Whether this system, or this file system, cannot do what was asked at all.
    pub fn is_unsupported(&self) -> bool {
        matches!(self, Self::Io { source, .. } if source.kind() == io::ErrorKind::Unsupported)
    }
}

/// Names the file and the action in an I/O error.
pub trait IoContext<T> {
    /// Reads as "cannot `action` `path`".
    fn cannot(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn cannot(self, action: &'static str, path: &Path) -> Result<T> {
        // A writer that refuses on our own account wraps its reason.
        self.map_err(|source| {
            source.downcast().unwrap_or_else(|source| Error::Io {
                action,
                path: path.to_owned(),
                source: Arc::new(source),
            })
        })
    }
}
