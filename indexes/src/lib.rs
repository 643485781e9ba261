//! The mathematics of kithdb: quantisers and the index kinds.
//!
//! An index proposes rows and the engine verifies them; [`Method`] and [`Index`] are that contract.
//! This crate opens no file. It reads [`Points`], and writes to a section sink.

mod bank;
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
mod trees;
mod visited;

pub use error::{Error, Result};
pub use index::{
    Account, Base, Build, Eligible, Guarantee, Haste, Index, Method, PointCheck, Probe, Proposal,
    Proposed, Request, Scratch,
};
pub use kithdb_kernels as kernels;
pub use points::{Points, Shape, is_normalised, to_point};
pub use progress::{Cancelled, Progress, Status};
pub use signs::{Checkpoint, Judge, Resumable, Signs};
pub use spec::{IndexSpec, Kind, Parameter, SpecError, Values};
