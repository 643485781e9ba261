//! A store's folder, as any reader sees it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use kithdb_formats::manifest::{Copies, FileEntry, Manifest};
use kithdb_formats::page::PageFile;
use kithdb_formats::{FileKind, FileName, FormatError, MANIFEST_FILE};

use crate::fs::{Access, FileSystem, Mapping, ReadFile};
use crate::{Error, IoContext, Result};

/// The folder of a store. Nothing here changes it.
#[derive(Debug)]
pub struct Directory {
    fs: Arc<dyn FileSystem>,
    path: PathBuf,
    next_number: AtomicU64,
}

impl Directory {
    /// Names the folder at `path`, which need not exist yet.
    pub fn new(fs: Arc<dyn FileSystem>, path: &Path) -> Result<Arc<Self>> {
        // Absolute, because the host may change its working directory while the store is open.
        let path = std::path::absolute(path).cannot("resolve", path)?;
        Ok(Arc::new(Self { fs, path, next_number: AtomicU64::new(1) }))
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The file system that holds it.
    pub fn fs(&self) -> &Arc<dyn FileSystem> {
        &self.fs
    }

    /// The path of a numbered file.
    pub fn path_of(&self, name: FileName) -> PathBuf {
        self.path.join(name.to_string())
    }

    /// The path of the manifest.
    pub fn manifest_path(&self) -> PathBuf {
        self.path.join(MANIFEST_FILE)
    }

    /// The files whose names are of our making, in order of number.
    pub fn numbered_files(&self) -> Result<Vec<FileName>> {
        let names = self.fs.list(&self.path).cannot("list", &self.path)?;
        let mut ours: Vec<_> =
            names.iter().filter_map(|name| FileName::parse(name.to_str()?)).collect();
        ours.sort_unstable();
        Ok(ours)
    }

    /// The current manifest.
    pub fn read_manifest(&self) -> Result<Manifest> {
        Ok(Copies::decode(&self.manifest_bytes()?, &self.manifest_path()).first_intact()?)
    }

    /// Runs `read` on the current manifest, without the writer's lock.
    ///
    /// A writer may replace the manifest meanwhile, then remove its files or append to a log that it
    /// called closed. So a failure counts only if the manifest is still the same afterwards.
    pub fn with_stable_manifest<T, E: From<Error>>(
        &self,
        mut read: impl FnMut(&Manifest) -> Result<T, E>,
    ) -> Result<T, E> {
        const ATTEMPTS: usize = 100;
        let mut manifest = self.read_manifest()?;
        for _ in 0..ATTEMPTS {
            let result = read(&manifest);
            if result.is_ok() {
                return result;
            }
            let latest = self.read_manifest()?;
            if latest == manifest {
                return result;
            }
            manifest = latest;
        }
        let source = io::Error::other("its writer keeps replacing files; try again");
        Err(Error::Io { action: "read", path: self.path.clone(), source }.into())
    }

    /// The content of the manifest file. Its absence is an error and never an empty store.
    pub fn manifest_bytes(&self) -> Result<Vec<u8>> {
        use io::ErrorKind::{IsADirectory, NotADirectory, NotFound};
        let path = self.manifest_path();
        match self.fs.open(&path).and_then(|file| file.read_from(0)) {
            Ok(bytes) if Manifest::is_recognised(&bytes) || self.holds_data()? => Ok(bytes),
            Ok(_) => Err(Error::NotAStore(self.path.clone())),
            Err(error) => match error.kind() {
                NotFound if self.holds_data()? => Err(missing(&path)),
                NotFound | NotADirectory | IsADirectory => Err(Error::NotAStore(self.path.clone())),
                _ => Err(error).cannot("read", &path),
            },
        }
    }

    /// Opens a file that a manifest names, for ordinary reads.
    pub fn open(&self, name: FileName) -> Result<Box<dyn ReadFile>> {
        let path = self.path_of(name);
        match self.fs.open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(missing(&path)),
            opened => opened.cannot("open", &path),
        }
    }

    /// Maps a page file.
    pub fn map(&self, entry: &FileEntry) -> Result<PageFile> {
        let path = self.path_of(entry.name);
        let access = match entry.name.kind {
            FileKind::Codes | FileKind::Index => Access::Hot,
            FileKind::Records => Access::Sparse,
            _ => Access::Plain,
        };
        let Mapping { bytes, fetch } = self.open(entry.name)?.map(access).cannot("map", &path)?;
        Ok(PageFile::open_fetching(path, bytes, fetch, entry.identity(), entry.stamp)?)
    }

    /// Gives out a file name that this store has never published.
    pub(crate) fn new_name(&self, kind: FileKind) -> FileName {
        FileName { number: self.next_number.fetch_add(1, Ordering::Relaxed), kind }
    }

    /// Makes sure that no number below `next` is given out.
    pub(crate) fn number_from(&self, next: u64) {
        self.next_number.fetch_max(next, Ordering::Relaxed);
    }

    /// Tells a store that lost its manifest from a folder that never was one.
    fn holds_data(&self) -> Result<bool> {
        match self.numbered_files() {
            Ok(names) => Ok(names.iter().any(|name| name.kind != FileKind::NextManifest)),
            Err(Error::Io { source, .. }) if source.kind() == io::ErrorKind::NotFound => {
                Err(Error::NotFound(self.path.clone()))
            }
            Err(error) => Err(error),
        }
    }
}

fn missing(path: &Path) -> Error {
    FormatError::corrupt(path, 0, "the file is missing").into()
}
