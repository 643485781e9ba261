//! Proximity graphs, and the beam search and pruning that they share.

mod adjacency;
mod beam;
#[cfg(feature = "study")]
pub(crate) mod classic;
mod gate;
mod link;
mod pool;
mod recent;
mod trace;
pub(crate) mod tuned;
