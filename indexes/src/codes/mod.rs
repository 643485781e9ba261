//! One-byte codes of a segment's points, each with a bound on its error.
//!
//! They make exact search cheap. By the triangle inequality a row's true distance lies within the
//! error of its code's distance, which rules out nearly every row without reading its vector.
//! Most are ruled out by the first four bits of each byte, which are stored apart.
//!
//! Vectors of bytes or bits are their own codes, and are read from the records.
//!
//! Where a search may miss a few neighbours, a [`Sweep`] spares it most of the codes too.

mod block;
mod encode;
mod file;
mod halves;
mod heads;
mod packed;
mod packed_bounds;
mod scan;
mod screen;
mod sieve;
mod sweep;
#[cfg(test)]
mod tests;

pub(crate) use encode::{Bound, ByteCode, round_to_byte};
pub use file::Codes;
pub use heads::{HeadScanner, Heads};
pub(crate) use packed::push_bits;
pub use packed_bounds::PackedBounds;
pub use scan::{Scanned, Scanner};
pub(crate) use sieve::SPHERE_ROUNDING;
pub use sieve::{Candidate, Sieve};
pub use sweep::{Sweep, Sweeper, Swept};
