//! Reading other people's files, a row at a time.
//!
//! A format is a [`RowReader`] and a line in [`FORMATS`]. Commands see only [`Input`].

mod element;
mod npy;
mod source;
mod vecs;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use kithdb::{Error, Key, KeyType, Metadata, limits};

use self::source::Source;
use crate::extension;

type Open = fn(Source) -> Result<Box<dyn RowReader>>;

const FORMATS: &[(&str, Open)] =
    &[("npy", npy::open), ("fvecs", vecs::open_fvecs), ("bvecs", vecs::open_bvecs)];

/// A vector, and whatever else the file says about it.
pub struct Row {
    pub key: Option<Key>,
    pub vector: Vec<f32>,
    pub metadata: Option<Metadata>,
}

impl From<Vec<f32>> for Row {
    fn from(vector: Vec<f32>) -> Self {
        Self { key: None, vector, metadata: None }
    }
}

/// What is known about a file before its rows are read.
#[derive(Clone, Copy)]
pub struct Layout {
    pub dim: usize,
    /// The number of rows, if the file tells. It is for progress bars: never allocate by it.
    pub rows: Option<u64>,
    /// The type of the rows' keys, if they have any.
    pub keys: Option<KeyType>,
}

/// One file format. Its errors need not name the file or the row.
trait RowReader {
    fn layout(&self) -> Layout;

    /// The next row, or `None` at a proper end of the file.
    fn next_row(&mut self) -> Result<Option<Row>>;
}

/// An open file of any format. Each of its errors names the file, and the row if there is one.
pub struct Input {
    path: PathBuf,
    reader: Box<dyn RowReader>,
    rows_read: usize,
}

impl Input {
    /// Opens a file in the format that its name says.
    pub fn open(path: &Path) -> Result<Self> {
        let reader =
            Source::open(path).and_then(|source| extension::choose(path, FORMATS)?(source));
        let reader = reader.with_context(|| path.display().to_string())?;
        Ok(Self { path: path.to_owned(), reader, rows_read: 0 })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn layout(&self) -> Layout {
        self.reader.layout()
    }

    /// The rows read so far, which is also the number of the next.
    pub fn rows_read(&self) -> usize {
        self.rows_read
    }

    pub fn next_row(&mut self) -> Result<Option<Row>> {
        let row = self.reader.next_row().map_err(|error| self.blame(self.rows_read, error))?;
        self.rows_read += usize::from(row.is_some());
        Ok(row)
    }

    /// The vectors of the next `most` rows, or of all that are left.
    pub fn next_vectors(&mut self, most: usize) -> Result<Vec<Vec<f32>>> {
        let rows = std::iter::from_fn(|| self.next_row().transpose());
        rows.take(most).map(|row| Ok(row?.vector)).collect()
    }

    /// An error about one of this file's rows, counted from 0.
    pub fn blame(&self, row: usize, problem: impl Display) -> anyhow::Error {
        anyhow!("{}, row {row}: {problem:#}", self.path.display())
    }

    /// The failure of a search whose queries were this file's rows from `first` on.
    pub fn blame_query(&self, first: usize, error: Error) -> anyhow::Error {
        match error {
            Error::InvalidQuery { query, problem } => self.blame(first + query, problem),
            error => error.into(),
        }
    }

    /// Fails unless the file's vectors have `dim` dimensions, as `other` has.
    pub fn expect_dim(&self, dim: usize, other: impl Display) -> Result<()> {
        let (path, found) = (self.path.display(), self.layout().dim);
        ensure!(found == dim, "{path}: its vectors have {found} dimensions, but {other} has {dim}");
        Ok(())
    }
}

/// Bounds a dimension that a file claims, before anything is allocated by it.
fn checked_dim(claimed: impl TryInto<usize> + Display + Copy) -> Result<usize> {
    let limit = limits::DIMENSIONS;
    let dim = claimed.try_into().ok().filter(|dim| (1..=limit).contains(dim));
    dim.with_context(|| format!("it claims {claimed} dimensions; a vector has from 1 to {limit}"))
}
