//! What can go wrong. Inside the crate, errors gather their context as [`anyhow`]'s do.

use std::io;

/// The result of an import or an export.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, whose message names the cause and the way out. After it a store or a file is as it was,
/// unless it is [`kithdb::Error::OutcomeUnknown`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store has failed, or the work was cancelled.
    #[error(transparent)]
    Store(#[from] kithdb::Error),
    /// The operating system refused to open, read or write a file.
    #[error("{message}")]
    #[non_exhaustive]
    Io {
        /// What kind of refusal it was.
        kind: io::ErrorKind,
        /// With the file's name.
        message: String,
    },
    /// A file's content, or an option, cannot be used.
    #[error("{0}")]
    Invalid(String),
}

impl From<anyhow::Error> for Error {
    fn from(error: anyhow::Error) -> Self {
        let message = format!("{error:#}");
        let causes = error.chain().filter_map(|cause| {
            match cause.downcast_ref::<csv::Error>().map(csv::Error::kind) {
                Some(csv::ErrorKind::Io(cause)) => Some(cause),
                _ => cause.downcast_ref::<io::Error>(),
            }
        });
        let kind =
            causes.filter(|cause| cause.raw_os_error().is_some()).map(io::Error::kind).next();
        match (error.downcast(), kind) {
            (Ok(error), _) => Self::Store(error),
            (_, Some(kind)) => Self::Io { kind, message },
            (_, None) => Self::Invalid(message),
        }
    }
}
