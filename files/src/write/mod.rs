//! Writing records in other people's formats.
//!
//! A format is a [`RecordWriter`] and a line in [`FORMATS`].

mod csv;
mod draft;
mod jsonl;
pub mod neighbours;
mod npy;
mod parquet;
mod vecs;

use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use kithdb::{Record, Schema};

pub use self::draft::Draft;

type Sink = BufWriter<Box<dyn Write + Send>>;

const BUFFER_BYTES: usize = 1 << 16;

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
        Self::named(&path.extension().unwrap_or_default().to_string_lossy()).ok().with_context(
            || {
                let known: Vec<_> = FORMATS.iter().map(|(name, _)| format!(".{name}")).collect();
                format!("the name must tell the format; it can end in {}", known.join(", "))
            },
        )
    }

    pub fn named(wanted: &str) -> Result<Self> {
        let format = FORMATS.iter().find(|(name, _)| wanted.eq_ignore_ascii_case(name));
        format.map(|&(_, format)| format).with_context(|| {
            let known: Vec<_> = FORMATS.iter().map(|&(name, _)| name).collect();
            format!("the format {wanted:?} is not written; choose one of {}", known.join(", "))
        })
    }

    pub fn start(
        self,
        sink: Box<dyn Write + Send>,
        contents: Contents,
    ) -> Result<Box<dyn RecordWriter>> {
        (self.start)(BufWriter::with_capacity(BUFFER_BYTES, sink), contents)
    }
}
