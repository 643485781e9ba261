//! How a kithdb store survives a crash: file access, the writer's lock, atomic publishing, the
//! write-ahead log and its replay.
//!
//! A [`Location`] is a path, and leads to a [`Directory`], through which anyone may read the store. The
//! one process that writes also holds the [`Ledger`], makes new files in a [`Staging`] area, and keeps
//! its manifests in step with a [`Backing`]. Several processes can take turns at that; see [`sharing`].

mod backing;
mod destroy;
mod directory;
mod error;
mod examine;
pub mod fs;
mod ledger;
mod lock;
mod protocol;
pub mod sharing;
mod staging;
pub mod wal;

pub use backing::Backing;
pub use directory::{Capture, Captured, Directory, Location, ManifestHead};
pub use error::{Error, IoContext, Result};
pub use examine::{Examined, Flaw};
pub use ledger::Ledger;
pub use lock::Lock;
pub use staging::{Draft, Garbage, Staging};
pub use wal::Commit;
