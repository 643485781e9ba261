//! What a file says of itself, for the day that the manifest is lost.
//!
//! Nothing but repair and the removal of leftovers reads this, so it needs no format feature.

use std::path::Path;

use crate::cursor::{Cursor, put_list};
use crate::manifest::IndexEntry;
use crate::page::{HEADER_BYTES, PAGE_SIZE};
use crate::{Result, Schema, StoreId};

/// The store that wrote the page file or log which begins with `head`, if it has a signature.
pub fn origin(head: &[u8]) -> Option<StoreId> {
    let (magic, rest) = head.split_first_chunk::<8>()?;
    let store = rest.get(8..24)?.try_into().ok()?;
    [&crate::page::MAGIC, &crate::wal::MAGIC].contains(&magic).then_some(store)
}

/// What follows the header in the first page of a file. Release 0.1 wrote none.
#[derive(Clone, Debug, PartialEq)]
pub enum Label {
    /// Of a records file: its store at the time.
    Records {
        /// The shape of the records.
        schema: Schema,
        /// Whether the store is only an index of a host's records.
        is_hosted: bool,
        /// The indexes, as far as they fit the page.
        indexes: Vec<IndexEntry>,
    },
    /// Of a deletion file.
    Deleted {
        /// The number of the records file whose rows it marks.
        records: u64,
    },
}

const RECORDS: u8 = 1;
const DELETED: u8 = 2;
/// A label has its own checksum, as the trailer that holds the page's may be gone.
const MOST_BYTES: usize = PAGE_SIZE - HEADER_BYTES - 8;

impl Label {
    /// The bytes that follow the header.
    pub fn encode(&self) -> Vec<u8> {
        let mut body = Vec::new();
        match self {
            Self::Records { schema, is_hosted, indexes } => {
                body.extend([RECORDS, u8::from(*is_hosted)]);
                schema.encode(&mut body);
                let mut left = MOST_BYTES - body.len() - 4;
                let fitting = indexes.iter().map_while(|index| {
                    left = left.checked_sub(8 + index.name.len() + index.spec.len())?;
                    Some(())
                });
                put_list(&mut body, &indexes[..fitting.count()], IndexEntry::encode);
            }
            Self::Deleted { records } => {
                body.push(DELETED);
                body.extend(records.to_le_bytes());
            }
        }
        let prefix = [body.len() as u32, crc32fast::hash(&body)].map(u32::to_le_bytes);
        [prefix.as_flattened(), &body].concat()
    }

    /// The label in a file's first `page`, if it has one that is intact.
    pub fn of(page: &[u8]) -> Option<Self> {
        Self::decode(&mut Cursor::new(page.get(HEADER_BYTES..)?, Path::new(""), 0)).ok()
    }

    fn decode(cursor: &mut Cursor<'_, '_>) -> Result<Self> {
        let (len, checksum) = (cursor.u32()?, cursor.u32()?);
        let body = cursor.take(len as usize)?;
        cursor.ensure(crc32fast::hash(body) == checksum, "the label fails its checksum")?;
        let cursor = &mut Cursor::new(body, Path::new(""), 0);
        match cursor.read()? {
            RECORDS => Ok(Self::Records {
                is_hosted: cursor.read::<u8>()? != 0,
                schema: Schema::decode(cursor)?,
                indexes: cursor.list(IndexEntry::decode)?,
            }),
            DELETED => Ok(Self::Deleted { records: cursor.u64()? }),
            _ => Err(cursor.corrupt("the label is of an unknown kind")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Metric;

    fn page(label: &Label) -> Vec<u8> {
        [vec![0; HEADER_BYTES], label.encode()].concat()
    }

    #[test]
    fn a_label_is_read_only_when_it_is_whole() {
        let label = Label::Deleted { records: 77 };
        assert_eq!(Label::of(&page(&label)), Some(label.clone()));
        assert_eq!(Label::of(&[0; PAGE_SIZE]), None, "release 0.1 left zeros there");
        for at in HEADER_BYTES..page(&label).len() {
            let mut flipped = page(&label);
            flipped[at] ^= 1;
            assert_eq!(Label::of(&flipped), None, "byte {at}");
        }
    }

    #[test]
    fn indexes_that_do_not_fit_the_page_are_left_out() {
        let with = |count| Label::Records {
            schema: Schema::new(3, Metric::Dot),
            is_hosted: true,
            indexes: vec![IndexEntry { name: "n".repeat(64), spec: "s".repeat(1024) }; count],
        };
        assert!(page(&with(9)).len() <= PAGE_SIZE);
        assert_eq!(Label::of(&page(&with(9))), Some(with(3)));
    }
}
