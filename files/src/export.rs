//! Exporting the records, or their neighbours.

use std::io::Write;
use std::path::Path;

use anyhow::Context;
use kithdb::{Filter, Progress, Search, Snapshot};

use crate::Result;
use crate::write::{self, Contents, Draft, Format};

/// Which records to write, and how. They come in key order.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Export {
    filter: Option<Filter>,
    format: Option<String>,
    progress: Progress,
}

/// What an export wrote.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exported {
    /// The number of records.
    pub records: usize,
    /// The size of the file. For a stream it is 0.
    pub bytes: u64,
    /// What the records have and the format cannot give back: `keys`, `metadata`, both or neither.
    pub left_out: Vec<&'static str>,
}

impl Export {
    /// Every record, in the format that the file's name says.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only the records that match.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// One of `parquet`, `jsonl` and `csv`, which import back to the same records, or of `npy`, `fvecs`
    /// and `bvecs`, which hold the vectors alone.
    pub fn format(self, name: impl Into<String>) -> Self {
        Self { format: Some(name.into()), ..self }
    }

    /// Lets it be watched and cancelled.
    pub fn progress(self, progress: &Progress) -> Self {
        Self { progress: progress.clone(), ..self }
    }

    /// Writes a file, which appears only once it is complete and replaces any of that name.
    pub fn to_file(&self, snapshot: &Snapshot, path: impl AsRef<Path>) -> Result<Exported> {
        let path = path.as_ref();
        let write = || -> anyhow::Result<_> {
            let format = self.format.as_deref().map_or_else(|| Format::of(path), Format::named)?;
            let draft = Draft::new(path)?;
            let exported = self.write(snapshot, format, Box::new(draft.file().try_clone()?))?;
            Ok(Exported { bytes: draft.publish()?, ..exported })
        };
        Ok(write().with_context(|| format!("cannot export to {}", path.display()))?)
    }

    /// Writes to a stream, as JSON Lines unless a [`format`](Self::format) is named.
    pub fn to_writer(
        &self,
        snapshot: &Snapshot,
        writer: impl Write + Send + 'static,
    ) -> Result<Exported> {
        let format = Format::named(self.format.as_deref().unwrap_or("jsonl"))?;
        Ok(self.write(snapshot, format, Box::new(writer)).context("cannot export")?)
    }

    fn write(
        &self,
        snapshot: &Snapshot,
        format: Format,
        sink: Box<dyn Write + Send>,
    ) -> anyhow::Result<Exported> {
        let records =
            self.filter.as_ref().map_or(Ok(snapshot.len()), |filter| snapshot.count(filter))?;
        let mut writer = format.start(sink, Contents { schema: snapshot.schema(), records })?;
        self.progress.begin("Exporting", records).map_err(kithdb::Error::from)?;
        let (mut has_own_keys, mut has_metadata) = (false, false);
        let chosen =
            self.filter.clone().map_or_else(|| snapshot.records(), |it| snapshot.records_where(it));
        for (row, record) in (0..).zip(chosen) {
            self.progress.advance(1).map_err(kithdb::Error::from)?;
            let record = record?;
            writer.write(&record)?;
            has_own_keys |= record.key.as_int() != Some(row);
            has_metadata |= record.metadata.is_some();
        }
        writer.finish()?;
        let left_out = [("keys", has_own_keys), ("metadata", has_metadata)].into_iter();
        let left_out = left_out.filter(|&(_, had)| had && format.vectors_only);
        Ok(Exported { records, bytes: 0, left_out: left_out.map(|(part, _)| part).collect() })
    }
}

/// Writes what [`Snapshot::neighbours`] finds to a file, which appears only once it is complete.
///
/// A `.parquet` or `.jsonl` file has a row for each record, with its `key`, and lists of `neighbours`
/// and `distances`. A `.npy` file is a matrix of the neighbours' integer keys alone.
pub fn export_neighbours(
    snapshot: &Snapshot,
    search: &Search,
    path: impl AsRef<Path>,
) -> Result<Exported> {
    let path = path.as_ref();
    let write = || -> anyhow::Result<_> {
        let (format, draft) =
            (write::neighbours::Format::of(path, snapshot.schema().keys)?, Draft::new(path)?);
        let neighbours = snapshot.neighbours(search)?;
        let records = neighbours.records();
        let left_out = format.write(
            neighbours,
            snapshot.schema().keys,
            Box::new(draft.file().try_clone()?),
        )?;
        Ok(Exported { records, bytes: draft.publish()?, left_out })
    };
    Ok(write().with_context(|| format!("cannot write {}", path.display()))?)
}
