use std::io;

use kithdb_formats::FormatError;

/// The result of building or searching an index.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a build stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// What it read is damaged.
    #[error(transparent)]
    Format(#[from] FormatError),
    /// The sink refused a write, or memory ran out.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Its [`Progress`](crate::Progress) was cancelled.
    #[error("cancelled")]
    Cancelled,
}

impl From<crate::Cancelled> for Error {
    fn from(_: crate::Cancelled) -> Self {
        Self::Cancelled
    }
}
