//! The paper's proximity graphs.
//!
//! They store edges and nothing else, and measure on the segment's own codes. So a node of a full
//! graph is simply a row; only the upper [`levels`] of `hnsw` and `rct` have numbers of their own.

mod controls;
mod descent;
mod diversify;
mod dpg;
mod groups;
mod hnsw;
mod kgraph;
mod levels;
mod lists;
mod measure;
mod nearest;
mod rct;
mod sw;
#[cfg(test)]
mod tests;
mod walk;

use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[kgraph::KIND, dpg::KIND, sw::KIND, hnsw::KIND, rct::KIND];
