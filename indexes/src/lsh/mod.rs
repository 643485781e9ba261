//! Locality-sensitive hashing: methods whose guarantees do not depend on the data.

mod srs_sketch;

pub use srs_sketch::{Projector, Sketch, SketchBlock, Stretch};
