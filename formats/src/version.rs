//! Format versions, and the features by which the format grows.
//!
//! A store that uses no feature has version 1, which every release reads. One that uses some has
//! version 2, and its manifest names them.

use std::collections::BTreeSet;
use std::path::Path;

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::{FormatError, Result};

/// The feature of a store in which some segment has compressed metadata.
pub const LONG_TEXTS: &str = "long-texts";
/// The feature of a store that has properties.
pub const PROPERTIES: &str = "properties";
/// The feature of a store that has a text index.
pub const TEXT_INDEXES: &str = "text-indexes";
/// The feature of a store whose elements are `u8` or `i8`.
pub const BYTES: &str = "bytes";
/// The feature of a store whose elements are bits.
pub const BITS: &str = "bits";
/// The feature of a store in which an index has been given a `seed`.
pub const SEEDS: &str = "seeds";

/// The features that this program knows. SPEC.md says what each one changes.
pub const FEATURES: &[&str] = &[BITS, BYTES, LONG_TEXTS, PROPERTIES, SEEDS, TEXT_INDEXES];

/// The newest format version of a store that this program can use.
pub const FORMAT_VERSION: u32 = 2;

/// The names of the features that a store uses.
pub type Features = BTreeSet<String>;

/// The oldest format versions that a program must know to read a file, and to change its store.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(C)]
pub struct Versions {
    /// Needed to read.
    pub read: U32,
    /// Needed to write.
    pub write: U32,
}

impl Versions {
    /// Those of a manifest that names no feature, and of every other file.
    pub const BASE: Self = Self::both(1);

    /// Those of a manifest that names features. Release 0.1 backs up and checks any store that it can
    /// read, and would drop what it does not know. So every feature raises the read version too.
    pub const WITH_FEATURES: Self = Self::both(2);

    const fn both(version: u32) -> Self {
        Self { read: U32::new(version), write: U32::new(version) }
    }

    /// Those of a manifest that names `features`.
    pub fn needed_for(features: &Features) -> Self {
        if features.is_empty() { Self::BASE } else { Self::WITH_FEATURES }
    }

    /// Fails if `file`, which names no features, is too new to read.
    pub fn check_readable(self, file: &Path) -> Result<()> {
        check(file, self.read.get(), Self::BASE.read.get())
    }

    /// Fails if `file`, which names no features, is too new for this program to change its store.
    pub fn check_writable(self, file: &Path) -> Result<()> {
        check(file, self.write.get(), Self::BASE.write.get())
    }
}

pub(crate) fn check(file: &Path, found: u32, supported: u32) -> Result<()> {
    if found > supported {
        let (file, features) = (file.to_owned(), Vec::new());
        return Err(FormatError::Unsupported { file, found, supported, features });
    }
    Ok(())
}

/// Fails unless all of `features`, which `file` names, are `known`.
pub(crate) fn check_features(file: &Path, features: &Features, known: &[&str]) -> Result<()> {
    let unknown = features.iter().filter(|name| !known.contains(&name.as_str()));
    let features: Vec<_> = unknown.cloned().collect();
    if features.is_empty() {
        return Ok(());
    }
    let (file, found) = (file.to_owned(), Versions::WITH_FEATURES.read.get());
    Err(FormatError::Unsupported { file, found, supported: FORMAT_VERSION, features })
}
