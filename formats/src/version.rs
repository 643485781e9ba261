use std::path::Path;

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::{FormatError, Result};

/// The format version that this program writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 1;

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
    /// What this program stamps on the files it writes.
    pub const CURRENT: Self =
        Self { read: U32::new(FORMAT_VERSION), write: U32::new(FORMAT_VERSION) };

    /// Fails if `file` is too new to read.
    pub fn check_readable(self, file: &Path) -> Result<()> {
        check(file, self.read.get(), FORMAT_VERSION)
    }

    /// Fails if `file` is too new for this program to change its store.
    pub fn check_writable(self, file: &Path) -> Result<()> {
        check(file, self.write.get(), FORMAT_VERSION)
    }
}

pub(crate) fn check(file: &Path, found: u32, supported: u32) -> Result<()> {
    if found > supported {
        return Err(FormatError::Unsupported { file: file.to_owned(), found, supported });
    }
    Ok(())
}
