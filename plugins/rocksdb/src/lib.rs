//! kithdb inside RocksDB: vectors that commit with the application's own rows.
//!
//! ```
//! use std::sync::Arc;
//!
//! use kithdb_rocksdb::kithdb::{Batch, Metric, Schema, Search};
//! use kithdb_rocksdb::rocksdb::{DB, Options, WriteBatch};
//! use kithdb_rocksdb::{Host, column_families};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("shop");
//! let mut options = Options::default();
//! options.create_if_missing(true);
//! options.create_missing_column_families(true);
//! let host = Host::new(Arc::new(DB::open_cf_descriptors(&options, path, column_families())?))?;
//! let products = host.attach("products", Schema::new(3, Metric::Cosine))?;
//!
//! let (mut rows, mut vectors) = (WriteBatch::default(), Batch::new());
//! rows.put("product/7", "A red kettle");
//! vectors.put(7, &[0.9, 0.1, 0.0]);
//! let staged = products.stage(&mut rows, vectors)?;
//! host.write(rows, staged)?; // both or neither; durable and searchable on return
//!
//! assert_eq!(products.search(&[1.0, 0.0, 0.0], &Search::top(1))?[0].key, 7);
//! # Ok(())
//! # }
//! ```
//!
//! The vectors live in RocksDB, so its checkpoints and backups are complete. The index is a folder
//! beside it, which is caught up or rebuilt as need be. [`kithdb::host`] says how.

mod collection;
mod database;
mod error;
mod families;
mod host;
mod log;

pub use kithdb::host::{Fault, Opening, Staged};
pub use {kithdb, rocksdb};

pub use self::collection::Collection;
pub use self::database::{Database, Destination};
pub use self::error::{Error, Result};
pub use self::families::{JOURNAL_FAMILY, RECORDS_FAMILY, column_families};
pub use self::host::Host;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/rocksdb.md")]
struct Guide;
