//! What the whole-system tests share: a plain model of a store, seeded data, scripted writers,
//! and a simulated disk.

pub mod crash;
pub mod data;
pub mod disk;
pub mod folder;
pub mod forge;
pub mod fuzz;
pub mod host;
pub mod model;
pub mod script;
pub mod waiting;
pub mod words;

/// The Rust programs in the README and the manual are compiled and run as tests.
#[cfg(doctest)]
mod documents {
    #[doc = include_str!("../../README.md")]
    struct Readme;

    #[doc = include_str!("../../docs/filters.md")]
    struct Filters;
}
