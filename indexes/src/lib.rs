//! The mathematics of kithdb: quantisers and the index kinds.
//!
//! An index proposes rows and the engine verifies them; [`Method`] and [`Index`] are that contract.
//! This crate opens no file. It reads [`Points`], and writes to a section sink.

// The shared modules have parts that only the kinds of the study use.
#![cfg_attr(not(feature = "study"), allow(dead_code, unused_imports))]

mod bank;
#[cfg(feature = "study")]
mod buckets;
mod buffer;
mod claiming;
pub mod codes;
#[cfg(test)]
mod conformance;
mod error;
mod flat;
mod graphs;
mod index;
mod kmeans;
#[cfg(feature = "study")]
mod learned;
mod linalg;
pub mod logistic;
pub mod lsh;
mod points;
mod progress;
mod registry;
mod signs;
mod space;
mod spec;
#[cfg(test)]
mod testing;
pub mod text;
#[cfg(feature = "study")]
mod trees;
#[cfg(feature = "study")]
mod visited;

pub use error::{Error, Result};
pub use index::{
    Account, Base, Build, Guarantee, Haste, Index, Judge, Method, Probe, Proposal, Proposed,
    Request, Resumable, Scratch,
};
pub use kithdb_kernels as kernels;
pub use points::{Eligible, PointCheck, Points, Shape, is_normalised, to_point};
pub use progress::{Cancelled, Progress, Status};
pub use signs::{Checkpoint, Signs};
pub use spec::{IndexSpec, Kind, Parameter, SpecError, Values};
