//! A folder on Windows, which has no calls that are relative to one.
//!
//! Its path serves instead. The lock file is opened so that it cannot be deleted, and while it is open
//! the folder can be neither removed nor renamed.

use std::any::Any;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use fs4::fs_std::FileExt;
use memmap2::MmapMut;

use super::{
    FileId, Folder, LockFile, LockMode, ReadFile, Space, Stat, WriteFile, mapping, patiently,
};

/// The standard library cannot tell files apart here.
const NO_ID: FileId = (0, 0);

static HELD: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

#[derive(Debug)]
pub(super) struct OsFolder(PathBuf);

impl OsFolder {
    pub fn at(path: &Path) -> io::Result<Self> {
        if !fs::metadata(path)?.is_dir() {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        // Without the links on the way, which can be made to lead elsewhere.
        Ok(Self(path.canonicalize().unwrap_or_else(|_| path.to_owned())))
    }
}

impl Folder for OsFolder {
    fn list(&self) -> io::Result<Vec<OsString>> {
        fs::read_dir(&self.0)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn sync(&self) -> io::Result<()> {
        unsupported()
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(File::create_new(self.0.join(name))?))
    }

    fn append(&self, name: &str) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(File::options().append(true).open(self.0.join(name))?))
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn ReadFile>> {
        let path = self.0.join(name);
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        // A name is refused for a moment while its file is being replaced or removed.
        Ok(Box::new(patiently(|| File::open(&path))?))
    }

    fn stat(&self, name: &str) -> io::Result<Stat> {
        Ok(Stat { id: NO_ID, size: fs::metadata(self.0.join(name))?.len() })
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.0.join(from), self.0.join(to))
    }

    fn link(&self, source: &dyn Folder, from: &str, to: &str) -> io::Result<()> {
        let source: &Self =
            (source as &dyn Any).downcast_ref().ok_or(io::ErrorKind::CrossesDevices)?;
        fs::hard_link(source.0.join(from), self.0.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }

    fn lock(&self, name: &str, mode: LockMode) -> io::Result<Box<dyn LockFile>> {
        if mode == LockMode::Shared {
            return unsupported();
        }
        let (path, mut options) = (self.0.join(name), File::options());
        #[cfg(windows)]
        {
            const SHARE_READ_AND_WRITE: u32 = 1 | 2;
            std::os::windows::fs::OpenOptionsExt::share_mode(&mut options, SHARE_READ_AND_WRITE);
        }
        let file = options.write(true).create(true).truncate(false).open(&path)?;
        file.try_lock()?;
        HELD.lock().unwrap_or_else(PoisonError::into_inner).push(path.clone());
        Ok(Box::new(WholeLock { file, path }))
    }

    fn watch(&self, _: &str) -> io::Result<Box<dyn LockFile>> {
        unsupported()
    }

    fn sync_file(&self, name: &str) -> io::Result<()> {
        // Here it does take the right to write.
        patiently(|| File::options().append(true).open(self.0.join(name)))?.sync_data()
    }

    fn space(&self) -> io::Result<Option<Space>> {
        let stats = fs4::statvfs(&self.0)?;
        let available = stats.available_space();
        Ok((stats.total_space() > 0).then_some(Space { available, at_most: available }))
    }

    fn scratch(&self, bytes: usize) -> io::Result<MmapMut> {
        let file = tempfile::tempfile_in(&self.0)?;
        super::quirks::reserve(&file, bytes.max(1) as u64, FileExt::allocate)?;
        mapping::scratch(file, bytes)
    }
}

/// A lock on a file here keeps others from reading it, so it has neither regions nor content.
struct WholeLock {
    file: File,
    path: PathBuf,
}

fn unsupported<T>() -> io::Result<T> {
    Err(io::ErrorKind::Unsupported.into())
}

impl LockFile for WholeLock {
    fn id(&self) -> FileId {
        NO_ID
    }

    fn renew(&self) -> io::Result<bool> {
        Ok(true)
    }

    fn try_lock(&self, _: u32, _: LockMode) -> io::Result<bool> {
        unsupported()
    }

    fn unlock(&self, _: u32) -> io::Result<()> {
        unsupported()
    }

    fn holder(&self, _: u32) -> io::Result<Option<u32>> {
        unsupported()
    }

    fn read_at(&self, _: u64, _: &mut [u8]) -> io::Result<usize> {
        unsupported()
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        unsupported()
    }

    fn clear(&self) -> io::Result<()> {
        unsupported()
    }
}

impl Drop for WholeLock {
    fn drop(&mut self) {
        HELD.lock().unwrap_or_else(PoisonError::into_inner).retain(|path| *path != self.path);
        let _ = File::unlock(&self.file);
    }
}

/// Whether this process has locked the file at `path`.
pub(super) fn is_held(path: &Path) -> bool {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    HELD.lock().unwrap_or_else(PoisonError::into_inner).contains(&path)
}
