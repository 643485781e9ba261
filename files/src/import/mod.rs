//! Importing files, or Arrow's record batches, into a store.

mod keys;
mod load;
mod smaller;

use std::path::Path;

use arrow_array::RecordBatchReader;
use kithdb::{Dtype, Imported, Key, Progress, Store};

pub use self::load::{Outcome, load};
use crate::read::Input;
use crate::{Hints, Reading, Result};

/// What an import did, and how it understood its files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// The counts.
    pub imported: Imported,
    /// The first and the last of the keys that were given to rows without one.
    pub numbered: Option<(u64, u64)>,
    /// The first few keys that came more than once.
    pub repeated_keys: Vec<Key>,
    /// One for each file that had rows.
    pub files: Vec<Reading>,
    /// The files in a folder that are not among its parts.
    pub passed_over: Vec<String>,
    /// An element type that is smaller than the store's, and would hold every row as it is.
    pub would_fit: Option<Dtype>,
}

impl Loaded {
    /// What [`would_fit`](Self::would_fit) says, for people.
    pub fn advice(&self) -> Option<String> {
        self.would_fit.map(|dtype| match dtype {
            Dtype::Bit => "Every value is 0 or 1; a store with the dtype bit and the metric hamming would be smaller and faster.".to_owned(),
            _ => format!("Every value fits {dtype}; a store with that dtype would be smaller and faster."),
        })
    }

    /// What may not have been stored as it was meant, each with the option that settles it.
    pub fn warnings(&self) -> Vec<String> {
        let of = |it: &Reading| {
            Vec::from_iter(it.warnings.iter().map(|warning| format!("{}: {warning}", it.file)))
        };
        self.files.iter().flat_map(of).collect()
    }
}

/// Imports files, or folders of them, in one step: every row is stored, indexed and durable, or none.
///
/// The columns of the keys and the vectors are found by their names and contents, and the others become
/// metadata. Rows without keys are numbered on from the store's largest key.
pub fn import<P: AsRef<Path>>(
    store: &Store,
    paths: impl IntoIterator<Item = P>,
    hints: &Hints,
    progress: &Progress,
) -> Result<Loaded> {
    let paths = Vec::from_iter(paths.into_iter().map(|path| path.as_ref().to_owned()));
    finish(store, Input::open(&paths, &hints.with_progress(progress))?, progress)
}

/// The same for a table in memory, such as a data frame.
pub fn import_batches(
    store: &Store,
    batches: impl RecordBatchReader + 'static,
    hints: &Hints,
    progress: &Progress,
) -> Result<Loaded> {
    finish(store, Input::of_batches(Box::new(batches), hints)?, progress)
}

fn finish(store: &Store, mut input: Option<Input>, progress: &Progress) -> Result<Loaded> {
    match load(store, input.as_mut(), progress)? {
        Outcome::Loaded(loaded) => Ok(loaded),
        Outcome::NeedsTextKeys(error) => Err(error.into()),
    }
}
