//! Keeping the records in another key-value store, the host, so that they commit with its own data.
//!
//! The host's commit is the only commit point. A store's folder is then only an index, which can
//! always be rebuilt. The crate `kithdb-rocksdb` is such a host; for another, implement [`Log`].
//!
//! Staging a batch gives the host two things to write: the records, and a *note* that lists their
//! keys. The index takes a note in by reading what those keys hold now, so notes can commit in any
//! order and be read twice. A note is removed once the rows that it led to are sealed.
//!
//! Each state of the folder has a random *token*, and the host lists those that suit it. That is how
//! a folder is known to be stale, ahead of its host or another's.

mod attach;
mod backing;
mod collection;
pub(crate) mod compare;
mod entries;
mod log;
mod offline;
mod staged;

pub use self::attach::{Fault, Opening};
pub use self::collection::Collection;
pub use self::compare::{Comparison, Mismatch};
pub use self::entries::collections;
pub use self::log::{Entry, Log, Table, View, Write};
pub use self::offline::{Checkup, Offline};
pub use self::staged::Staged;
