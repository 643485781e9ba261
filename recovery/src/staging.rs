//! New files that no manifest names yet.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kithdb_formats::label::Label;
use kithdb_formats::manifest::FileEntry;
use kithdb_formats::page::{Identity, PageWriter, SectionSink};
use kithdb_formats::{FileKind, FileName, MemoryBudget, StoreId};

use crate::fs::WriteFile;
use crate::{Captured, Directory, Error, IoContext, Lock, Result};

/// The files of one piece of work. Dropping it removes them, unless [`Ledger::publish`] took it, so
/// that work which fails or is cancelled leaves nothing behind.
///
/// [`Ledger::publish`]: crate::Ledger::publish
pub struct Staging {
    files: Garbage,
    store: StoreId,
    /// The bytes of the disk that this work must leave free.
    reserve: u64,
}

/// Files that nothing refers to, and that go when this is dropped. One that resists is tried again later.
pub struct Garbage {
    pub(crate) lock: Arc<Lock>,
    pub(crate) names: Vec<FileName>,
}

impl Extend<FileName> for Garbage {
    fn extend<I: IntoIterator<Item = FileName>>(&mut self, names: I) {
        self.names.extend(names);
    }
}

impl Drop for Garbage {
    fn drop(&mut self) {
        if !self.names.is_empty() {
            self.lock.directory().removals().remove(self.lock.clone(), &self.names);
        }
    }
}

impl Staging {
    /// An empty staging area for the files of `store`.
    pub fn new(lock: &Arc<Lock>, store: StoreId) -> Self {
        Self { files: Garbage { lock: Arc::clone(lock), names: Vec::new() }, store, reserve: 0 }
    }

    /// Makes the work fail rather than leave less than so many `bytes` of the disk free.
    #[must_use]
    pub fn leaving(self, bytes: u64) -> Self {
        Self { reserve: bytes, ..self }
    }

    /// The folder in which the files are made.
    pub fn directory(&self) -> &Directory {
        self.files.lock.directory()
    }

    /// So many `bytes` of memory, with scratch space in that folder.
    pub fn budget(&self, bytes: usize) -> MemoryBudget {
        let (lock, reserve) = (Arc::clone(&self.files.lock), self.reserve);
        MemoryBudget::new(bytes, move |bytes| {
            admit(&lock, bytes, reserve)?;
            lock.directory().folder().scratch(bytes)
        })
    }

    /// Takes over a page file of the store in `from`, under a name of ours. Page files never change, so
    /// two stores can share one through a hard link. Where that cannot be, or the file has lost its name
    /// since it was `captured`, it is copied.
    pub fn adopt<E: From<Error>>(
        &mut self,
        from: &Directory,
        entry: FileEntry,
        captured: &Captured,
        mut advance: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<FileEntry, E> {
        self.files.lock.verify()?;
        let name = self.directory().adopted_name(entry.name.kind, &self.store);
        let (theirs, ours) = (entry.name.to_string(), name.to_string());
        if self.directory().folder().link(from.folder(), &theirs, &ours).is_ok() {
            self.files.names.push(name);
            advance(entry.stamp.bytes as usize)?;
        } else {
            self.copy(name, captured, entry.stamp.bytes, advance)?;
        }
        Ok(FileEntry { name, ..entry })
    }

    /// Starts a page file.
    pub fn draft(&mut self, kind: FileKind, label: Option<&Label>) -> Result<Draft> {
        let (name, path, file) = self.create(kind)?;
        let file = Guarded { file, lock: Arc::clone(&self.files.lock), reserve: self.reserve };
        let label = label.map(Label::encode).unwrap_or_default();
        let writer = PageWriter::labelled(file, Identity { store: self.store, kind }, &label);
        Ok(Draft { writer, name, path, origin: self.store })
    }

    /// Writes and syncs a page file whose sections `fill` supplies.
    pub fn write(
        &mut self,
        kind: FileKind,
        fill: impl FnOnce(&mut dyn SectionSink) -> io::Result<()>,
    ) -> Result<FileEntry> {
        self.draft(kind, None)?.fill(fill)
    }

    /// Writes and syncs the first `len` bytes of another store's file, under `name`.
    /// `advance` is told of each piece, and can stop the copy.
    pub fn copy<E: From<Error>>(
        &mut self,
        name: FileName,
        source: &Captured,
        len: u64,
        mut advance: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<(), E> {
        const PIECE_BYTES: u64 = 2 << 20;
        let (path, mut file) = self.create_named(name)?;
        let mut piece = Vec::new();
        for offset in (0..len).step_by(PIECE_BYTES as usize) {
            piece.resize(PIECE_BYTES.min(len - offset) as usize, 0);
            source.file.read_at(offset, &mut piece).cannot("read", &source.path)?;
            file.write_all(&piece).cannot("write", &path)?;
            advance(piece.len())?;
        }
        // Otherwise a power cut could leave a backup that names a hollow file.
        Ok(file.sync().cannot("sync", &path)?)
    }

    pub(crate) fn create(
        &mut self,
        kind: FileKind,
    ) -> Result<(FileName, PathBuf, Box<dyn WriteFile>)> {
        let name = self.directory().new_name(kind);
        self.create_named(name).map(|(path, file)| (name, path, file))
    }

    fn create_named(&mut self, name: FileName) -> Result<(PathBuf, Box<dyn WriteFile>)> {
        // Or it could take a name that the store's next writer is about to.
        self.files.lock.renew_and_verify()?;
        let path = self.directory().path_of(name);
        let file = self.directory().folder().create(&name.to_string()).cannot("create", &path)?;
        self.files.names.push(name);
        Ok((path, file))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.files.names.is_empty()
    }

    /// Takes it back.
    pub(crate) fn reclaim(&mut self, names: Vec<FileName>) {
        self.files.names = names;
    }

    /// Gives up responsibility for the files, and returns their names.
    pub(crate) fn release(&mut self) -> Vec<FileName> {
        std::mem::take(&mut self.files.names)
    }
}

/// Fails unless the folder is still ours, and `bytes` more would leave the `reserve` free.
fn admit(lock: &Lock, bytes: usize, reserve: u64) -> io::Result<()> {
    lock.verify().map_err(io::Error::other)?;
    let space = if reserve > 0 { lock.directory().folder().space()? } else { None };
    match space {
        Some(space) if space.available < bytes as u64 + reserve => {
            Err(io::ErrorKind::StorageFull.into())
        }
        _ => Ok(()),
    }
}

/// A file that may take long to write, and that therefore asks again before each piece.
struct Guarded {
    file: Box<dyn WriteFile>,
    lock: Arc<Lock>,
    reserve: u64,
}

impl Write for Guarded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        admit(&self.lock, bytes.len(), self.reserve)?;
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// A page file being written.
pub struct Draft {
    writer: PageWriter<Guarded>,
    name: FileName,
    path: PathBuf,
    origin: StoreId,
}

impl Draft {
    /// Takes the file's sections.
    pub fn sink(&mut self) -> &mut dyn SectionSink {
        &mut self.writer
    }

    /// Where the file lies.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Writes the sections that `fill` supplies, and completes the file.
    pub fn fill(
        mut self,
        fill: impl FnOnce(&mut dyn SectionSink) -> io::Result<()>,
    ) -> Result<FileEntry> {
        fill(self.sink()).cannot("write", &self.path)?;
        self.finish()
    }

    /// Completes the file. Only now may it be mapped.
    pub fn finish(self) -> Result<FileEntry> {
        let (Guarded { mut file, .. }, stamp) = self.writer.finish().cannot("write", &self.path)?;
        // Otherwise a power cut could leave a manifest that names a hollow file.
        file.sync().cannot("sync", &self.path)?;
        Ok(FileEntry { name: self.name, origin: self.origin, stamp })
    }
}
