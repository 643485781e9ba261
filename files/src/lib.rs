//! Import and export for [`kithdb`], with the readers and writers of the `kithdb` command.
//!
//! ```
//! use kithdb::{Metric, Progress, Schema, Store};
//! use kithdb_files::{Export, Hints};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let [path, csv, parquet] = ["s", "a.csv", "b.parquet"].map(|name| folder.path().join(name));
//! std::fs::write(&csv, "isbn,vector,year\n7,\"[0.5,1]\",1958\n")?;
//! let store = Store::create(path, Schema::new(2, Metric::L2))?;
//! let hints = Hints::from_flags(["--key-column", "isbn"])?;
//! let loaded = kithdb_files::import(&store, [&csv], &hints, &Progress::new())?;
//! assert_eq!((loaded.imported.records, loaded.warnings().len()), (1, 0));
//!
//! Export::new().filter("year < 2000".parse()?).to_file(&store.snapshot(), &parquet)?;
//! # Ok(())
//! # }
//! ```

mod error;
mod export;
mod import;
#[doc(hidden)]
pub mod json;
#[doc(hidden)]
pub mod phrases;
mod read;
mod spreadsheet;
mod write;

pub use arrow_array;
pub use error::{Error, Result};
pub use export::{Export, Exported, export_neighbours};
pub use import::{Loaded, import, import_batches};
pub use read::{Chosen, Hints, Reading};

/// What the command and the Python package share with this crate. It changes without notice.
#[doc(hidden)]
pub mod internal {
    pub use crate::import::{Outcome, load};
    pub use crate::read::columnar::values::objects;
    pub use crate::read::{Input, Layout, Row, fuzz, numbers};
    pub use crate::write::Draft;
    pub use crate::{json, phrases};
}
