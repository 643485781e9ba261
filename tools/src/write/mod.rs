//! Writing records in other people's formats.
//!
//! A format is a [`RecordWriter`] and a line in [`FORMATS`].

mod csv;
mod draft;
mod jsonl;
mod npy;
mod parquet;
mod vecs;

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::{Context, Result};
use kithdb::{Record, Schema};

pub use self::draft::Draft;

type Sink = BufWriter<File>;

const FORMATS: &[(&str, Format)] = &[
    ("npy", Format { start: npy::start, vectors_only: true }),
    ("fvecs", Format { start: vecs::start_fvecs, vectors_only: true }),
    ("bvecs", Format { start: vecs::start_bvecs, vectors_only: true }),
    ("parquet", Format { start: parquet::start, vectors_only: false }),
    ("csv", Format { start: csv::start, vectors_only: false }),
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
    /// The format that a file's name says, in any letter case.
    pub fn of(path: &Path) -> Result<Self> {
        let extension = path.extension().unwrap_or_default();
        let format = FORMATS.iter().find(|(name, _)| extension.eq_ignore_ascii_case(name));
        format.map(|&(_, format)| format).with_context(|| {
            let known: Vec<_> = FORMATS.iter().map(|(name, _)| format!(".{name}")).collect();
            format!("the name must tell the format; it can end in {}", known.join(", "))
        })
    }

    pub fn start(self, draft: &Draft, contents: Contents) -> Result<Box<dyn RecordWriter>> {
        (self.start)(BufWriter::with_capacity(1 << 16, draft.file().try_clone()?), contents)
    }
}
