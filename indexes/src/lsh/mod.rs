//! Locality-sensitive hashing: methods whose guarantees do not depend on the data.

mod guarantee;
mod pages;
pub(crate) mod projection;
mod qalsh;
mod srs;
mod srs_sketch;
#[cfg(test)]
mod tests;

pub use srs_sketch::{Projector, Sketch, SketchBlock, Stretch};

use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[srs::KIND, qalsh::KIND];
