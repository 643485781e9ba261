//! Locality-sensitive hashing: methods whose guarantees do not depend on the data.

mod srs_sketch;

pub use srs_sketch::{Projector, Sketch, SketchBlock, Stretch};

use crate::spec::Kind;

pub(crate) const KINDS: &[Kind] = &[];
