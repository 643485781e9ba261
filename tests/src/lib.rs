//! What the whole-system tests share: a plain model of a store, seeded data, scripted writers,
//! and a simulated disk.

pub mod crash;
pub mod data;
pub mod disk;
pub mod folder;
pub mod forge;
pub mod fuzz;
pub mod model;
pub mod script;
