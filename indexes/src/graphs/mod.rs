//! Proximity graphs, and the beam search and pruning that they share.

mod beam;
mod pool;
pub(crate) mod tuned;
mod visited;

pub(crate) use tuned::GraphScratch;
