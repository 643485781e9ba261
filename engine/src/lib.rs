//! An embedded storage engine for nearest-neighbour search that keeps what you commit.
//!
//! ```
//! use kithdb::{Batch, Metric, Schema, Search, Store};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("notes.kith");
//! let store = Store::create(path, Schema::new(3, Metric::Cosine))?;
//! let mut batch = Batch::new();
//! batch.put(7, &[0.9, 0.1, 0.0]);
//! batch.put(8, &[0.0, 0.2, 0.8]);
//! store.commit(batch)?; // durable on return
//!
//! let hits = store.search(&[1.0, 0.0, 0.0], &Search::top(1))?;
//! assert_eq!(hits[0].key, 7);
//! store.close()?;
//! # Ok(())
//! # }
//! ```
//!
//! Start at [`Store`]. [`Search`] says how good an answer has to be, [`Import`] loads many records
//! at once, and [`Options`] keeps the embedding program in charge of threads and syncs. With
//! [`host`], the records live in another key-value store and commit with its own data.

mod audit;
mod backup;
mod batch;
mod budget;
mod census;
mod error;
mod filter;
mod fsck;
mod hard_probes;
pub mod host;
mod index_info;
mod info;
mod maintain;
mod metadata;
mod neighbours;
mod open;
mod options;
mod recall;
mod record;
#[doc(hidden)]
pub mod replica;
mod search;
mod segment;
mod snapshot;
mod state;
mod store;
mod truth;
mod validate;
mod write;

pub use audit::LiveRecall;
pub use batch::Batch;
pub use census::{Facet, FieldInfo, JsonType};
pub use error::{Conflict, Error, Result};
pub use filter::{Field, Filter, Scalar};
pub use fsck::{Finding, Impact, Repair, Report, fsck};
pub use index_info::IndexInfo;
pub use info::{Info, SegmentInfo};
pub use kithdb_formats::{BadPacking, Dtype, Key, KeyType, Metric, Schema, UnknownName, limits};
#[doc(hidden)]
pub use kithdb_formats::{MetricKind, Packing};
pub use kithdb_indexes::text::{Language, Presence, Snippet, TextSpec};
pub use kithdb_indexes::{
    IndexSpec, Kind as IndexKind, Parameter, Progress, SpecError, Status, Values,
};
pub use metadata::Metadata;
pub use neighbours::Neighbours;
pub use options::{Audit, Options};
pub use recall::Verification;
pub use record::{Record, Records};
pub use search::text::{
    Contribution, Fusion, ScoredHit, Term, TextExplanation, TextQuery, TextStatistics, TextStep,
};
pub use search::{Cursor, Explanation, Hit, Search};
pub use segment::search::{Step, Stop, Strategy};
pub use snapshot::Snapshot;
pub use store::Store;
pub use truth::{HardProbes, Recall, Truth};
pub use write::{Import, Imported, Job, Keep, Merged, Upkeep};
