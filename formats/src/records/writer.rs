use std::io;

use bytemuck::cast_slice;

use super::{KEY_OFFSETS, KEY_ORDER, KEYS, METADATA, METADATA_OFFSETS, Row, VECTORS};
use crate::page::{SectionId, SectionSink};
use crate::room::Spool;
use crate::{KeyRef, KeyType, Room, RowSet, Schema};

/// Writes a records file. Vectors stream through; keys and metadata are spooled until the end.
pub struct RecordsWriter {
    schema: Schema,
    rows: u32,
    int_keys: Spool<u64>,
    str_keys: Texts,
    metadata: Texts,
    encoded: Vec<u8>,
}

impl RecordsWriter {
    /// Starts the file. Every later call must be given the same `sink`. Beyond its `room`, finishing
    /// takes four bytes a row.
    pub fn new(schema: Schema, room: &Room, sink: &mut dyn SectionSink) -> io::Result<Self> {
        sink.begin(VECTORS)?;
        let room = room.share(4);
        Ok(Self {
            schema,
            rows: 0,
            str_keys: Texts::new(&room)?,
            metadata: Texts::new(&room)?,
            int_keys: Spool::new(room),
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
            KeyRef::Str(key) => self.str_keys.push(key)?,
        }
        self.metadata.push(metadata.as_deref().unwrap_or_default())?;
        self.rows += 1;
        Ok(())
    }

    /// Writes the remaining sections, and returns the rows that a later row with the same key
    /// supersedes.
    pub fn finish(self, sink: &mut dyn SectionSink) -> io::Result<RowSet> {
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
        if !self.metadata.text.is_empty() {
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

/// Strings laid end to end. String `i` lies between offsets `i` and `i + 1`.
struct Texts {
    text: Spool<u8>,
    offsets: Spool<u64>,
}

impl Texts {
    fn new(room: &Room) -> io::Result<Self> {
        let mut texts = Self { text: Spool::new(room.clone()), offsets: Spool::new(room.clone()) };
        texts.offsets.extend(&[0]).map(|()| texts)
    }

    fn push(&mut self, text: &str) -> io::Result<()> {
        self.text.extend(text.as_bytes())?;
        self.offsets.extend(&[self.text.len() as u64])
    }

    fn get(&self, index: usize) -> &[u8] {
        &self.text[self.offsets[index] as usize..self.offsets[index + 1] as usize]
    }

    fn write(&self, sink: &mut dyn SectionSink, text: SectionId, at: SectionId) -> io::Result<()> {
        sink.section(text, &self.text)?;
        sink.section(at, cast_slice(&self.offsets))
    }
}
