use std::io;

use bytemuck::cast_slice;

use super::{KEY_OFFSETS, KEY_ORDER, KEYS, METADATA, METADATA_OFFSETS, VECTORS};
use crate::page::{SectionId, SectionSink};
use crate::{KeyRef, KeyType, RowSet, Schema};

/// Writes a records file. Vectors stream through; keys and metadata wait in memory until the end.
pub struct RecordsWriter {
    schema: Schema,
    rows: u32,
    int_keys: Vec<u64>,
    str_keys: Texts,
    metadata: Texts,
    encoded: Vec<u8>,
}

impl RecordsWriter {
    /// Starts the file. Every later call must be given the same `sink`.
    pub fn new(schema: Schema, sink: &mut dyn SectionSink) -> io::Result<Self> {
        sink.begin(VECTORS)?;
        Ok(Self {
            schema,
            rows: 0,
            int_keys: Vec::new(),
            str_keys: Texts::new(),
            metadata: Texts::new(),
            encoded: Vec::new(),
        })
    }

    /// The rows so far.
    pub fn rows(&self) -> u32 {
        self.rows
    }

    /// The memory held by keys and metadata.
    pub fn buffered_bytes(&self) -> usize {
        self.rows as usize * 16 + self.str_keys.text.len() + self.metadata.text.len()
    }

    /// Adds a row, which must fit the schema.
    pub fn push(
        &mut self,
        sink: &mut dyn SectionSink,
        key: KeyRef<'_>,
        vector: &[f32],
        metadata: Option<&str>,
    ) -> io::Result<()> {
        assert!(key.key_type() == self.schema.keys && vector.len() == self.schema.dim);
        self.encoded.clear();
        self.schema.encode_vector(vector, &mut self.encoded);
        sink.append(&self.encoded)?;
        match key {
            KeyRef::Int(key) => self.int_keys.push(key),
            KeyRef::Str(key) => self.str_keys.push(key),
        }
        self.metadata.push(metadata.unwrap_or_default());
        self.rows += 1;
        Ok(())
    }

    /// Writes the remaining sections, and returns the rows that a later row with the same key
    /// supersedes.
    pub fn finish(self, sink: &mut dyn SectionSink) -> io::Result<RowSet> {
        match self.schema.keys {
            KeyType::Int => sink.section(KEYS, cast_slice(&self.int_keys))?,
            KeyType::Str => self.str_keys.write(sink, KEYS, KEY_OFFSETS)?,
        }
        let mut order: Vec<u32> = (0..self.rows).collect();
        order.sort_by_key(|&row| self.key(row));
        sink.section(KEY_ORDER, cast_slice(&order))?;
        if !self.metadata.text.is_empty() {
            self.metadata.write(sink, METADATA, METADATA_OFFSETS)?;
        }
        let repeats = order.windows(2).filter(|pair| self.key(pair[0]) == self.key(pair[1]));
        Ok(repeats.map(|pair| pair[0]).collect())
    }

    fn key(&self, row: u32) -> KeyRef<'_> {
        match self.schema.keys {
            KeyType::Int => KeyRef::Int(self.int_keys[row as usize]),
            KeyType::Str => KeyRef::Str(self.str_keys.get(row as usize)),
        }
    }
}

/// Strings laid end to end. String `i` lies between offsets `i` and `i + 1`.
struct Texts {
    text: String,
    offsets: Vec<u64>,
}

impl Texts {
    fn new() -> Self {
        Self { text: String::new(), offsets: vec![0] }
    }

    fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.offsets.push(self.text.len() as u64);
    }

    fn get(&self, index: usize) -> &str {
        &self.text[self.offsets[index] as usize..self.offsets[index + 1] as usize]
    }

    fn write(&self, sink: &mut dyn SectionSink, text: SectionId, at: SectionId) -> io::Result<()> {
        sink.section(text, self.text.as_bytes())?;
        sink.section(at, cast_slice(&self.offsets))
    }
}
