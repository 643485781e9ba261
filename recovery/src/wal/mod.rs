//! The write-ahead log: a store's own implementation of [`Log`](crate::Log).

mod replay;
mod scan;
mod writer;

pub use replay::{Position, Replay};
pub use scan::{Scan, Step};
pub use writer::Wal;
