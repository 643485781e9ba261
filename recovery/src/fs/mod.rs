//! The one door to the disk, so that tests can put a simulated disk behind it.
//!
//! Files are only ever created, appended to, linked, renamed and removed. Nothing is overwritten but
//! the lock file, which holds no data.
//! The syncs track their callers, so that a test can leave out each one in turn.

#[cfg(not(unix))]
mod by_path;
mod holder;
#[cfg(unix)]
mod lock_files;
mod mapping;
mod os;
mod quirks;
#[cfg(unix)]
mod regions;
#[cfg(unix)]
mod unix;

use std::any::Any;
use std::ffi::OsString;
use std::fmt::Debug;
use std::io;
use std::path::Path;

pub use bytes::Bytes;
pub use holder::{is_shared, lock_holder};
use kithdb_formats::memory;
use kithdb_formats::page::Fetch;
use memmap2::MmapMut;
pub use os::OsFileSystem;
pub use quirks::{is_busy, patiently, sync_data, sync_fully_or_plainly};

/// The calls that take a path. They only lead to a [`Folder`].
pub trait FileSystem: Debug + Send + Sync {
    /// Creates one directory. Fails if the name is taken or the parent is missing.
    fn create_dir(&self, path: &Path) -> io::Result<()>;

    /// Removes a directory that is empty.
    fn remove_dir(&self, path: &Path) -> io::Result<()>;

    /// Opens a directory.
    fn open_dir(&self, path: &Path) -> io::Result<Box<dyn Folder>>;

    /// Called by a thread that is about to block until another one has done something. A simulation
    /// that runs one thread at a time lets the others go on, and returns true: the caller then looks
    /// again, and does not block.
    fn yield_to_others(&self) -> bool {
        false
    }
}

/// An open directory. It stays the same one whatever happens to its path.
pub trait Folder: Any + Debug + Send + Sync {
    /// The names in it, in any order.
    fn list(&self) -> io::Result<Vec<OsString>>;

    /// Makes the creations, renames and removals in it durable. On Windows it is [`Unsupported`](io::ErrorKind::Unsupported).
    #[track_caller]
    fn sync(&self) -> io::Result<()>;

    /// Creates a file. Fails if the name is taken.
    fn create(&self, name: &str) -> io::Result<Box<dyn WriteFile>>;

    /// Opens an existing file to write at its end.
    fn append(&self, name: &str) -> io::Result<Box<dyn WriteFile>>;

    /// Opens a file to read. The handle outlives the file's name.
    fn open(&self, name: &str) -> io::Result<Box<dyn ReadFile>>;

    /// Which file has this name now, and how long it is.
    fn stat(&self, name: &str) -> io::Result<Stat>;

    /// Renames a file, atomically replacing `to`. On Windows that [is busy](is_busy) while either is open.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Gives the file `from` in `source` the name `to` here as well. Fails if that is taken.
    fn link(&self, source: &dyn Folder, from: &str, to: &str) -> io::Result<()>;

    /// Removes a file. On Windows that [is busy](is_busy) while it is open or mapped.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// Locks a file, creating it if need be, until the handle is dropped or the process ends. Fails
    /// with [`io::ErrorKind::WouldBlock`] if it is held in a mode that excludes this one.
    fn lock(&self, name: &str, mode: LockMode) -> io::Result<Box<dyn LockFile>>;

    /// Opens a lock file only to read it, and to ask who holds its regions.
    fn watch(&self, name: &str) -> io::Result<Box<dyn LockFile>>;

    /// Makes durable what any process has written to a file, with no more than the right to read it.
    #[track_caller]
    fn sync_file(&self, name: &str) -> io::Result<()>;

    /// The room on its disk, unless the file system does not tell.
    fn space(&self) -> io::Result<Option<Space>>;

    /// Maps a nameless file of zeros. It goes with the map, or with the process.
    fn scratch(&self, bytes: usize) -> io::Result<MmapMut> {
        MmapMut::map_anon(bytes)
    }
}

/// Whom a lock keeps out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockMode {
    /// Everyone.
    Exclusive,
    /// Those who want it alone.
    Shared,
}

/// An open lock file. Its numbered regions are locked apart from the whole and from its content. Locks
/// belong to the handle, so two handles in one process exclude each other.
///
/// A system without such locks fails the calls on regions with [`io::ErrorKind::Unsupported`].
pub trait LockFile: Send + Sync {
    /// Which file it is.
    fn id(&self) -> FileId;

    /// Asks for the lock on the whole file again, and returns whether this handle has it. A server of
    /// NFS gives the lock of a client that is cut off to another, and tells it no other way.
    fn renew(&self) -> io::Result<bool>;

    /// Returns whether it got the lock.
    fn try_lock(&self, region: u32, mode: LockMode) -> io::Result<bool>;

    /// Does nothing if the region is not locked.
    fn unlock(&self, region: u32) -> io::Result<()>;

    /// The process of another handle that has locked the region, if there is one.
    fn holder(&self, region: u32) -> io::Result<Option<u32>>;

    /// Returns the bytes read, which are fewer than asked only at the end.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize>;

    /// Others see the bytes at once. They are never synced.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Empties the file.
    fn clear(&self) -> io::Result<()>;
}

/// Tells a file that is open from every other. On Unix it is the device and the inode.
pub type FileId = (u64, u64);

/// A file at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stat {
    /// Which it is.
    pub id: FileId,
    /// Its length.
    pub size: u64,
}

/// The bytes that can still be written to a disk.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    /// By anyone.
    pub available: u64,
    /// By this process at most, which may have the right to use a reserve.
    pub at_most: u64,
}

/// A file being appended to, with no buffer of its own. Each write goes after those of other processes.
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
        memory::reserve(&mut bytes, len)?;
        bytes.resize(len, 0);
        self.read_at(offset, &mut bytes)?;
        Ok(bytes)
    }
}

impl dyn ReadFile + '_ {
    /// The first bytes of the file, if it has so many.
    pub fn read_head<const N: usize>(&self) -> io::Result<Option<[u8; N]>> {
        let mut head = [0; N];
        match self.read_at(0, &mut head) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
            read => read.map(|()| Some(head)),
        }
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
