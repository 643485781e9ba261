//! The real file system.

use std::fs::{self, File};
use std::io;
use std::path::Path;

#[cfg(not(unix))]
use super::by_path::OsFolder;
#[cfg(unix)]
use super::unix::OsFolder;
use super::{Access, FileSystem, Folder, Mapping, ReadFile, WriteFile, mapping, sync_data};

/// The operating system's file system.
#[derive(Clone, Copy, Debug, Default)]
pub struct OsFileSystem;

impl FileSystem for OsFileSystem {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn open_dir(&self, path: &Path) -> io::Result<Box<dyn Folder>> {
        Ok(Box::new(OsFolder::at(path)?))
    }
}

impl WriteFile for File {
    fn sync(&mut self) -> io::Result<()> {
        sync_data(self)
    }
}

impl ReadFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    #[cfg(unix)]
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        std::os::unix::fs::FileExt::read_exact_at(self, buffer, offset)
    }

    #[cfg(windows)]
    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        while !buffer.is_empty() {
            let read = std::os::windows::fs::FileExt::seek_read(self, buffer, offset)?;
            if read == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            buffer = &mut buffer[read..];
            offset += read as u64;
        }
        Ok(())
    }

    fn map(&self, access: Access) -> io::Result<Mapping> {
        mapping::map(self, access)
    }
}
