//! The mathematics of kithdb: distance kernels, quantisers and the index kinds.
//!
//! An index proposes rows and the engine verifies them; [`Method`] and [`Index`] are that contract.
//! This crate opens no file. It reads [`Points`], and writes to a section sink.

mod buffer;
pub mod codes;
mod error;
mod flat;
mod graphs;
mod index;
pub mod kernels;
mod linalg;
pub mod lsh;
mod points;
mod progress;
mod spec;
#[cfg(test)]
mod testing;

pub use error::{Error, Result};
pub use index::{
    Base, Build, Eligible, Index, Method, PointCheck, Probe, Proposal, Request, Scratch,
};
pub use points::{Points, Shape, to_point};
pub use progress::{Cancelled, Progress, Status};
pub use spec::{IndexSpec, SpecError};
