//! The bytes of a kithdb store: page files, log records and the manifest.
//!
//! This crate encodes, decodes and validates; it opens no file. `SPEC.md` describes the same
//! formats in prose. Decoders trust nothing: every length is bounded before it is used, even under
//! a good checksum.

#[cfg(target_endian = "big")]
compile_error!("kithdb reads little-endian arrays in place and needs a little-endian target");

pub mod batch;
mod budget;
pub mod columns;
mod cursor;
mod error;
pub mod host;
mod key;
pub mod label;
pub mod manifest;
pub mod memory;
mod names;
mod packing;
pub mod page;
pub mod records;
mod row_set;
mod schema;
mod version;
pub mod wal;

pub use budget::{MemoryBudget, Spool};
pub use error::{FormatError, Result};
pub use key::{Key, KeyRef};
pub use names::{FileKind, FileName, LOCK_FILE, MANIFEST_FILE, StoreId};
pub use packing::Packing;
pub use row_set::{RowSet, set_bits};
pub use schema::{BadPacking, Dtype, KeyType, Metric, MetricKind, Schema, UnknownName, limits};
pub use version::{
    BITS, BYTES, FEATURES, FORMAT_VERSION, Features, LONG_TEXTS, PROPERTIES, SEEDS, TEXT_INDEXES,
    Versions,
};
