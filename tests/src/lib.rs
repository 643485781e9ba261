//! What the whole-system tests share: a plain model of a store, seeded data, and scripted writers.

pub mod data;
pub mod folder;
pub mod model;
pub mod script;
