//! Reading other people's files, a row at a time.
//!
//! | Module | Its one job |
//! |---|---|
//! | `input` | What commands see: the rows of files and folders, and errors that name their place |
//! | `hints`, `reading` | The flags, and what was chosen without them |
//! | `parts`, `tables`, `file`, `format`, `source` | The files of a folder, its writer's list of them, opening one, its format, its bytes |
//! | `packed`, `text`, `columnar` | The formats, by family |
//! | `table` | Finding the key, the vector and the metadata among a file's columns |
//! | `numbers` | A vector written as text |

pub mod columnar;
mod file;
mod format;
pub mod fuzz;
mod hints;
mod input;
pub mod numbers;
mod packed;
mod parts;
mod reading;
mod source;
mod table;
mod tables;
mod text;

use std::fmt::{self, Display};

use anyhow::{Context, Result};
use kithdb::{Key, KeyType, Metadata, limits};

pub use self::hints::Hints;
pub use self::input::Input;
pub use self::reading::{Chosen, Reading};
use self::source::Source;

/// A vector, and whatever else the file says about it.
pub struct Row {
    /// If the file has keys.
    pub key: Option<Key>,
    /// Rounded to `f32`.
    pub vector: Vec<f32>,
    /// The other columns.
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
    /// The elements of each vector.
    pub dim: usize,
    /// The number of rows, if the file tells. It is for progress bars: never allocate by it.
    pub rows: Option<u64>,
    /// The type of the first rows' keys, if they have any. Text may still follow integers.
    pub keys: Option<KeyType>,
}

/// One file format. Its errors need not name the file or the row.
trait RowReader {
    fn layout(&self) -> Layout;

    /// The next row, or `None` at a proper end of the file.
    fn next_row(&mut self) -> Result<Option<Row>>;

    fn chosen(&self) -> Chosen {
        Chosen::default()
    }

    /// What may not have been read as it was meant, in the rows so far.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// In a text file, the line on which the latest row or error starts, counted from 1.
    fn line(&self) -> Option<u64> {
        None
    }
}

type Reader = Box<dyn RowReader>;

/// A row of a file, counted from 0, and its line.
#[derive(Debug)]
struct Place {
    row: usize,
    line: Option<u64>,
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "row {}", self.row)?;
        self.line.map_or(Ok(()), |line| write!(f, " (line {line})"))
    }
}

/// A sound file that has no row to tell its dimension by. Among other files it is passed over.
#[derive(Debug)]
struct NoRows;

impl Display for NoRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("it holds no rows")
    }
}

/// Bounds a dimension that a file claims, before anything is allocated by it.
fn checked_dim(claimed: impl TryInto<usize> + Display + Copy) -> Result<usize> {
    let limit = limits::DIMENSIONS;
    let dim = claimed.try_into().ok().filter(|dim| (1..=limit).contains(dim));
    dim.with_context(|| format!("it claims {claimed} dimensions; a vector has from 1 to {limit}"))
}
