//! Lock files. Their locks and their content are the kernel's, and no power cut keeps them.

use std::collections::BTreeMap;
use std::io;

use kithdb_recovery::fs::{FileId, LockFile, LockMode};

use super::Disk;

#[derive(Default)]
pub(super) struct Locks {
    held: Vec<Held>,
    contents: BTreeMap<usize, Vec<u8>>,
    handles: usize,
}

#[derive(Clone, Copy)]
struct Held {
    file: usize,
    /// `None` for the whole file.
    region: Option<u32>,
    mode: LockMode,
    handle: usize,
    process: u32,
}

impl Locks {
    pub fn release_all_of(&mut self, process: u32) {
        self.held.retain(|it| it.process != process);
    }
}

pub(super) struct Handle {
    disk: Disk,
    file: usize,
    number: usize,
    /// That of its lock on the whole file.
    mode: LockMode,
}

impl Handle {
    pub fn new(disk: &Disk, file: usize, mode: LockMode) -> Self {
        let locks = &mut disk.machine().locks;
        locks.handles += 1;
        Self { disk: disk.clone(), file, number: locks.handles, mode }
    }

    /// No turn ends here: the caller has a mutex for which the others would wait in earnest.
    fn with<T>(&self, call: impl FnOnce(&mut Locks) -> T) -> io::Result<T> {
        let mut machine = self.disk.machine();
        machine.ensure_alive().map(|()| call(&mut machine.locks))
    }

    fn is_rival(&self, held: &Held, region: Option<u32>) -> bool {
        (held.file, held.region) == (self.file, region) && held.handle != self.number
    }

    pub fn take(&self, region: Option<u32>, mode: LockMode) -> io::Result<bool> {
        self.with(|locks| {
            let excludes =
                |it: &Held| mode == LockMode::Exclusive || it.mode == LockMode::Exclusive;
            let is_free = !locks.held.iter().any(|it| self.is_rival(it, region) && excludes(it));
            let (file, handle, process) = (self.file, self.number, self.disk.process);
            locks.held.extend(is_free.then_some(Held { file, region, mode, handle, process }));
            is_free
        })
    }
}

impl LockFile for Handle {
    fn id(&self) -> FileId {
        (0, self.file as u64)
    }

    fn renew(&self) -> io::Result<bool> {
        self.take(None, self.mode)
    }

    fn try_lock(&self, region: u32, mode: LockMode) -> io::Result<bool> {
        self.take(Some(region), mode)
    }

    fn unlock(&self, region: u32) -> io::Result<()> {
        self.with(|locks| {
            locks.held.retain(|it| (it.handle, it.region) != (self.number, Some(region)))
        })
    }

    fn holder(&self, region: u32) -> io::Result<Option<u32>> {
        self.with(|locks| {
            Some(locks.held.iter().find(|it| self.is_rival(it, Some(region)))?.process)
        })
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        self.with(|locks| {
            let content = locks.contents.entry(self.file).or_default();
            io::Read::read(&mut content.get(offset as usize..).unwrap_or_default(), buffer)
        })?
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.with(|locks| {
            let (content, end) =
                (locks.contents.entry(self.file).or_default(), offset as usize + bytes.len());
            content.resize(content.len().max(end), 0);
            content[offset as usize..end].copy_from_slice(bytes);
        })
    }

    fn clear(&self) -> io::Result<()> {
        self.with(|locks| _ = locks.contents.remove(&self.file))
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.disk.machine().locks.held.retain(|it| it.handle != self.number);
    }
}
