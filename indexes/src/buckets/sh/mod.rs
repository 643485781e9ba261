//! The `sh` kind: selective hashing.
//!
//! The same hash tables ([`hasher`]) exist at many bucket widths, called levels. Each row is stored
//! at one level only: the narrowest at which its buckets are crowded ([`build`]). So dense regions
//! get narrow buckets and sparse ones wide, for the space of one level. A query looks into its
//! buckets from the narrowest level up ([`search`]).

mod build;
mod hasher;
mod search;
#[cfg(test)]
mod tests;

use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionSink};

use self::hasher::{GROWTHS, Hasher, MAX_FUNCTIONS, MAX_LEVELS, MAX_TABLES};
use super::postings::Postings;
use crate::space::Space;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, IndexSpec, Method, Result, Shape};

pub(super) const KIND: Kind = Kind {
    name: "sh",
    family: "learned",
    about: "Selective hashing: each row is hashed at the bucket width that suits its density",
    parameters: &[
        Parameter {
            name: "tables",
            about: "The hash tables, each of which holds every row",
            default: "80",
            values: Values::Whole(1..=MAX_TABLES),
        },
        Parameter {
            name: "functions",
            about: "The hash functions that make up a table's key",
            default: "16",
            values: Values::Whole(1..=MAX_FUNCTIONS),
        },
        Parameter {
            name: "levels",
            about: "The bucket widths to choose from",
            default: "20",
            values: Values::Whole(1..=MAX_LEVELS),
        },
        Parameter {
            name: "growth",
            about: "The factor from one bucket width to the next",
            default: "1.2",
            values: Values::Real(GROWTHS),
        },
        Parameter {
            name: "crowd",
            about: "A row takes the narrowest width at which 40% of its buckets hold so many rows",
            default: "3 in 10,000 of the rows, and at least 4",
            values: Values::Whole(2..=1_000_000),
        },
        SEED,
    ],
    method: |spec| Box::new(Settings::of(spec)),
};

struct Settings {
    tables: usize,
    functions: usize,
    levels: usize,
    growth: f64,
    crowd: Option<usize>,
}

/// A stored index, read in place.
struct Selective {
    space: Space,
    hasher: Hasher,
    /// A list for each table and level. An entry is a key above a row.
    postings: Postings<u64>,
}

impl Settings {
    fn of(spec: &IndexSpec) -> Self {
        Self {
            tables: spec.whole("tables").unwrap_or(80),
            functions: spec.whole("functions").unwrap_or(16),
            levels: spec.whole("levels").unwrap_or(20),
            growth: spec.value("growth").unwrap_or(1.2),
            crowd: spec.whole("crowd"),
        }
    }
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        build::build(self, build, sink)
    }

    fn memory(&self, shape: Shape) -> usize {
        let sampled = (shape.rows as usize).min(1 << 15);
        shape.per_row(100) + sampled * (500 + self.tables * self.levels * 10) + shape.floats(256)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        Ok(Box::new(Selective::open(file, shape)?))
    }
}

impl Selective {
    fn open(file: &PageFile, shape: Shape) -> Result<Self, FormatError> {
        let space = Space::open(file, shape)?;
        let hasher = Hasher::open(file, space.dim())?;
        let (tables, levels) = (hasher.tables(), hasher.levels());
        let postings = Postings::open(file, tables * levels, shape.rows, tables)?;
        let size = |table, level| postings.place(hasher.list(table, level)).len();
        if !(0..levels).all(|level| (0..tables).all(|table| size(table, level) == size(0, level))) {
            return Err(postings.entries.corrupt(0, "the tables of a level differ in size"));
        }
        Ok(Self { space, hasher, postings })
    }

    /// The number of rows that are stored at `level`.
    fn rows_at(&self, level: usize) -> usize {
        self.postings.place(self.hasher.list(0, level)).len()
    }

    fn levels_by_row(&self) -> Result<Vec<u8>, FormatError> {
        let mut levels = vec![0; self.space.shape.rows as usize];
        self.postings
            .walk(0..self.hasher.levels(), |level, _, row| levels[row as usize] = level as u8)?;
        Ok(levels)
    }
}

fn entry(key: u32, row: u32) -> u64 {
    u64::from(key) << 32 | u64::from(row)
}
