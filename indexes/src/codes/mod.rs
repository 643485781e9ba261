//! One-byte codes of a segment's points, each with a bound on its error.
//!
//! They make exact search cheap. By the triangle inequality a row's true distance lies within the
//! error of its code's distance, which rules out nearly every row without reading its vector.
//! Most are ruled out by the first four bits of each byte, which are stored apart.

mod block;
mod encode;
mod file;
mod halves;
mod scan;
mod screen;
mod sieve;
#[cfg(test)]
mod tests;

pub(crate) use encode::{Bound, ByteCode, round_to_byte};
pub use file::Codes;
pub use scan::{Scanned, Scanner};
pub(crate) use sieve::SPHERE_ROUNDING;
pub use sieve::{Candidate, Sieve};
