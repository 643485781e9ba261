//! Parquet: the key, the vector as a fixed-size list of `f32`, and the metadata as JSON text.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::{
    ArrayRef, FixedSizeListArray, Float32Array, RecordBatch, StringArray, UInt64Array,
};
use arrow_schema::{DataType, Field};
use kithdb::{Key, KeyType, Metadata, Record, Schema};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::{Contents, RecordWriter, Sink};

const BATCH_BYTES: usize = 1 << 20;
/// A row group is held in memory until it is complete.
const ROW_GROUP_BYTES: usize = 32 << 20;

pub fn start(sink: Sink, Contents { schema, .. }: Contents) -> Result<Box<dyn RecordWriter>> {
    let writer = writer_like(&batch(schema, &[])?, sink)?;
    Ok(Box::new(Parquet { writer, schema, waiting: Vec::new(), waiting_bytes: 0 }))
}

pub fn writer_like(batch: &RecordBatch, sink: Sink) -> Result<ArrowWriter<Sink>> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(false)
        .set_max_row_group_bytes(Some(ROW_GROUP_BYTES))
        .build();
    Ok(ArrowWriter::try_new(sink, batch.schema(), Some(properties))?)
}

pub fn key_column<'a>(kind: KeyType, keys: impl Iterator<Item = &'a Key>) -> ArrayRef {
    match kind {
        KeyType::Int => Arc::new(keys.map(Key::as_int).collect::<UInt64Array>()),
        KeyType::Str => Arc::new(keys.map(Key::as_str).collect::<StringArray>()),
    }
}

fn batch(schema: Schema, records: &[Record]) -> Result<RecordBatch> {
    let keys = key_column(schema.keys, records.iter().map(|record| &record.key));
    let elements = records.iter().flat_map(|record| record.vector.iter().copied());
    let vectors = FixedSizeListArray::try_new(
        Arc::new(Field::new("element", DataType::Float32, false)),
        schema.dim.try_into()?,
        Arc::new(Float32Array::from_iter_values(elements)),
        None,
    )?;
    let metadata = records.iter().map(|record| record.metadata.as_ref().map(Metadata::as_json));
    Ok(RecordBatch::try_from_iter_with_nullable([
        ("key", keys, false),
        ("vector", Arc::new(vectors), false),
        ("metadata", Arc::new(metadata.collect::<StringArray>()), true),
    ])?)
}

struct Parquet {
    writer: ArrowWriter<Sink>,
    schema: Schema,
    waiting: Vec<Record>,
    waiting_bytes: usize,
}

impl Parquet {
    fn write_waiting(&mut self) -> Result<()> {
        self.waiting_bytes = 0;
        Ok(self.writer.write(&batch(self.schema, &std::mem::take(&mut self.waiting))?)?)
    }
}

impl RecordWriter for Parquet {
    fn write(&mut self, record: &Record) -> Result<()> {
        let texts = [record.key.as_str(), record.metadata.as_ref().map(Metadata::as_json)];
        let text_bytes: usize = texts.into_iter().flatten().map(str::len).sum();
        self.waiting_bytes += size_of::<Record>() + size_of_val(&record.vector[..]) + text_bytes;
        self.waiting.push(record.clone());
        if self.waiting_bytes >= BATCH_BYTES { self.write_waiting() } else { Ok(()) }
    }

    fn finish(&mut self) -> Result<()> {
        self.write_waiting()?;
        self.writer.finish()?;
        Ok(self.writer.sync()?)
    }
}
