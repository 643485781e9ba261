//! Locality-sensitive hashing: methods whose guarantees do not depend on the data.

pub(crate) mod projection;
mod qalsh;
mod srs;
mod srs_sketch;

pub use srs_sketch::{Projector, Sketch, SketchBlock, Stretch};

use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[srs::KIND, qalsh::KIND];
