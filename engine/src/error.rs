use std::any::Any;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use kithdb_formats::{FormatError, Key, LOCK_FILE};
use kithdb_recovery::fs::{is_shared, lock_holder};
use kithdb_recovery::sharing::{Role, Stall};

/// The result of any call on a store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Everything that can go wrong. Each message names the cause and the way out.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A record cannot be stored. Nothing of its batch was written.
    #[error("row {row} (key {}): {problem}", quoted(key))]
    InvalidRecord {
        /// Its position in the batch or import, from 0.
        row: usize,
        /// Its key.
        key: Key,
        /// What is wrong with it.
        problem: String,
    },
    /// A query cannot be answered.
    #[error("query {query}: {problem}")]
    #[non_exhaustive]
    InvalidQuery {
        /// Its position among the queries, from 0.
        query: usize,
        /// What is wrong with it.
        problem: String,
    },
    /// Some other argument is out of range or makes no sense. Where it is at odds with what the store
    /// holds, [`conflict`](Self::conflict) says how.
    #[error("{0}")]
    InvalidArgument(String),
    /// Nothing exists at the path.
    #[error("there is no store at {}; check the path, or create one", .0.display())]
    NotFound(PathBuf),
    /// Something exists at the path, but it is no store.
    #[error("{} is not a kithdb store (a folder with a MANIFEST); check the path", .0.display())]
    NotAStore(PathBuf),
    /// Creating a store would overwrite something.
    #[error("{} already exists and is not an empty folder; open it or choose another path", .0.display())]
    AlreadyExists(PathBuf),
    /// Another writer, in this process or another, has the store open. [`holder`](Self::holder) says which.
    #[error("{} is locked by {}", .0.display(), holder_and_advice(&.0.join(LOCK_FILE)))]
    Locked(PathBuf),
    /// Another writer of a shared store has kept others waiting for longer than the
    /// [`timeout`](crate::Options::timeout). Nothing was written, and the call can be tried again.
    #[error("{} is held up by process {holder}, which has been {doing} for {:.1} s with no sign of progress; continue or end that process, or pass a longer timeout", path.display(), waited.as_secs_f64())]
    #[non_exhaustive]
    Stalled {
        /// The store.
        path: PathBuf,
        /// The id of that process.
        holder: u32,
        /// `committing`, `sealing` or `merging`.
        doing: &'static str,
        /// How long it was waited for.
        waited: Duration,
    },
    /// The store's folder was removed, emptied or overwritten while this writer had it open. The writer
    /// changes nothing there any more. It can still be read, as the store was.
    #[error("the store at {} was removed or replaced while it was open ({cause}); this handle takes no more writes, so open or create it again", path.display())]
    #[non_exhaustive]
    Removed {
        /// Where the store was.
        path: PathBuf,
        /// How that showed.
        cause: &'static str,
    },
    /// The store was opened read-only.
    #[error("the store was opened read-only; open it for writing to change it")]
    ReadOnly,
    /// The store is only an index of records that a [host](crate::host) keeps.
    #[error(
        "{} is the index of the collection {collection:?} in a host database; change it through the host, and compact or repair it with `kithdb-rocksdb` or the SQL functions",
        path.display()
    )]
    #[non_exhaustive]
    Hosted {
        /// The index folder.
        path: PathBuf,
        /// The name of the collection.
        collection: String,
    },
    /// A [host](crate::host) has committed a change, and its index could not take it in.
    #[error("the change is committed, but cannot be searched yet ({0}); refresh the collection")]
    NotYetSearchable(Box<Error>),
    /// A process made by `fork` tried to write through its parent's handle.
    #[error(
        "this handle was inherited by fork and cannot write; write from the parent process, or open the store as shared"
    )]
    Forked,
    /// Stored bytes are damaged. They were not used for any answer.
    #[error("{} is damaged at byte {offset}: {problem}; run `kithdb fsck` on the store to see what can be saved", file.display())]
    #[non_exhaustive]
    Corrupt {
        /// The damaged file.
        file: PathBuf,
        /// Where the damaged page, record or field starts.
        offset: u64,
        /// What was expected there.
        problem: String,
    },
    /// A later release wrote the store. Nothing was changed.
    #[error(
        "{} needs {}; upgrade kithdb",
        file.display(),
        lacking(*found, *supported, features)
    )]
    #[non_exhaustive]
    UnsupportedVersion {
        /// The file that is too new.
        file: PathBuf,
        /// The version it needs.
        found: u32,
        /// The newest version that this release knows.
        supported: u32,
        /// The features of the format that it uses and this release does not know.
        features: Vec<String>,
    },
    /// The disk or the quota is full. Earlier commits are intact.
    #[error("no space left for {}{}; free some and try again", path.display(), shortfall(*missing_bytes))]
    #[non_exhaustive]
    OutOfSpace {
        /// The file being written, or the store.
        path: PathBuf,
        /// How much more is needed, if that was known beforehand.
        missing_bytes: Option<u64>,
    },
    /// The operating system refused some other call.
    #[error("cannot {action} {}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// On which file.
        path: PathBuf,
        /// The refusal.
        cause: Arc<io::Error>,
    },
    /// A write failed where it may or may not have reached the disk. After reopening, the change is
    /// there whole or not at all. Until then the store can be read but not written.
    #[error("the outcome of the write is unknown ({0}); reopen the store to see if it was kept")]
    OutcomeUnknown(Box<Error>),
    /// An earlier write had an unknown outcome.
    #[error("the store takes no writes after an earlier failure ({0}); reopen it")]
    Poisoned(String),
    /// A bug in kithdb ended a piece of work, which changed nothing. The store can be used as before.
    #[error("a bug in kithdb stopped the work ({0}); nothing was lost, and please report this")]
    Panicked(String),
    /// The work was stopped through its [`Progress`](crate::Progress). Nothing was lost.
    #[error("cancelled")]
    Cancelled,
}

/// How an [`Error::InvalidArgument`] is at odds with the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Conflict {
    /// The store has no index of that name.
    NoSuchIndex,
    /// It has one already.
    IndexExists,
    /// Its only index cannot be dropped.
    OnlyIndex,
    /// It has another schema.
    OtherSchema,
    /// The path of a read-only store now leads to another store.
    OtherStore,
    /// Stores that are to be merged share a key, and [`Keep`](crate::Keep) was not given.
    KeyInSeveralStores,
    /// A record has changed since a change of its metadata, or a delete by filter, was staged.
    RecordChanged,
}

impl Conflict {
    const ALL: [Self; 7] = [
        Self::NoSuchIndex,
        Self::IndexExists,
        Self::OnlyIndex,
        Self::OtherSchema,
        Self::OtherStore,
        Self::KeyInSeveralStores,
        Self::RecordChanged,
    ];

    /// Programs match these errors as `InvalidArgument(text)`, so the text has to carry the conflict.
    fn opening_words(self) -> &'static str {
        match self {
            Self::NoSuchIndex => "the store has no index ",
            Self::IndexExists => "the store already has an index ",
            Self::OnlyIndex => "the store's only index ",
            Self::OtherSchema => "the schemas differ: ",
            Self::OtherStore => "another store ",
            Self::KeyInSeveralStores => "more than one of the stores ",
            Self::RecordChanged => "another commit has changed the record ",
        }
    }

    pub(crate) fn error(self, rest: fmt::Arguments<'_>) -> Error {
        Error::InvalidArgument(format!("{}{rest}", self.opening_words()))
    }
}

impl Error {
    /// For an [`InvalidArgument`](Self::InvalidArgument) that would suit another store, what is at odds.
    pub fn conflict(&self) -> Option<Conflict> {
        let Self::InvalidArgument(text) = self else { return None };
        Conflict::ALL.into_iter().find(|conflict| text.starts_with(conflict.opening_words()))
    }

    /// For [`Locked`](Self::Locked) and [`Stalled`](Self::Stalled), the id of the process that holds the
    /// lock, if that can be told.
    pub fn holder(&self) -> Option<u32> {
        match self {
            Self::Locked(path) => lock_holder(&path.join(LOCK_FILE)),
            Self::Stalled { holder, .. } => Some(*holder),
            _ => None,
        }
    }

    /// Whether the caller's arguments are at fault, and not the store or the machine.
    pub fn is_invalid_input(&self) -> bool {
        matches!(
            self,
            Self::InvalidRecord { .. } | Self::InvalidQuery { .. } | Self::InvalidArgument(_)
        )
    }

    pub(crate) fn panicked(cause: &(dyn Any + Send)) -> Self {
        let text = cause.downcast_ref::<String>().map(String::as_str);
        Self::Panicked(text.or(cause.downcast_ref().copied()).unwrap_or("a panic").to_owned())
    }

    pub(crate) fn io(action: &'static str, path: &Path, cause: impl Into<Arc<io::Error>>) -> Self {
        let (path, cause) = (path.to_owned(), cause.into());
        if let Some(own) =
            cause.get_ref().and_then(|it| it.downcast_ref::<kithdb_recovery::Error>())
        {
            return own.clone().into();
        }
        match cause.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::OutOfSpace { path, missing_bytes: None }
            }
            // The system's own refusal, as of a mapping, does not name the way out.
            io::ErrorKind::OutOfMemory if cause.raw_os_error().is_some() => {
                let advice = "the process needs more memory; raise its limit (ulimit -v or -d)";
                let cause = io::Error::new(cause.kind(), format!("{cause}; {advice}"));
                Self::Io { action, path, cause: Arc::new(cause) }
            }
            _ => Self::Io { action, path, cause },
        }
    }

    /// The failure of a computation that was writing to `path`.
    pub(crate) fn building(path: &Path, error: kithdb_indexes::Error) -> Self {
        match error {
            kithdb_indexes::Error::Format(error) => error.into(),
            kithdb_indexes::Error::Io(cause) => Self::io("write", path, cause),
            kithdb_indexes::Error::Cancelled => Self::Cancelled,
        }
    }
}

fn holder_and_advice(lock_file: &Path) -> String {
    let wait = "close that one, wait for it with a timeout, or open the store read-only \
        (it is exclusive; for several writers, each must open the store as shared)";
    match lock_holder(lock_file) {
        Some(id) if is_shared(lock_file) => {
            format!(
                "writers that have it open as shared, such as process {id}; open it as shared too, or close them all for exclusive use"
            )
        }
        Some(id) if id == std::process::id() => {
            format!(
                "another writer in this process ({id}); use that handle or close it, or open the store read-only (it is exclusive, and not shared)"
            )
        }
        Some(id) => format!("another writer, process {id}; {wait}"),
        None => format!("another writer; {wait}"),
    }
}

fn lacking(found: u32, supported: u32, features: &[String]) -> String {
    match features {
        [] => format!("format version {found}, and this kithdb knows version {supported}"),
        _ => format!(
            "format version {found} with the features {features:?}, which this kithdb does not know"
        ),
    }
}

fn shortfall(bytes: Option<u64>) -> String {
    bytes.map_or_else(String::new, |bytes| {
        format!(" ({} MB more are needed)", bytes.div_ceil(1_000_000))
    })
}

/// A key for a message: short, and with no control characters.
pub(crate) fn quoted(key: &Key) -> String {
    match key {
        Key::Int(key) => key.to_string(),
        Key::Str(key) => match key.char_indices().nth(60) {
            Some((end, _)) => format!("{:?}...", &key[..end]),
            None => format!("{key:?}"),
        },
    }
}

impl From<FormatError> for Error {
    fn from(error: FormatError) -> Self {
        match error {
            FormatError::Corrupt { file, offset, problem } => {
                Self::Corrupt { file, offset, problem }
            }
            FormatError::Unsupported { file, found, supported, features } => {
                Self::UnsupportedVersion { file, found, supported, features }
            }
        }
    }
}

impl From<kithdb_recovery::Error> for Error {
    fn from(error: kithdb_recovery::Error) -> Self {
        use kithdb_recovery::Error as Low;
        match error {
            Low::Io { action, path, source } => Self::io(action, &path, source),
            Low::Format(error) => error.into(),
            Low::NotFound(path) => Self::NotFound(path),
            Low::NotAStore(path) => Self::NotAStore(path),
            Low::AlreadyExists(path) => Self::AlreadyExists(path),
            Low::Locked(path) => Self::Locked(path),
            Low::Stalled(path, Stall { role, holder, waited }) => {
                let doing = match role {
                    Role::Commit => "committing",
                    Role::Seal => "sealing",
                    Role::Merge => "merging",
                };
                Self::Stalled { path, holder, doing, waited }
            }
            Low::Removed(path, cause) => Self::Removed { path, cause },
            Low::NoSpace(path, bytes) => Self::OutOfSpace { path, missing_bytes: Some(bytes) },
            Low::Hosted(path, collection) => Self::Hosted { path, collection },
            Low::OutcomeUnknown(cause) => Self::OutcomeUnknown(Box::new((*cause).into())),
            Low::Poisoned(cause) => Self::Poisoned(cause),
        }
    }
}

impl From<kithdb_indexes::Cancelled> for Error {
    fn from(_: kithdb_indexes::Cancelled) -> Self {
        Self::Cancelled
    }
}

impl From<crate::UnknownName> for Error {
    fn from(error: crate::UnknownName) -> Self {
        Self::InvalidArgument(error.to_string())
    }
}

impl From<crate::BadPacking> for Error {
    fn from(error: crate::BadPacking) -> Self {
        Self::InvalidArgument(error.to_string())
    }
}

impl From<crate::SpecError> for Error {
    fn from(error: crate::SpecError) -> Self {
        Self::InvalidArgument(error.to_string())
    }
}
