//! The records file: a segment's vectors, keys and metadata. Everything else is derived from it.

mod blocks;
mod reader;
mod rescue;
mod texts;
mod writer;

use std::borrow::Cow;

pub use reader::Records;
pub use rescue::{Rescue, check_spare, write_spare};
pub use writer::RecordsWriter;

use crate::page::{SectionId, Trailer};
use crate::{KeyRef, KeyType, Schema, limits};

/// One record on its way into a records file, from a tail, an import or another such file.
#[derive(Clone, Debug)]
pub struct Row<'a> {
    /// Its key.
    pub key: KeyRef<'a>,
    /// Its vector.
    pub vector: &'a [f32],
    /// Its metadata, as JSON text that has been checked.
    pub metadata: Option<Cow<'a, str>>,
}

/// The vectors, row after row.
pub const VECTORS: SectionId = SectionId::new(b"VECT", 1);
const KEYS: SectionId = SectionId::new(b"KEYS", 1);
const KEY_OFFSETS: SectionId = SectionId::new(b"KOFF", 1);
/// The rows in key order. Unlike the other sections, it can be derived.
pub const KEY_ORDER: SectionId = SectionId::new(b"KORD", 1);
const METADATA: SectionId = SectionId::new(b"META", 1);
const COMPRESSED_METADATA: SectionId = SectionId::new(b"META", 2);
const METADATA_OFFSETS: SectionId = SectionId::new(b"MOFF", 1);

/// What the trailer of a records file tells of its content.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outline {
    /// The number of rows.
    pub rows: u32,
    /// The type of the keys.
    pub keys: KeyType,
    /// The bytes of one vector. They do not tell the dimension from the element type.
    pub vector_bytes: usize,
}

impl Outline {
    /// `None` if the sections are not those of a records file.
    pub fn of(trailer: &Trailer) -> Option<Self> {
        let rows = u32::try_from(trailer.bytes_of(KEY_ORDER)? / 4).ok();
        let rows = rows.filter(|rows| (1..=limits::SEGMENT_ROWS).contains(rows))?;
        let keys =
            if trailer.bytes_of(KEY_OFFSETS).is_some() { KeyType::Str } else { KeyType::Int };
        Some(Self {
            rows,
            keys,
            vector_bytes: (trailer.bytes_of(VECTORS)? / u64::from(rows)) as usize,
        })
    }

    /// Whether the file can hold records of `schema`.
    pub fn fits(&self, schema: &Schema) -> bool {
        (self.keys, self.vector_bytes) == (schema.keys, schema.vector_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::page::PageFile;
    use crate::{Dtype, MemoryBudget, Metric};

    fn round_trip(schema: Schema, keys: [KeyRef<'_>; 4], absent: KeyRef<'_>) {
        let metadata = [None, Some(r#"{"a":1}"#), None, Some("{}")];
        let file = PageFile::in_memory(|sink| {
            let mut writer = RecordsWriter::new(schema, &MemoryBudget::without_disk(200), sink)?;
            for (row, key) in keys.into_iter().enumerate() {
                let (vector, metadata) = (&[row as f32, -0.5, 3.0], metadata[row].map(Cow::from));
                writer.push(sink, &Row { key, vector, metadata })?;
            }
            let superseded = writer.finish(sink)?;
            assert_eq!(superseded.absent(4).collect::<Vec<_>>(), [1, 2, 3]);
            Ok::<_, std::io::Error>(())
        });
        let records = Records::open(&file.unwrap(), schema, 4).unwrap();
        for row in 0..4 {
            assert_eq!(records.key(row).unwrap(), keys[row as usize]);
            assert_eq!(records.metadata(row).unwrap().as_deref(), metadata[row as usize]);
            assert_eq!(records.vector(row, &mut Vec::new()).unwrap(), [row as f32, -0.5, 3.0]);
        }
        let found = keys.map(|key| records.find(key).unwrap());
        assert_eq!(found, [Some(3), Some(1), Some(2), Some(3)], "the last row of a key wins");
        assert_eq!(records.find(absent).unwrap(), None);
    }

    #[test]
    fn much_long_metadata_is_compressed_and_reads_back_in_any_order() {
        let schema = Schema::new(1, Metric::L2);
        let text = |row: u32| {
            (row % 7 != 3).then(|| format!(r#"{{"é":"{}"}}"#, "ab ".repeat(row as usize)))
        };
        for (rows, is_compressed) in [(300, false), (900, true)] {
            let file = PageFile::in_memory(|sink| {
                let mut writer =
                    RecordsWriter::new(schema, &MemoryBudget::without_disk(200), sink)?;
                for row in 0..rows {
                    let (key, metadata) = (KeyRef::Int(row.into()), text(row).map(Cow::from));
                    writer.push(sink, &Row { key, vector: &[0.0], metadata })?;
                }
                writer.finish(sink).map(drop)
            });
            let records = Records::open(&file.unwrap(), schema, rows).unwrap();
            assert_eq!(records.has_long_texts(), is_compressed);
            assert!(records.file().trailer().bytes_of(METADATA) < Some(200_000));
            for row in (0..rows).chain((0..rows).map(|row| row * 41 % rows)) {
                assert_eq!(records.metadata(row).unwrap().map(String::from), text(row));
            }
        }
    }

    #[test]
    fn integer_keys_and_f32() {
        round_trip(
            Schema::new(3, Metric::L2),
            [9, u64::MAX, 0, 9].map(KeyRef::Int),
            KeyRef::Int(5),
        );
    }

    #[test]
    fn string_keys_and_f16() {
        let schema = Schema::new(3, Metric::Dot).keys(KeyType::Str).dtype(Dtype::F16);
        round_trip(schema, ["é", "", "007", "é"].map(KeyRef::Str), KeyRef::Str("7"));
    }
}
