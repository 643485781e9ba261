//! New files that no manifest names yet.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kithdb_formats::manifest::FileEntry;
use kithdb_formats::page::{Identity, PageWriter, SectionSink};
use kithdb_formats::{FileKind, FileName, Room, StoreId};

use crate::fs::WriteFile;
use crate::{Captured, Directory, Error, IoContext, Result};

/// The files of one piece of work. Dropping it removes them, unless [`Ledger::publish`] took it, so
/// that work which fails or is cancelled leaves nothing behind.
///
/// [`Ledger::publish`]: crate::Ledger::publish
pub struct Staging {
    directory: Arc<Directory>,
    store: StoreId,
    names: Vec<FileName>,
}

impl Staging {
    /// An empty staging area. Only the holder of the store's lock may make one.
    pub fn new(directory: &Arc<Directory>, store: StoreId) -> Self {
        Self { directory: Arc::clone(directory), store, names: Vec::new() }
    }

    /// The folder in which the files are made.
    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// So many `bytes` of memory, with scratch space in that folder.
    pub fn room(&self, bytes: usize) -> Room {
        let directory = Arc::clone(&self.directory);
        Room::new(bytes, move |bytes| directory.fs().scratch(directory.path(), bytes))
    }

    /// Takes over a page file of another store, under a name of ours: as a hard link where that can
    /// be, or else as a [`copy`](Self::copy). Page files never change, so two stores can share one.
    pub fn adopt<E: From<Error>>(
        &mut self,
        from: &Directory,
        entry: FileEntry,
        mut advance: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<FileEntry, E> {
        let (name, path) = (self.directory.new_name(entry.name.kind), from.path_of(entry.name));
        let size = entry.stamp.bytes;
        if self.directory.fs().link(&path, &self.directory.path_of(name)).is_ok() {
            self.names.push(name);
            advance(size as usize)?;
        } else {
            self.copy(name, &Captured { file: from.open(entry.name)?, path, size }, size, advance)?;
        }
        Ok(FileEntry { name, ..entry })
    }

    /// Starts a page file.
    pub fn draft(&mut self, kind: FileKind) -> Result<Draft> {
        let (name, path, file) = self.create(kind)?;
        let writer = PageWriter::new(file, Identity { store: self.store, kind });
        Ok(Draft { writer, name, path, origin: self.store })
    }

    /// Writes and syncs a page file whose sections `fill` supplies.
    pub fn write(
        &mut self,
        kind: FileKind,
        fill: impl FnOnce(&mut dyn SectionSink) -> io::Result<()>,
    ) -> Result<FileEntry> {
        let mut draft = self.draft(kind)?;
        fill(draft.sink()).cannot("write", draft.path())?;
        draft.finish()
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
        let name = self.directory.new_name(kind);
        self.create_named(name).map(|(path, file)| (name, path, file))
    }

    fn create_named(&mut self, name: FileName) -> Result<(PathBuf, Box<dyn WriteFile>)> {
        let path = self.directory.path_of(name);
        let file = self.directory.fs().create(&path).cannot("create", &path)?;
        self.names.push(name);
        Ok((path, file))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// Gives up responsibility for the files, and returns their names.
    pub(crate) fn release(mut self) -> Vec<FileName> {
        std::mem::take(&mut self.names)
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        remove_all(&self.directory, self.names.drain(..));
    }
}

/// Removes files that nothing refers to. One that resists is swept when the store is next opened.
pub(crate) fn remove_all(directory: &Directory, names: impl IntoIterator<Item = FileName>) {
    for name in names {
        if let Err(error) = directory.fs().remove(&directory.path_of(name)) {
            tracing::warn!(%name, %error, "cannot remove an unused file");
        }
    }
}

/// A page file being written.
pub struct Draft {
    writer: PageWriter<Box<dyn WriteFile>>,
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

    /// Completes the file. Only now may it be mapped.
    pub fn finish(self) -> Result<FileEntry> {
        let (mut file, stamp) = self.writer.finish().cannot("write", &self.path)?;
        // Otherwise a power cut could leave a manifest that names a hollow file.
        file.sync().cannot("sync", &self.path)?;
        Ok(FileEntry { name: self.name, origin: self.origin, stamp })
    }
}
