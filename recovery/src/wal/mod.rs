//! The write-ahead log: a store's own implementation of [`Backing`](crate::Backing).

mod file;
mod replay;
mod scan;
mod shared;
mod writer;

pub use replay::{Position, Replay};
pub use scan::{Commit, Scan, Step};
pub use shared::SharedWal;
pub use writer::Wal;
