//! Locality-sensitive hashing: methods whose guarantees do not depend on the data.

#[cfg(feature = "study")]
mod collisions;
#[cfg(feature = "study")]
mod guarantee;
#[cfg(feature = "study")]
mod pages;
pub(crate) mod projection;
#[cfg(feature = "study")]
mod qalsh;
#[cfg(feature = "study")]
mod shortlist;
#[cfg(feature = "study")]
mod srs;
mod srs_sketch;
#[cfg(test)]
mod tests;

#[cfg(feature = "study")]
pub(crate) use collisions::Collisions;
#[cfg(feature = "study")]
pub(crate) use shortlist::{Ranked, Shortlist, is_over_budget};
pub use srs_sketch::{Projector, Sketch, SketchBlock, Stretch};

#[cfg(feature = "study")]
pub(crate) const KINDS: &[crate::Kind] = &[srs::KIND, qalsh::KIND];
