//! The body of a manifest, field by field.

use std::collections::{BTreeMap, HashSet};

use super::{
    DeletedEntry, FileEntry, FileRole, HostEntry, IndexEntry, LogEntry, Manifest, SegmentEntry,
};
use crate::cursor::{Cursor, put_list, put_text};
use crate::page::Stamp;
use crate::{
    Dtype, Features, FileKind, FileName, KeyType, Metric, PROPERTIES, Result, Schema, Versions,
    limits, wal,
};

const MAX_TEXT_BYTES: usize = 1024;
/// Counters stay below this, so that counting on from them cannot overflow.
const COUNTER_LIMIT: u64 = FileName::NUMBER_LIMIT;

impl Manifest {
    pub(super) fn encode_body(&self, out: &mut Vec<u8>) {
        out.extend(self.store);
        for counter in [self.generation, self.next_file, self.sealed_sequence] {
            out.extend(counter.to_le_bytes());
        }
        self.schema.encode(out);
        put_list(out, &self.indexes, IndexEntry::encode);
        put_list(out, &self.segments, |segment, out| segment.encode(&self.indexes, out));
        put_list(out, &self.logs, LogEntry::encode);
        put_list(out, self.queries.as_slice(), FileEntry::encode);
        put_list(out, self.host.as_slice(), HostEntry::encode);
        if self.features.contains(PROPERTIES) {
            put_text(out, self.properties.as_deref().unwrap_or("{}"));
        }
    }

    pub(super) fn decode_body(
        versions: Versions,
        features: Features,
        cursor: &mut Cursor<'_, '_>,
    ) -> Result<Self> {
        let store = cursor.read()?;
        let (generation, next_file, sealed_sequence) =
            (counter(cursor)?, counter(cursor)?, counter(cursor)?);
        let (schema, indexes) = (Schema::decode(cursor)?, cursor.list(IndexEntry::decode)?);
        let has_properties = features.contains(PROPERTIES);
        let manifest = Self {
            versions,
            features,
            store,
            generation,
            next_file,
            sealed_sequence,
            schema,
            segments: cursor.list(|cursor| SegmentEntry::decode(cursor, &indexes))?,
            indexes,
            logs: cursor.list(LogEntry::decode)?,
            queries: cursor.optional(|cursor| FileEntry::decode(cursor, FileKind::Queries))?,
            host: cursor.optional(HostEntry::decode)?,
            properties: match has_properties {
                true => Some(cursor.text(limits::METADATA_BYTES)?.to_owned()),
                false => None,
            },
        };
        manifest.check(cursor)?;
        Ok(manifest)
    }

    fn check(&self, cursor: &Cursor<'_, '_>) -> Result<()> {
        let mut numbers = HashSet::new();
        cursor.ensure(
            self.files().all(|file| file.number < self.next_file && numbers.insert(file.number)),
            "a file number is repeated or was never given out",
        )?;
        cursor.ensure(
            self.logs.first().is_none_or(|log| log.first_sequence == self.sealed_sequence + 1),
            "the logs do not start where the segments end",
        )?;
        cursor.ensure(
            self.indexes.is_sorted_by_key(IndexEntry::is_text)
                && !self.indexes.first().is_some_and(IndexEntry::is_text),
            "a text index does not come after those of the vectors",
        )?;
        cursor.ensure(self.host.is_none() || self.logs.is_empty(), "a host's index has a log")?;
        cursor.ensure(
            self.logs.iter().rev().skip(1).all(|log| !log.open),
            "a log other than the last is open",
        )
    }
}

fn counter(cursor: &mut Cursor<'_, '_>) -> Result<u64> {
    let value = cursor.u64()?;
    cursor.ensure(value < COUNTER_LIMIT, "a counter is out of range")?;
    Ok(value)
}

impl Schema {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.extend((self.dim as u32).to_le_bytes());
        out.extend([self.metric as u8, self.keys as u8, self.dtype as u8, 0]);
    }

    pub(crate) fn decode(cursor: &mut Cursor<'_, '_>) -> Result<Self> {
        let dim = cursor.u32()? as usize;
        cursor.ensure((1..=limits::DIMENSIONS).contains(&dim), "the dimension is out of range")?;
        let [metric, keys, dtype, reserved]: [u8; 4] = cursor.read()?;
        match (
            Metric::from_code(metric),
            KeyType::from_code(keys),
            Dtype::from_code(dtype),
            reserved,
        ) {
            (Some(metric), Some(keys), Some(dtype), 0)
                if (Self { dim, metric, keys, dtype }).is_consistent() =>
            {
                Ok(Self { dim, metric, keys, dtype })
            }
            _ => Err(cursor.corrupt("the metric, key type or element type is unknown")),
        }
    }
}

impl IndexEntry {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        put_text(out, &self.name);
        put_text(out, &self.spec);
    }

    pub(crate) fn decode(cursor: &mut Cursor<'_, '_>) -> Result<Self> {
        let name = cursor.text(MAX_TEXT_BYTES)?.to_owned();
        Ok(Self { name, spec: cursor.text(MAX_TEXT_BYTES)?.to_owned() })
    }
}

impl HostEntry {
    fn encode(&self, out: &mut Vec<u8>) {
        put_text(out, &self.collection);
        put_list(out, self.token.as_slice(), |token, out| out.extend(token));
    }

    fn decode(cursor: &mut Cursor<'_, '_>) -> Result<Self> {
        let collection = cursor.text(MAX_TEXT_BYTES)?.to_owned();
        Ok(Self { collection, token: cursor.optional(Cursor::read)? })
    }
}

impl SegmentEntry {
    /// The entry of the deletion file, if there is one, follows that of this role.
    const BEFORE_DELETED: FileRole = FileRole::Columns;

    fn encode(&self, indexes: &[IndexEntry], out: &mut Vec<u8>) {
        out.extend(self.rows.to_le_bytes());
        out.extend(self.deleted.map_or(0, |deleted| deleted.rows).to_le_bytes());
        for role in FileRole::all(indexes) {
            self.roles[&role].encode(out);
            if let Some(deleted) = self.deleted.filter(|_| role == Self::BEFORE_DELETED) {
                deleted.file.encode(out);
            }
        }
    }

    fn decode(cursor: &mut Cursor<'_, '_>, indexes: &[IndexEntry]) -> Result<Self> {
        let (rows, deleted) = (cursor.u32()?, cursor.u32()?);
        let plausible = (1..=limits::SEGMENT_ROWS).contains(&rows) && deleted <= rows;
        cursor.ensure(plausible, "a segment's row counts are out of range")?;
        let mut segment = Self { rows, roles: BTreeMap::new(), deleted: None };
        for role in FileRole::all(indexes) {
            segment.roles.insert(role, FileEntry::decode(cursor, role.kind())?);
            if role == Self::BEFORE_DELETED && deleted > 0 {
                let file = FileEntry::decode(cursor, FileKind::Deleted)?;
                segment.deleted = Some(DeletedEntry { rows: deleted, file });
            }
        }
        Ok(segment)
    }
}

impl FileEntry {
    fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.name.number.to_le_bytes());
        out.extend(self.origin);
        out.extend(self.stamp.bytes.to_le_bytes());
        out.extend(self.stamp.checksum.to_le_bytes());
    }

    fn decode(cursor: &mut Cursor<'_, '_>, kind: FileKind) -> Result<Self> {
        Ok(Self {
            name: FileName { number: cursor.u64()?, kind },
            origin: cursor.read()?,
            stamp: Stamp { bytes: counter(cursor)?, checksum: cursor.u32()? },
        })
    }
}

impl LogEntry {
    fn encode(&self, out: &mut Vec<u8>) {
        for field in [self.number, self.salt, self.first_sequence, self.durable_bytes] {
            out.extend(field.to_le_bytes());
        }
        out.extend(u32::from(self.open).to_le_bytes());
    }

    fn decode(cursor: &mut Cursor<'_, '_>) -> Result<Self> {
        let (number, salt) = (cursor.u64()?, cursor.u64()?);
        let (first_sequence, durable_bytes) = (counter(cursor)?, counter(cursor)?);
        let open = cursor.u32()?;
        let plausible = durable_bytes >= wal::HEADER_BYTES as u64 && open <= 1;
        cursor.ensure(plausible, "a log's length or state is out of range")?;
        Ok(Self { number, salt, first_sequence, durable_bytes, open: open == 1 })
    }
}
