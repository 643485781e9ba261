//! The one door to the disk, so that tests can put a simulated disk behind it.
//!
//! Files are only ever created, appended to, linked, renamed and removed. Nothing is overwritten.
//! The syncs track their callers, so that a test can leave out each one in turn.

mod mapping;
mod os;

use std::ffi::OsString;
use std::fmt::Debug;
use std::io;
use std::path::Path;

pub use bytes::Bytes;
use kithdb_formats::page::Fetch;
use memmap2::MmapMut;
pub use os::OsFileSystem;

/// The calls that a store makes on a file system.
pub trait FileSystem: Debug + Send + Sync {
    /// Creates one directory. Fails if the name is taken or the parent is missing.
    fn create_dir(&self, path: &Path) -> io::Result<()>;

    /// The names in a directory, in any order.
    fn list(&self, dir: &Path) -> io::Result<Vec<OsString>>;

    /// Makes the creations, renames and removals in a directory durable.
    #[track_caller]
    fn sync_dir(&self, dir: &Path) -> io::Result<()>;

    /// Creates a file. Fails if the name is taken.
    fn create(&self, path: &Path) -> io::Result<Box<dyn WriteFile>>;

    /// Opens an existing file to write at its end.
    fn append(&self, path: &Path) -> io::Result<Box<dyn WriteFile>>;

    /// Opens a file to read. The handle outlives the file's name.
    fn open(&self, path: &Path) -> io::Result<Box<dyn ReadFile>>;

    /// Renames within one directory, atomically replacing `to`.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Gives a file a second name. Fails if the name is taken.
    fn link(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Removes a file.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Takes an exclusive lock on a file, creating it if need be, until the result is dropped.
    /// Fails with [`io::ErrorKind::WouldBlock`] if it is held.
    fn lock(&self, path: &Path) -> io::Result<Box<dyn Send + Sync>>;

    /// The bytes that can still be written in a directory.
    fn available_space(&self, dir: &Path) -> io::Result<u64>;

    /// Maps a nameless file of zeros in a directory. It goes with the map, or with the process.
    fn scratch(&self, _dir: &Path, bytes: usize) -> io::Result<MmapMut> {
        MmapMut::map_anon(bytes)
    }
}

/// A file being appended to, with no buffer of its own.
pub trait WriteFile: io::Write + Send {
    /// Makes the content written so far durable. It says nothing about the file's name.
    #[track_caller]
    fn sync(&mut self) -> io::Result<()>;
}

/// A file open for reading.
pub trait ReadFile: Send + Sync {
    /// The current length.
    fn size(&self) -> io::Result<u64>;

    /// Fills `buffer` from `offset` with an ordinary read, so that a bad sector is an error.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;

    /// The whole of a finished file, aligned to at least 8 bytes.
    fn map(&self, access: Access) -> io::Result<Mapping>;

    /// Everything from `offset` to the current end.
    fn read_from(&self, offset: u64) -> io::Result<Vec<u8>> {
        let len = usize::try_from(self.size()?.saturating_sub(offset)).map_err(io::Error::other)?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len)?;
        bytes.resize(len, 0);
        self.read_at(offset, &mut bytes)?;
        Ok(bytes)
    }
}

/// A mapped file.
pub struct Mapping {
    /// Its content.
    pub bytes: Bytes,
    /// The way to have pages read ahead, if that no longer happens unasked.
    pub fetch: Option<Fetch>,
}

/// How a mapped file will be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Searches touch all of it, over and over.
    Hot,
    /// Searches pick a few rows.
    Sparse,
    /// In runs, or whole.
    Plain,
}
