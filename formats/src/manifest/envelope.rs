//! The manifest file: two identical, checksummed copies, each on pages of its own.

use std::path::Path;

use zerocopy::IntoBytes;

use super::Manifest;
use crate::cursor::{Cursor, put_list, put_text};
use crate::page::PAGE_SIZE;
use crate::{FEATURES, Features, FormatError, Result, Versions, version};

const MAGIC: &[u8; 8] = b"kithmani";
const FEATURE_BYTES: usize = 64;

/// The two copies in a manifest file, each decoded on its own.
pub struct Copies(pub [Result<Manifest>; 2]);

impl Copies {
    /// Decodes both copies in `bytes`.
    pub fn decode(bytes: &[u8], path: &Path) -> Self {
        Self::decode_knowing(FEATURES, bytes, path)
    }

    pub(super) fn decode_knowing(known: &[&str], bytes: &[u8], path: &Path) -> Self {
        // The first copy states its length, so it survives a cut. The second starts half way, so it
        // survives the loss of the first.
        Self(
            [0, bytes.len() / 2]
                .map(|start| decode_copy(known, &bytes[start..], path, start as u64)),
        )
    }

    /// The first copy that is intact.
    pub fn first_intact(self) -> Result<Manifest> {
        let [first, second] = self.0;
        first.or_else(|error| match second {
            Err(FormatError::Corrupt { .. }) => Err(error),
            second => second,
        })
    }
}

impl Manifest {
    /// Encodes the whole file.
    pub fn encode(&self) -> Vec<u8> {
        let mut copy = [MAGIC, self.versions.as_bytes(), &[0; 8]].concat();
        let prefix = copy.len();
        if !self.features.is_empty() {
            put_list(&mut copy, &Vec::from_iter(&self.features), |name, out| put_text(out, name));
        }
        self.encode_body(&mut copy);
        let len = (copy.len() + 4).next_multiple_of(PAGE_SIZE);
        copy[prefix - 8..prefix].copy_from_slice(&(len as u64).to_le_bytes());
        copy.resize(len - 4, 0);
        copy.extend(crc32fast::hash(&copy).to_le_bytes());
        copy.repeat(2)
    }

    /// Whether `bytes` begin as a manifest of any version does, in either copy.
    pub fn is_recognised(bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC) || bytes[bytes.len() / 2..].starts_with(MAGIC)
    }
}

fn decode_copy(known: &[&str], bytes: &[u8], path: &Path, offset: u64) -> Result<Manifest> {
    let corrupt = |problem: &str| FormatError::corrupt(path, offset, problem);
    let mut cursor = Cursor::new(bytes, path, offset);
    if cursor.take(MAGIC.len())? != MAGIC {
        return Err(corrupt("the manifest's signature is missing"));
    }
    let versions: Versions = cursor.read()?;
    let (covered, checksum) = (usize::try_from(cursor.u64()?).ok())
        .and_then(|len| bytes.get(..len)?.split_last_chunk())
        .ok_or_else(|| corrupt("the manifest is cut short"))?;
    if crc32fast::hash(covered) != u32::from_le_bytes(*checksum) {
        return Err(corrupt("the manifest fails its checksum"));
    }
    let mut cursor = Cursor::new(covered, path, offset);
    cursor.take(MAGIC.len() + size_of::<Versions>() + 8)?;
    // Only now, so that a flipped bit in the version is not taken for a newer release. The features
    // come before the body, whose layout an unknown one may change.
    let features = decode_features(versions, &mut cursor);
    version::check_features(path, &features, known)?;
    version::check(path, versions.read.get(), Versions::needed_for(&features).read.get())?;
    Manifest::decode_body(versions, features, &mut cursor)
}

/// A manifest of version 2 with no readable list is taken to name none, and so to be too new.
fn decode_features(versions: Versions, cursor: &mut Cursor<'_, '_>) -> Features {
    if versions.read != Versions::WITH_FEATURES.read {
        return Features::new();
    }
    let names = cursor.list(|cursor| Ok(cursor.text(FEATURE_BYTES)?.to_owned()));
    names.into_iter().flatten().collect()
}
