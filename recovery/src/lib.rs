//! How a kithdb store survives a crash: file access, the writer's lock, atomic publishing, the
//! write-ahead log and its replay.
//!
//! Anyone may read a store through its [`Directory`]. The one process that writes also holds the
//! [`Ledger`], makes new files in a [`Staging`] area, and appends commits to a [`Backing`].

mod capture;
mod directory;
mod error;
mod examine;
pub mod fs;
mod ledger;
mod log;
mod staging;
pub mod wal;

pub use capture::{Capture, Captured};
pub use directory::Directory;
pub use error::{Error, IoContext, Result};
pub use examine::{Examined, Flaw};
pub use ledger::Ledger;
pub use log::{Backing, Commit};
pub use staging::{Draft, Staging};
