//! Writing records in other people's formats.
//!
//! A format is a [`RecordWriter`] and a line in [`FORMATS`].

mod draft;
mod jsonl;
mod npy;
mod vecs;

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::Result;
use kithdb::{Record, Schema};

pub use self::draft::Draft;
use crate::extension;

type Sink = BufWriter<File>;

const FORMATS: &[(&str, Format)] = &[
    ("npy", Format { start: npy::start, vectors_only: true }),
    ("fvecs", Format { start: vecs::start_fvecs, vectors_only: true }),
    ("bvecs", Format { start: vecs::start_bvecs, vectors_only: true }),
    ("jsonl", Format { start: jsonl::start, vectors_only: false }),
    ("ndjson", Format { start: jsonl::start, vectors_only: false }),
];

/// What a writer is told before its first record.
#[derive(Clone, Copy)]
pub struct Contents {
    pub schema: Schema,
    pub records: usize,
}

pub trait RecordWriter {
    fn write(&mut self, record: &Record) -> Result<()>;

    /// Writes whatever ends the file, and flushes.
    fn finish(&mut self) -> Result<()>;
}

#[derive(Clone, Copy)]
pub struct Format {
    start: fn(Sink, Contents) -> Result<Box<dyn RecordWriter>>,
    /// Whether it has no place for keys and metadata.
    pub vectors_only: bool,
}

impl Format {
    /// The format that a file's name says.
    pub fn of(path: &Path) -> Result<Self> {
        extension::choose(path, FORMATS)
    }

    pub fn start(self, draft: &Draft, contents: Contents) -> Result<Box<dyn RecordWriter>> {
        (self.start)(BufWriter::with_capacity(1 << 16, draft.file().try_clone()?), contents)
    }
}
