//! The write-ahead log: a store's own implementation of [`Backing`](crate::Backing).

mod replay;
mod scan;
mod writer;

pub use replay::{Position, Replay};
pub use scan::{Commit, Scan, Step};
pub use writer::Wal;
