//! The entries that a collection keeps in a host's key-value store.
//!
//! | Table | Key | Value |
//! |---|---|---|
//! | records | name, key | The vector and the metadata |
//! | journal | `h`, name | The [`Head`] |
//! | journal | `q`, name | The calibration queries |
//! | journal | `p`, name | The properties |
//! | journal | `x`, name | Nothing. It marks a collection whose removal is not finished. |
//! | journal | `n`, name, [`Ticket`] | A note: the keys that one staging changed |

use std::path::Path;

use zerocopy::IntoBytes;

use crate::batch::Put;
use crate::cursor::{Cursor, put_list, put_text};
use crate::manifest::{IndexEntry, Manifest, Token};
use crate::{Key, KeyRef, KeyType, Result, Schema, Versions, version};

/// Names one note.
pub type Ticket = [u8; 16];

/// What the keys of all heads begin with. The collection's name follows.
pub const HEADS: &[u8] = b"h";

/// The keys of one collection.
#[derive(Clone, Debug)]
pub struct Addresses {
    /// Of its head.
    pub head: Vec<u8>,
    /// Of its calibration queries.
    pub queries: Vec<u8>,
    /// Of its properties.
    pub properties: Vec<u8>,
    /// Of the mark that it is being removed.
    pub tombstone: Vec<u8>,
    /// What those of its notes begin with.
    pub notes: Vec<u8>,
    /// What those of its records begin with.
    pub records: Vec<u8>,
}

impl Addresses {
    /// `name` has no NUL in it.
    pub fn of(name: &str) -> Self {
        let name = name.as_bytes();
        Self {
            head: [HEADS, name].concat(),
            queries: [b"q", name].concat(),
            properties: [b"p", name].concat(),
            tombstone: [b"x", name].concat(),
            notes: [b"n", name, b"\0"].concat(),
            records: [name, b"\0"].concat(),
        }
    }

    /// The key of a note.
    pub fn note(&self, ticket: &Ticket) -> Vec<u8> {
        [&self.notes, &ticket[..]].concat()
    }

    /// The reverse of [`note`](Self::note).
    pub fn ticket_at(&self, address: &[u8]) -> Option<Ticket> {
        address.strip_prefix(&self.notes[..])?.try_into().ok()
    }

    /// The key of a record. These sort as the records' own keys do.
    pub fn record(&self, key: &Key) -> Vec<u8> {
        match key {
            Key::Int(key) => [&self.records, &key.to_be_bytes()[..]].concat(),
            Key::Str(key) => [&self.records, key.as_bytes()].concat(),
        }
    }

    /// The reverse of [`record`](Self::record).
    pub fn key_at(&self, keys: KeyType, address: &[u8]) -> Option<Key> {
        let key = address.strip_prefix(&self.records[..])?;
        match keys {
            KeyType::Int => Some(u64::from_be_bytes(key.try_into().ok()?).into()),
            KeyType::Str => Some(str::from_utf8(key).ok()?.into()),
        }
    }
}

/// What a collection is, and which index folders suit it.
#[derive(Clone, Debug, PartialEq)]
pub struct Head {
    /// What a program must know to read the collection, and to change it.
    pub versions: Versions,
    /// The shape of the records.
    pub schema: Schema,
    /// The indexes that a rebuilt folder gets.
    pub indexes: Vec<IndexEntry>,
    /// A folder with one of these holds every record that no note names.
    pub tokens: Vec<Token>,
}

impl Head {
    /// Of a collection that has no index folder yet. With any feature it is too new for release 0.1.
    pub fn new(schema: Schema, indexes: Vec<IndexEntry>) -> Self {
        let versions = Versions::needed_for(&Manifest::features_for(&schema, &indexes));
        Self { versions, schema, indexes, tokens: Vec::new() }
    }

    /// Fails if the collection is too new for this program to change.
    pub fn check_writable(&self, host: &Path) -> Result<()> {
        let known = Versions::needed_for(&Manifest::features_for(&self.schema, &self.indexes));
        version::check(host, self.versions.write.get(), known.write.get())
    }

    /// The stored value.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = self.versions.as_bytes().to_vec();
        self.schema.encode(&mut out);
        put_list(&mut out, &self.indexes, IndexEntry::encode);
        put_list(&mut out, &self.tokens, |token, out| out.extend(token));
        out
    }

    /// Decodes a value of the store `host`.
    pub fn decode(value: &[u8], host: &Path) -> Result<Self> {
        let cursor = &mut Cursor::new(value, host, 0);
        let versions: Versions = cursor.read()?;
        version::check(host, versions.read.get(), Versions::WITH_FEATURES.read.get())?;
        let (schema, indexes) = (Schema::decode(cursor)?, cursor.list(IndexEntry::decode)?);
        let known = Versions::needed_for(&Manifest::features_for(&schema, &indexes));
        version::check(host, versions.read.get(), known.read.get())?;
        let tokens = cursor.list(Cursor::read)?;
        cursor.ensure(!indexes.is_empty() && !tokens.is_empty(), "a list in the head is empty")?;
        Ok(Self { versions, schema, indexes, tokens })
    }
}

/// The stored value of a record, which must fit `schema`.
pub fn encode_record(schema: &Schema, put: &Put) -> Vec<u8> {
    let metadata = put.metadata.as_deref().unwrap_or_default();
    let mut out = Vec::with_capacity(schema.vector_bytes() + 4 + metadata.len());
    schema.encode_vector(&put.vector, &mut out);
    put_text(&mut out, metadata);
    out
}

/// Decodes a value of the store `host`.
pub fn decode_record(schema: &Schema, key: Key, value: &[u8], host: &Path) -> Result<Put> {
    let cursor = &mut Cursor::new(value, host, 0);
    let put = Put::decode(schema, key, cursor)?;
    cursor.ensure(cursor.is_empty(), "a record is longer than its parts")?;
    Ok(put)
}

/// The stored value of a note.
pub fn encode_note<'a>(keys: impl Iterator<Item = &'a Key>) -> Vec<u8> {
    let mut out = Vec::new();
    keys.for_each(|key| KeyRef::from(key).encode(&mut out));
    out
}

/// Decodes a value of the store `host`.
pub fn decode_note(keys: KeyType, value: &[u8], host: &Path) -> Result<Vec<Key>> {
    let cursor = &mut Cursor::new(value, host, 0);
    std::iter::from_fn(|| (!cursor.is_empty()).then(|| Key::decode(keys, cursor))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Metric;

    #[test]
    fn one_collection_s_keys_are_never_among_another_s_and_sort_as_its_own_do() {
        let (short, long) = (Addresses::of("a"), Addresses::of("ab"));
        assert_eq!(short.key_at(KeyType::Str, &long.record(&"c".into())), None);
        assert_eq!(short.ticket_at(&long.note(&[0; 16])), None);
        assert!(short.record(&255.into()) < short.record(&256.into()));
        assert_eq!(short.key_at(KeyType::Int, &short.record(&256.into())), Some(256.into()));
    }

    #[test]
    fn values_read_back_and_cut_ones_are_refused() {
        let (schema, host) = (Schema::new(2, Metric::Dot).keys(KeyType::Str), Path::new("db"));
        let indexes = vec![IndexEntry { name: "default".into(), spec: "graph".into() }];
        let head = Head { versions: Versions::BASE, schema, indexes, tokens: vec![[7; 16]] };
        let put = Put { key: "k".into(), vector: [1.5, -0.0].into(), metadata: Some("{}".into()) };
        let (head_bytes, record) = (head.encode(), encode_record(&schema, &put));
        assert_eq!(Head::decode(&head_bytes, host).unwrap(), head);
        assert_eq!(decode_record(&schema, "k".into(), &record, host).unwrap(), put);
        assert!((0..head_bytes.len()).all(|len| Head::decode(&head_bytes[..len], host).is_err()));
        let cut = |len| decode_record(&schema, "k".into(), &record[..len], host);
        assert!((0..record.len()).all(|len| cut(len).is_err()));

        let keys = [Key::from("ключ"), Key::from("")];
        let note = encode_note(keys.iter());
        assert_eq!(decode_note(KeyType::Str, &note, host).unwrap(), keys);
        assert!(decode_note(KeyType::Str, &note[..5], host).is_err());
    }
}
