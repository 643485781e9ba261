use std::io;

use bytemuck::cast_slice;

use super::blocks::BlockWriter;
use super::texts::TextSpool;
use super::{
    COMPRESSED_METADATA, KEY_OFFSETS, KEY_ORDER, KEYS, METADATA, METADATA_OFFSETS, Row, VECTORS,
};
use crate::budget::Spool;
use crate::page::SectionSink;
use crate::{KeyRef, KeyType, MemoryBudget, RowSet, Schema};

/// Metadata is compressed once the rows of at least this length have so many bytes together. Less
/// is not worth slower reads, or the loss of release 0.1 as a reader.
const LONG_ROW_BYTES: usize = 512;
const MUCH_BYTES: usize = 256 << 10;

/// Writes a records file. Vectors stream through; keys and metadata are spooled until the end.
pub struct RecordsWriter {
    schema: Schema,
    rows: u32,
    int_keys: Spool<u64>,
    str_keys: TextSpool,
    metadata: TextSpool,
    long_bytes: usize,
    blocks: Option<BlockWriter>,
    budget: MemoryBudget,
    encoded: Vec<u8>,
}

impl RecordsWriter {
    /// Starts the file. Every later call must be given the same `sink`. Beyond its `budget`, finishing
    /// takes four bytes a row.
    pub fn new(
        schema: Schema,
        budget: &MemoryBudget,
        sink: &mut dyn SectionSink,
    ) -> io::Result<Self> {
        sink.begin(VECTORS)?;
        let budget = budget.share(4);
        Ok(Self {
            schema,
            rows: 0,
            str_keys: TextSpool::new(&budget)?,
            metadata: TextSpool::new(&budget)?,
            long_bytes: 0,
            blocks: None,
            int_keys: Spool::new(budget.clone()),
            budget,
            encoded: Vec::new(),
        })
    }

    /// The rows so far.
    pub fn rows(&self) -> u32 {
        self.rows
    }

    /// Adds a row, which must fit the schema.
    pub fn push(&mut self, sink: &mut dyn SectionSink, row: &Row<'_>) -> io::Result<()> {
        let &Row { key, vector, ref metadata } = row;
        assert!(key.key_type() == self.schema.keys && vector.len() == self.schema.dim);
        self.encoded.clear();
        self.schema.encode_vector(vector, &mut self.encoded);
        sink.append(&self.encoded)?;
        match key {
            KeyRef::Int(key) => self.int_keys.extend(&[key])?,
            KeyRef::Str(key) => self.str_keys.push(key.as_bytes())?,
        }
        self.push_metadata(metadata.as_deref().unwrap_or_default().as_bytes())?;
        self.rows += 1;
        Ok(())
    }

    fn push_metadata(&mut self, text: &[u8]) -> io::Result<()> {
        self.long_bytes += if text.len() >= LONG_ROW_BYTES { text.len() } else { 0 };
        if self.blocks.is_none() && self.long_bytes >= MUCH_BYTES {
            let plain = std::mem::replace(&mut self.metadata, TextSpool::new(&self.budget)?);
            let blocks = self.blocks.insert(BlockWriter::new());
            (0..plain.len()).try_for_each(|row| blocks.push(plain.get(row), &mut self.metadata))?;
        }
        match &mut self.blocks {
            Some(blocks) => blocks.push(text, &mut self.metadata),
            None => self.metadata.push(text),
        }
    }

    /// Writes the remaining sections, and returns the rows that a later row with the same key
    /// supersedes.
    pub fn finish(mut self, sink: &mut dyn SectionSink) -> io::Result<RowSet> {
        let superseded = match self.schema.keys {
            KeyType::Int => {
                let keys = &self.int_keys[..];
                sink.section(KEYS, cast_slice(keys))?;
                self.write_order(sink, |row| keys[row as usize])?
            }
            KeyType::Str => {
                self.str_keys.write(sink, KEYS, KEY_OFFSETS)?;
                self.write_order(sink, |row| self.str_keys.get(row as usize))?
            }
        };
        if let Some(blocks) = &mut self.blocks {
            blocks.end_block(&mut self.metadata)?;
            self.metadata.write(sink, COMPRESSED_METADATA, METADATA_OFFSETS)?;
        } else if !self.metadata.are_all_empty() {
            self.metadata.write(sink, METADATA, METADATA_OFFSETS)?;
        }
        Ok(superseded)
    }

    fn write_order<K: Ord>(
        &self,
        sink: &mut dyn SectionSink,
        key: impl Fn(u32) -> K,
    ) -> io::Result<RowSet> {
        crate::memory::claim(4 * self.rows as usize)?;
        let mut order: Vec<u32> = (0..self.rows).collect();
        order.sort_unstable_by_key(|&row| (key(row), row));
        sink.section(KEY_ORDER, cast_slice(&order))?;
        let repeats = order.windows(2).filter(|pair| key(pair[0]) == key(pair[1]));
        Ok(repeats.map(|pair| pair[0]).collect())
    }
}
