//! Each record's neighbours, as Parquet, JSON Lines or npy.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use arrow_array::{ArrayRef, Float64Array, ListArray, RecordBatch};
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;
use kithdb::{Hit, Key, KeyType, Neighbours};
use npyz::{DType, WriteOptions, WriterBuilder};
use serde::Serialize;

use super::{BUFFER_BYTES, Sink, parquet};
use crate::json::{self, JsonKey};

const HITS_IN_A_BATCH: usize = 1 << 16;

#[derive(Clone, Copy)]
pub enum Format {
    Parquet,
    JsonLines,
    Npy,
}

#[derive(Serialize)]
struct Line<'a> {
    key: JsonKey<'a>,
    neighbours: Vec<JsonKey<'a>>,
    distances: Vec<f64>,
}

impl Format {
    pub fn of(path: &Path, keys: KeyType) -> Result<Self> {
        Ok(match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            "parquet" => Self::Parquet,
            "jsonl" | "ndjson" => Self::JsonLines,
            "npy" if keys == KeyType::Int => Self::Npy,
            "npy" => bail!("npy has no place for string keys; write .parquet or .jsonl"),
            _ => bail!("the name must tell the format; it can end in .parquet, .jsonl or .npy"),
        })
    }

    /// Returns what the format has left out.
    pub fn write(
        self,
        neighbours: Neighbours,
        keys: KeyType,
        sink: Box<dyn Write + Send>,
    ) -> Result<Vec<&'static str>> {
        let sink = BufWriter::with_capacity(BUFFER_BYTES, sink);
        match self {
            Self::Parquet => write_parquet(neighbours, keys, sink).map(|()| Vec::new()),
            Self::JsonLines => write_lines(neighbours, sink).map(|()| Vec::new()),
            Self::Npy => write_npy(neighbours, sink),
        }
    }
}

fn write_lines(neighbours: Neighbours, mut sink: Sink) -> Result<()> {
    for found in neighbours {
        let (key, hits) = found?;
        let (neighbours, distances) =
            hits.iter().map(|hit| (JsonKey(&hit.key), hit.distance)).unzip();
        writeln!(sink, "{}", json::line(&Line { key: JsonKey(&key), neighbours, distances })?)?;
    }
    Ok(sink.flush()?)
}

fn write_npy(neighbours: Neighbours, sink: Sink) -> Result<Vec<&'static str>> {
    let (rows, mut neighbours, mut has_own_keys) =
        (neighbours.records(), neighbours.peekable(), false);
    let width =
        neighbours.peek().and_then(|first| first.as_ref().ok()).map_or(0, |(_, hits)| hits.len());
    let header = WriteOptions::new_header_only().dtype(DType::Plain("<u8".parse()?));
    let mut sink = header.shape(&[rows as u64, width as u64]).writer(sink).write_header_only()?;
    for (row, found) in (0..).zip(neighbours) {
        let (key, hits) = found?;
        ensure!(
            hits.len() == width,
            "with a radius the records have unequal numbers of neighbours; write .parquet or .jsonl"
        );
        has_own_keys |= key.as_int() != Some(row);
        hits.iter()
            .filter_map(|hit| hit.key.as_int())
            .try_for_each(|key| sink.write_all(&key.to_le_bytes()))?;
    }
    sink.flush()?;
    Ok(has_own_keys.then_some("keys").into_iter().chain(["distances"]).collect())
}

fn write_parquet(neighbours: Neighbours, keys: KeyType, sink: Sink) -> Result<()> {
    let (mut writer, mut waiting, mut hits) =
        (parquet::writer_like(&batch(keys, &[])?, sink)?, Vec::new(), 0);
    for found in neighbours {
        let found = found?;
        hits += 1 + found.1.len();
        waiting.push(found);
        if hits >= HITS_IN_A_BATCH {
            writer.write(&batch(keys, &std::mem::take(&mut waiting))?)?;
            hits = 0;
        }
    }
    writer.write(&batch(keys, &waiting)?)?;
    writer.finish()?;
    Ok(writer.sync()?)
}

fn batch(keys: KeyType, rows: &[(Key, Vec<Hit>)]) -> Result<RecordBatch> {
    let hits = || rows.iter().flat_map(|(_, hits)| hits);
    let lists = |values: ArrayRef| -> Result<ArrayRef> {
        let element = Arc::new(Field::new("element", values.data_type().clone(), false));
        let offsets = OffsetBuffer::from_lengths(rows.iter().map(|(_, hits)| hits.len()));
        Ok(Arc::new(ListArray::try_new(element, offsets, values, None)?))
    };
    Ok(RecordBatch::try_from_iter_with_nullable([
        ("key", parquet::key_column(keys, rows.iter().map(|(key, _)| key)), false),
        ("neighbours", lists(parquet::key_column(keys, hits().map(|hit| &hit.key)))?, false),
        (
            "distances",
            lists(Arc::new(Float64Array::from_iter_values(hits().map(|hit| hit.distance))))?,
            false,
        ),
    ])?)
}
