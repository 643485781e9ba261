use std::borrow::Cow;

use bytemuck::cast_slice;

use super::blocks::BlockReader;
use super::texts::Texts;
use super::{
    COMPRESSED_METADATA, KEY_OFFSETS, KEY_ORDER, KEYS, METADATA, METADATA_OFFSETS, VECTORS,
};
use crate::page::{Array, PageFile};
use crate::{Dtype, FormatError, KeyRef, KeyType, Result, Schema, limits};

/// A records file, read in place.
pub struct Records {
    file: PageFile,
    schema: Schema,
    rows: u32,
    vectors: Array<u8>,
    keys: Keys,
    key_order: Array<u32>,
    metadata: Option<Texts>,
    /// Present if the metadata is compressed.
    blocks: Option<BlockReader>,
}

enum Keys {
    Int(Array<u64>),
    Str(Texts),
}

impl Records {
    /// Finds the sections of a file that the manifest says has `rows` rows.
    pub fn open(file: &PageFile, schema: Schema, rows: u32) -> Result<Self> {
        let len = rows as usize;
        let keys = match schema.keys {
            KeyType::Int => Keys::Int(file.array(KEYS, len)?),
            KeyType::Str => Keys::Str(Texts::open(file, KEYS, KEY_OFFSETS, len)?),
        };
        let metadata = file
            .has(METADATA)
            .then(|| Texts::open(file, COMPRESSED_METADATA, METADATA_OFFSETS, len));
        Ok(Self {
            file: file.clone(),
            schema,
            rows,
            vectors: file.array(VECTORS, len.saturating_mul(schema.vector_bytes()))?,
            keys,
            key_order: file.array(KEY_ORDER, len)?,
            metadata: metadata.transpose()?,
            blocks: file.has_exactly(COMPRESSED_METADATA).then(BlockReader::new),
        })
    }

    /// The file.
    pub fn file(&self) -> &PageFile {
        &self.file
    }

    /// The shape of the records.
    pub fn schema(&self) -> Schema {
        self.schema
    }

    /// The number of rows, deleted ones included.
    pub fn rows(&self) -> u32 {
        self.rows
    }

    /// Every vector as it is stored, end to end.
    pub fn stored_vectors(&self) -> Result<Array<u8>> {
        self.file.array(VECTORS, self.vectors.unverified().len())
    }

    /// The vector of `row`: in place if stored as `f32`, or else widened into `buffer`.
    #[inline]
    pub fn vector<'a>(&'a self, row: u32, buffer: &'a mut Vec<f32>) -> Result<&'a [f32]> {
        match self.schema.dtype {
            Dtype::F32 => self.vector_bytes(row).map(cast_slice),
            _ => self.copy_vector(row, buffer).map(|()| buffer.as_slice()),
        }
    }

    /// Replaces the content of `out` with the vector of `row`.
    pub fn copy_vector(&self, row: u32, out: &mut Vec<f32>) -> Result<()> {
        self.schema.decode_vector(self.vector_bytes(row)?, out);
        Ok(())
    }

    #[inline]
    fn vector_bytes(&self, row: u32) -> Result<&[u8]> {
        self.vectors.row(row as usize, self.schema.vector_bytes())
    }

    /// The memory that reading the vector and key of `row` will touch first, for prefetching.
    #[inline]
    pub fn footprint(&self, row: u32) -> [&[u8]; 2] {
        let (row, width) = (row as usize, self.schema.vector_bytes());
        let slots = self.key_slots().unverified();
        let vector = self.vectors.unverified().get(row * width..(row + 1) * width);
        [vector.unwrap_or_default(), cast_slice(slots.get(row..=row).unwrap_or_default())]
    }

    /// Starts reading the [`footprint`](Self::footprint) of `row` from the disk.
    pub fn fetch(&self, row: u32) {
        let (row, width) = (row as usize, self.schema.vector_bytes());
        self.vectors.fetch(row * width..(row + 1) * width);
        self.key_slots().fetch(row..row + 1);
    }

    /// To be called for each row of a pass over the file. Nothing else reads ahead in it.
    #[inline]
    pub fn read_ahead(&self, row: u32) {
        let (row, width) = (row as usize, self.schema.vector_bytes());
        self.vectors.read_ahead(row * width..(row + 1) * width);
        self.key_slots().read_ahead(row..row + 1);
    }

    /// The keys, or where their texts start.
    #[inline]
    fn key_slots(&self) -> &Array<u64> {
        match &self.keys {
            Keys::Int(keys) => keys,
            Keys::Str(keys) => &keys.offsets,
        }
    }

    /// The key of `row`.
    #[inline]
    pub fn key(&self, row: u32) -> Result<KeyRef<'_>> {
        match &self.keys {
            Keys::Int(keys) => keys.get(row as usize).map(KeyRef::Int),
            Keys::Str(keys) => keys.get(row, limits::KEY_BYTES).map(KeyRef::Str),
        }
    }

    /// The metadata of `row`, as text that the caller must still parse.
    pub fn metadata(&self, row: u32) -> Result<Option<Cow<'_, str>>> {
        let text = match (&self.metadata, &self.blocks) {
            (None, _) => return Ok(None),
            (Some(texts), None) => Cow::from(texts.get(row, limits::METADATA_BYTES)?),
            (Some(texts), Some(blocks)) => blocks.get(texts, row)?.into(),
        };
        Ok(Some(text).filter(|text| !text.is_empty()))
    }

    /// Whether the segment uses the feature [`LONG_TEXTS`](crate::LONG_TEXTS).
    pub fn has_long_texts(&self) -> bool {
        self.blocks.is_some()
    }

    /// The row at position `rank` when rows are sorted by key, then by row.
    pub fn row_by_rank(&self, rank: u32) -> Result<u32> {
        match self.key_order.get(rank as usize)? {
            row if row < self.rows => Ok(row),
            _ => Err(self.key_order.corrupt(rank as usize, "a row is out of range")),
        }
    }

    /// Verifies that the key order lists every row once, sorted by key and then by row.
    pub fn check_key_order(&self) -> Result<()> {
        let mut previous = None;
        for rank in 0..self.rows {
            let row = self.row_by_rank(rank)?;
            let entry = Some((self.key(row)?, row));
            if std::mem::replace(&mut previous, entry) >= entry {
                return Err(self.key_order.corrupt(rank as usize, "the keys are out of order"));
            }
        }
        Ok(())
    }

    /// The last row that has `key`. Any earlier one was superseded when the file was written.
    pub fn find(&self, key: KeyRef<'_>) -> Result<Option<u32>> {
        let Some(rank) = self.rank_where(|other| other > key)?.checked_sub(1) else {
            return Ok(None);
        };
        let row = self.row_by_rank(rank)?;
        Ok((self.key(row)? == key).then_some(row))
    }

    /// The first rank whose key passes `test`, which all later keys must pass too.
    pub fn rank_where(&self, mut test: impl FnMut(KeyRef<'_>) -> bool) -> Result<u32> {
        let (mut low, mut high) = (0, self.rows);
        // Ascending keys are the commonest workload, and the last rank settles them at once.
        let mut middle = high.saturating_sub(1);
        while low < high {
            if test(self.key(self.row_by_rank(middle)?)?) {
                high = middle;
            } else {
                low = middle + 1;
            }
            middle = low.midpoint(high);
        }
        Ok(low)
    }

    /// Reports that the vector of `row` makes no sense.
    #[cold]
    pub fn corrupt(&self, row: u32, problem: &str) -> FormatError {
        let offset = row as usize * self.schema.vector_bytes();
        self.vectors.corrupt(offset, format!("row {row}: {problem}"))
    }

    /// Reports that the metadata of `row` makes no sense.
    #[cold]
    pub fn corrupt_metadata(&self, row: u32, problem: &str) -> FormatError {
        let Some(Texts { text, offsets }) = &self.metadata else {
            return self.corrupt(row, problem);
        };
        text.corrupt(
            offsets.get(row as usize).unwrap_or(0) as usize,
            format!("row {row}: {problem}"),
        )
    }
}
