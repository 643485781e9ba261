//! A folder on Unix: a descriptor, to which every call is relative.

use std::any::Any;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use memmap2::MmapMut;
use rustix::fs::{self as sys, AtFlags, Mode, OFlags};
use rustix::io::{Errno, retry_on_intr};

use super::lock_files::OsLockFile;
use super::quirks::{plain_sync, reserve, sync_data, sync_fully_or_plainly};
use super::{FileId, Folder, LockFile, LockMode, ReadFile, Space, Stat, WriteFile, mapping};

/// Where it can, holding a folder takes no more rights than passing through it does.
#[cfg(target_os = "linux")]
const HOLD: OFlags = OFlags::PATH;
#[cfg(not(target_os = "linux"))]
const HOLD: OFlags = OFlags::RDONLY;

#[derive(Debug)]
pub(super) struct OsFolder(OwnedFd);

impl OsFolder {
    pub fn at(path: &Path) -> io::Result<Self> {
        let flags = HOLD | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Ok(Self(retry_on_intr(|| sys::open(path, flags, Mode::empty()))?))
    }

    fn open_with(&self, name: &str, flags: OFlags) -> io::Result<File> {
        let (flags, mode) = (flags | OFlags::CLOEXEC, Mode::from_raw_mode(0o666));
        Ok(retry_on_intr(|| sys::openat(&self.0, name, flags, mode))?.into())
    }

    /// Each client of NFS or SMB has a cache of its own, and does not see the others' writes at once.
    #[cfg(target_os = "linux")]
    fn is_remote(&self) -> bool {
        const NFS_AND_SMB: [u32; 4] = [0x6969, 0x517B, 0xFF53_4D42, 0xFE53_4D42];
        sys::fstatfs(&self.0).is_ok_and(|stat| NFS_AND_SMB.contains(&(stat.f_type as u32)))
    }

    #[cfg(not(target_os = "linux"))]
    fn is_remote(&self) -> bool {
        false
    }

    fn nameless_file(&self) -> io::Result<File> {
        #[cfg(target_os = "linux")]
        if let Ok(file) = self.open_with(".", OFlags::RDWR | OFlags::TMPFILE) {
            return Ok(file);
        }
        let name = format!(".scratch-{:016x}", rand::random::<u64>());
        let file = self.open_with(&name, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL)?;
        self.remove(&name).map(|()| file)
    }
}

impl Folder for OsFolder {
    fn list(&self) -> io::Result<Vec<OsString>> {
        let entries = sys::Dir::new(self.open_with(".", OFlags::RDONLY)?)?;
        let names =
            entries.map(|entry| Ok(OsStr::from_bytes(entry?.file_name().to_bytes()).into()));
        let mut names: Vec<OsString> = names.collect::<io::Result<_>>()?;
        names.retain(|name| name != "." && name != "..");
        Ok(names)
    }

    fn sync(&self) -> io::Result<()> {
        let folder = self.open_with(".", OFlags::RDONLY)?;
        sync_fully_or_plainly(|| folder.sync_all(), || plain_sync(&folder))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn WriteFile>> {
        let flags = OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE | OFlags::EXCL;
        Ok(Box::new(self.open_with(name, flags)?))
    }

    fn append(&self, name: &str) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(self.open_with(name, OFlags::WRONLY | OFlags::APPEND)?))
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn ReadFile>> {
        Ok(Box::new(self.open_with(name, OFlags::RDONLY)?))
    }

    fn stat(&self, name: &str) -> io::Result<Stat> {
        let stat = sys::statat(&self.0, name, AtFlags::empty())?;
        Ok(Stat { id: id_of(&stat), size: stat.st_size as u64 })
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        Ok(sys::renameat(&self.0, from, &self.0, to)?)
    }

    fn link(&self, source: &dyn Folder, from: &str, to: &str) -> io::Result<()> {
        let source: &Self = (source as &dyn Any).downcast_ref().ok_or(Errno::XDEV)?;
        Ok(sys::linkat(&source.0, from, &self.0, to, AtFlags::SYMLINK_FOLLOW)?)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        Ok(sys::unlinkat(&self.0, name, AtFlags::empty())?)
    }

    fn lock(&self, name: &str, mode: LockMode) -> io::Result<Box<dyn LockFile>> {
        if mode == LockMode::Shared && self.is_remote() {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let open = || self.open_with(name, OFlags::RDWR | OFlags::CREATE);
        Ok(Box::new(OsLockFile::take(open, mode)?))
    }

    fn watch(&self, name: &str) -> io::Result<Box<dyn LockFile>> {
        Ok(Box::new(OsLockFile::watching(self.open_with(name, OFlags::RDONLY)?)?))
    }

    fn sync_file(&self, name: &str) -> io::Result<()> {
        sync_data(&self.open_with(name, OFlags::RDONLY)?)
    }

    fn space(&self) -> io::Result<Option<Space>> {
        match sys::fstatvfs(&self.0) {
            Err(Errno::NOSYS) => Ok(None),
            stat => Ok(space_in(&stat?)),
        }
    }

    fn scratch(&self, bytes: usize) -> io::Result<MmapMut> {
        let file = self.nameless_file()?;
        reserve(&file, bytes.max(1) as u64, |file, bytes| {
            Ok(retry_on_intr(|| sys::fallocate(file, sys::FallocateFlags::empty(), 0, bytes))?)
        })?;
        mapping::scratch(file, bytes)
    }
}

#[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
pub(super) fn id_of(stat: &sys::Stat) -> FileId {
    (stat.st_dev as u64, stat.st_ino as u64)
}

/// A file system with no fixed size, such as ramfs or many of FUSE's, says that it has no blocks.
fn space_in(stat: &sys::StatVfs) -> Option<Space> {
    let bytes = |blocks: u64| blocks.saturating_mul(stat.f_frsize);
    let is_root = rustix::process::geteuid().is_root();
    let at_most = if is_root { stat.f_bfree.max(stat.f_bavail) } else { stat.f_bavail };
    (bytes(stat.f_blocks) > 0)
        .then(|| Space { available: bytes(stat.f_bavail), at_most: bytes(at_most) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scratch_space_needs_no_fallocate_but_a_full_disk_is_an_error() {
        let file = tempfile::tempfile().unwrap();
        let full = reserve(&file, 3_000_001, |_, _| Err(Errno::NOSPC.into())).unwrap_err();
        assert_eq!(full.kind(), io::ErrorKind::StorageFull);
        reserve(&file, 3_000_001, |_, _| Err(Errno::OPNOTSUPP.into())).unwrap();
        let mut memory = mapping::scratch(file, 3_000_001).unwrap();
        memory[3_000_000] = 7;
        assert_eq!(memory.iter().map(|&byte| u32::from(byte)).sum::<u32>(), 7);
    }

    #[test]
    fn a_file_system_of_size_zero_is_not_full() {
        let mut stat = sys::statvfs(std::env::temp_dir()).unwrap();
        (stat.f_blocks, stat.f_bfree, stat.f_bavail) = (9, 0, 0);
        assert_eq!(space_in(&stat).map(|space| space.at_most), Some(0));
        stat.f_blocks = 0;
        assert!(space_in(&stat).is_none());
    }
}
