//! The payload of a log record: the puts and deletes of one batch, in order.

use std::path::Path;

use crate::cursor::{Cursor, put_text};
use crate::records::Row;
use crate::{Key, KeyRef, KeyType, Result, Schema, limits};

const PUT: u8 = 1;
const DELETE: u8 = 2;

/// One change to a store.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// Adds a record, replacing any with the same key.
    Put(Put),
    /// Removes the record with this key, if there is one.
    Delete(Key),
}

impl Change {
    /// The key that it puts or deletes.
    pub fn key(&self) -> &Key {
        match self {
            Self::Put(Put { key, .. }) | Self::Delete(key) => key,
        }
    }
}

/// A record on its way into a store.
#[derive(Clone, Debug, PartialEq)]
pub struct Put {
    /// The record's key.
    pub key: Key,
    /// Its vector.
    pub vector: Box<[f32]>,
    /// Its metadata, as JSON text.
    pub metadata: Option<Box<str>>,
}

impl Put {
    /// The same record, borrowed.
    pub fn as_row(&self) -> Row<'_> {
        let metadata = self.metadata.as_deref().map(Into::into);
        Row { key: (&self.key).into(), vector: &self.vector, metadata }
    }

    /// Reads what follows the key.
    pub(crate) fn decode(schema: &Schema, key: Key, cursor: &mut Cursor<'_, '_>) -> Result<Self> {
        let mut vector = Vec::new();
        schema.decode_vector(cursor.take(schema.vector_bytes())?, &mut vector);
        let metadata = cursor.text(limits::METADATA_BYTES)?;
        let metadata = (!metadata.is_empty()).then(|| metadata.into());
        Ok(Self { key, vector: vector.into(), metadata })
    }
}

impl KeyRef<'_> {
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        match self {
            Self::Int(key) => out.extend(key.to_le_bytes()),
            Self::Str(key) => put_text(out, key),
        }
    }
}

impl Key {
    pub(crate) fn decode(keys: KeyType, cursor: &mut Cursor<'_, '_>) -> Result<Self> {
        Ok(match keys {
            KeyType::Int => cursor.u64()?.into(),
            KeyType::Str => cursor.text(limits::KEY_BYTES)?.into(),
        })
    }
}

/// Appends `change`, which must fit `schema`, to a payload.
pub fn encode(schema: &Schema, change: &Change, out: &mut Vec<u8>) {
    out.push(if matches!(change, Change::Put(_)) { PUT } else { DELETE });
    KeyRef::from(change.key()).encode(out);
    if let Change::Put(put) = change {
        schema.encode_vector(&put.vector, out);
        put_text(out, put.metadata.as_deref().unwrap_or_default());
    }
}

/// Whether the lengths in `payload` add up under `schema`. This reads no vector.
pub fn fits(schema: &Schema, payload: &[u8]) -> bool {
    let cursor = &mut Cursor::new(payload, Path::new(""), 0);
    let skip_change = |cursor: &mut Cursor<'_, '_>| {
        let tag: u8 = cursor.read().ok().filter(|tag| [PUT, DELETE].contains(tag))?;
        Key::decode(schema.keys, cursor).ok()?;
        if tag == PUT {
            cursor
                .take(schema.vector_bytes())
                .and_then(|_| cursor.text(limits::METADATA_BYTES))
                .ok()?;
        }
        Some(())
    };
    std::iter::from_fn(|| (!cursor.is_empty()).then(|| skip_change(cursor))).all(|it| it.is_some())
}

/// Decodes the payload that lies at `offset` in `file`.
pub fn decode(schema: &Schema, payload: &[u8], file: &Path, offset: u64) -> Result<Vec<Change>> {
    let mut cursor = Cursor::new(payload, file, offset);
    let mut changes = Vec::new();
    while !cursor.is_empty() {
        let tag: u8 = cursor.read()?;
        cursor.ensure(tag == PUT || tag == DELETE, "expected a put or a delete")?;
        let key = Key::decode(schema.keys, &mut cursor)?;
        changes.push(match tag {
            PUT => Change::Put(Put::decode(schema, key, &mut cursor)?),
            _ => Change::Delete(key),
        });
    }
    Ok(changes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Dtype, Metric};

    #[test]
    fn changes_read_back_and_a_cut_one_is_refused() {
        let plain = Schema::new(2, Metric::L2);
        let other = plain.keys(KeyType::Str).dtype(Dtype::F16);
        for (schema, key) in [(plain, Key::from(u64::MAX)), (other, Key::from("ключ"))] {
            let put = Put { key: key.clone(), vector: [1.5, -0.0].into(), metadata: None };
            let tagged = Put { metadata: Some(r#"{"a":[]}"#.into()), ..put.clone() };
            let changes = [Change::Put(tagged), Change::Delete(key), Change::Put(put)];
            let (mut payload, mut first) = (Vec::new(), Vec::new());
            changes.iter().for_each(|change| encode(&schema, change, &mut payload));
            encode(&schema, &changes[0], &mut first);
            assert_eq!(decode(&schema, &payload, "w".as_ref(), 0).unwrap(), changes);
            for len in 1..first.len() {
                assert!(decode(&schema, &payload[..len], "w".as_ref(), 0).is_err());
            }
        }
    }
}
