//! Formats that hold their numbers packed, row after row.

pub mod bin;
mod bundle;
mod element;
mod matrix;
pub mod npy;
pub mod npz;
pub mod safetensors;
pub mod vecs;

pub use self::element::{Element, narrow};
