//! The framing of a write-ahead log: a header, then one record per batch.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::{Dtype, KeyType, Metric, Schema, StoreId, Versions};

/// The bytes before a log's first record.
pub const HEADER_BYTES: usize = size_of::<FileHeader>();
/// The bytes of a record before its payload.
pub const FRAME_BYTES: usize = size_of::<Frame>();

pub(crate) const MAGIC: [u8; 8] = *b"kith-wal";

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct FileHeader {
    magic: [u8; 8],
    versions: Versions,
    store: StoreId,
    salt: U64,
    first_sequence: U64,
}

/// The header of a log. The manifest holds every field, so a reader checks it by comparison and can
/// do without it.
pub fn file_header(store: StoreId, salt: u64, first_sequence: u64) -> Vec<u8> {
    let header = FileHeader {
        magic: MAGIC,
        versions: Versions::BASE,
        store,
        salt: salt.into(),
        first_sequence: first_sequence.into(),
    };
    header.as_bytes().to_vec()
}

/// The store, the salt and the first sequence number in the header that `bytes` begin with.
pub fn parse_header(bytes: &[u8]) -> Option<(StoreId, u64, u64)> {
    let (header, _) = FileHeader::read_from_prefix(bytes).ok().filter(|it| it.0.magic == MAGIC)?;
    Some((header.store, header.salt.get(), header.first_sequence.get()))
}

/// The salt of a new log. A 32-bit checksum has no use for more than 32 `random` bits, so the others
/// hold the schema: without that, a log whose manifest is lost could not be read for certain.
pub fn salt(random: u32, schema: &Schema) -> u64 {
    let codes = schema.metric as u64 | (schema.keys as u64) << 4 | (schema.dtype as u64) << 8;
    u64::from(random) | (schema.dim as u64 - 1) << 32 | codes << 48
}

/// The schema in `salt`. Release 0.1 drew all bits at random, so the commits must bear it out.
pub fn schema_in(salt: u64) -> Option<Schema> {
    let code = |shift: u32| (salt >> shift) as u8;
    let schema =
        Schema::new(usize::from((salt >> 32) as u16) + 1, Metric::from_code(code(48) & 15)?);
    Some(schema.keys(KeyType::from_code(code(48) >> 4)?).dtype(Dtype::from_code(code(56))?))
        .filter(Schema::is_consistent)
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Frame {
    payload_bytes: U64,
    sequence: U64,
    durable: U64,
    payload_checksum: U32,
    checksum: U32,
}

impl Frame {
    /// The salt and the offset keep stale bytes, and a record quoted inside a user's data, from
    /// passing as a record.
    fn expected_checksum(&self, salt: u64, offset: u64) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&salt.to_le_bytes());
        hasher.update(&offset.to_le_bytes());
        hasher.update(&self.as_bytes()[..FRAME_BYTES - 4]);
        hasher.finalize()
    }
}

/// One batch in a log.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record<'a> {
    /// The batch's place in the store's history, counted from 1.
    pub sequence: u64,
    /// The highest sequence number that was already synced when this record was written.
    pub durable: u64,
    /// The batch; see [`crate::batch`].
    pub payload: &'a [u8],
}

impl<'a> Record<'a> {
    /// The length of the record in the file.
    pub fn encoded_len(&self) -> usize {
        FRAME_BYTES + self.payload.len()
    }

    /// Appends the record as it must be written at `offset` in the log that has `salt`.
    pub fn encode(&self, salt: u64, offset: u64, out: &mut Vec<u8>) {
        let mut frame = Frame {
            payload_bytes: (self.payload.len() as u64).into(),
            sequence: self.sequence.into(),
            durable: self.durable.into(),
            payload_checksum: crc32fast::hash(self.payload).into(),
            checksum: U32::ZERO,
        };
        frame.checksum = frame.expected_checksum(salt, offset).into();
        out.extend_from_slice(frame.as_bytes());
        out.extend_from_slice(self.payload);
    }

    /// The record at the start of `bytes`, which lie at `offset`, if it is whole and intact.
    pub fn decode(bytes: &'a [u8], salt: u64, offset: u64) -> Option<Self> {
        let (frame, rest) = Frame::ref_from_prefix(bytes).ok()?;
        // The cheap tests come first: after damage, this is tried at every byte.
        let payload = rest.get(..usize::try_from(frame.payload_bytes.get()).ok()?)?;
        let intact = frame.durable < frame.sequence
            && frame.checksum == frame.expected_checksum(salt, offset)
            && frame.payload_checksum == crc32fast::hash(payload);
        intact.then(|| Self {
            sequence: frame.sequence.get(),
            durable: frame.durable.get(),
            payload,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_salt_holds_any_schema() {
        let widest = Schema::new(65_536, Metric::Dot).keys(KeyType::Str).dtype(Dtype::F16);
        for schema in [Schema::new(1, Metric::L2), widest] {
            assert_eq!(schema_in(salt(u32::MAX, &schema)), Some(schema));
        }
    }

    #[test]
    fn a_record_is_valid_only_whole_and_in_its_place() {
        let record = Record { sequence: 5, durable: 3, payload: b"some changes" };
        let mut bytes = Vec::new();
        record.encode(77, 48, &mut bytes);
        assert_eq!(Record::decode(&bytes, 77, 48), Some(record));
        assert_eq!(Record::decode(&bytes, 78, 48), None);
        assert_eq!(Record::decode(&bytes, 77, 49), None);
        for at in 0..bytes.len() {
            assert_eq!(Record::decode(&bytes[..at], 77, 48), None);
            let mut flipped = bytes.clone();
            flipped[at] ^= 4;
            assert_eq!(Record::decode(&flipped, 77, 48), None);
        }
    }
}
