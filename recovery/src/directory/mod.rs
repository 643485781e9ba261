//! A store's folder, as any reader sees it.

mod capture;
mod location;
mod removals;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use kithdb_formats::manifest::{Copies, FileEntry, Manifest};
use kithdb_formats::page::{PageFile, Trailer};
use kithdb_formats::{FileKind, FileName, FormatError, MANIFEST_FILE, StoreId, label};

pub use self::capture::{Capture, Captured};
pub use self::location::Location;
pub(crate) use self::removals::Owner;
use self::removals::PendingRemovals;
use crate::fs::{Access, Folder, Mapping, ReadFile, Space, Stat};
use crate::protocol::SEATS;
use crate::{Error, IoContext, Result};

/// The start of a manifest file, if there is one. It has the store's id and the generation.
pub type ManifestHead = Option<[u8; 512]>;

/// The folder of a store, held open. Nothing here changes it.
///
/// Every file is reached through the folder, and none by its path. So this is still the same folder
/// after it has been renamed, or removed and another put in its place.
#[derive(Debug)]
pub struct Directory {
    location: Location,
    folder: Box<dyn Folder>,
    next_number: AtomicU64,
    /// A member takes only the numbers that leave its seat's as a remainder, so that none is taken twice.
    seat: OnceLock<u32>,
    removals: Arc<PendingRemovals>,
}

impl Directory {
    pub(crate) fn new(location: Location, folder: Box<dyn Folder>) -> Arc<Self> {
        Arc::new(Self {
            location,
            folder,
            next_number: AtomicU64::new(1),
            seat: OnceLock::new(),
            removals: Arc::default(),
        })
    }

    /// Where the folder was when it was opened.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The same as a path. This and the other paths are for messages.
    pub fn path(&self) -> &Path {
        self.location.path()
    }

    pub(crate) fn folder(&self) -> &dyn Folder {
        self.folder.as_ref()
    }

    pub(crate) fn removals(&self) -> &PendingRemovals {
        &self.removals
    }

    /// Makes the changes to the folder's names durable. Windows cannot sync a folder, but keeps one log of such
    /// changes, and syncing a file writes that as far as the file's last. So there it takes the file that was
    /// `renamed` last. With none, the changes at least reach the disk before any later one.
    #[track_caller]
    pub(crate) fn sync_names(&self, renamed: Option<&str>) -> io::Result<()> {
        match (self.folder.sync(), renamed) {
            (Err(error), Some(name)) if error.kind() == io::ErrorKind::Unsupported => {
                self.folder.sync_file(name)
            }
            (Err(error), None) if error.kind() == io::ErrorKind::Unsupported => Ok(()),
            (synced, _) => synced,
        }
    }

    /// The room on the disk, unless the file system does not tell.
    pub fn space(&self) -> Result<Option<Space>> {
        self.folder.space().cannot("measure", self.path())
    }

    /// The size of the manifest and the numbered files.
    pub fn disk_bytes(&self) -> Result<u64> {
        let numbered = self.numbered_files()?.into_iter().map(|name| name.to_string());
        let sizes = numbered.chain([MANIFEST_FILE.to_owned()]).map(|name| {
            match self.folder.stat(&name) {
                // A merge has just removed it.
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
                stat => Ok(stat.cannot("measure", &self.path().join(name))?.size),
            }
        });
        sizes.sum()
    }

    /// The path of a numbered file.
    pub fn path_of(&self, name: FileName) -> PathBuf {
        self.path().join(name.to_string())
    }

    /// The path of the manifest.
    pub fn manifest_path(&self) -> PathBuf {
        self.path().join(MANIFEST_FILE)
    }

    /// The files whose names are of our making, in order of number.
    pub fn numbered_files(&self) -> Result<Vec<FileName>> {
        let names = self.folder.list().cannot("list", self.path())?;
        let mut ours: Vec<_> =
            names.iter().filter_map(|name| FileName::parse(name.to_str()?)).collect();
        ours.sort_unstable();
        Ok(ours)
    }

    /// Those of them that hold rows: the records files and the logs.
    pub fn files_with_rows(&self) -> Result<Vec<FileName>> {
        let mut names = self.numbered_files()?;
        names.retain(|name| matches!(name.kind, FileKind::Records | FileKind::Wal));
        Ok(names)
    }

    /// The current manifest.
    pub fn read_manifest(&self) -> Result<Manifest> {
        Ok(Copies::decode(&self.manifest_bytes()?, &self.manifest_path()).first_intact()?)
    }

    /// A quick way to tell whether the manifest has been replaced.
    pub fn manifest_head(&self) -> Result<ManifestHead> {
        let head = present(self.folder.open(MANIFEST_FILE).and_then(|file| file.read_head()));
        Ok(head.cannot("read", &self.manifest_path())?.flatten())
    }

    /// Makes durable what a writer has put in the file `name`, or with `None` the manifest's name.
    #[track_caller]
    pub fn sync_for_reader(&self, name: Option<FileName>) -> Result<()> {
        let synced = match name {
            Some(name) => self.folder.sync_file(&name.to_string()),
            None => self.sync_names(Some(MANIFEST_FILE)),
        };
        unless_unsyncable(synced)
            .cannot("sync", &name.map_or(self.path().into(), |it| self.path_of(it)))
    }

    /// Fails if `manifest` would pass another store's folder off as an empty store. Any other foreign
    /// manifest fails as soon as its files are opened.
    pub fn check_not_foreign(&self, manifest: &Manifest) -> Result<()> {
        if manifest.files().next().is_none() && self.is_foreign(manifest)? {
            let problem = "the manifest is of another store than the files beside it";
            return Err(FormatError::corrupt(&self.manifest_path(), 0, problem).into());
        }
        Ok(())
    }

    /// Whether none of the files of `manifest` is here, and another store's records are.
    pub fn is_foreign(&self, manifest: &Manifest) -> Result<bool> {
        let present = self.numbered_files()?;
        for (name, expected) in manifest.origins().filter(|(name, _)| present.contains(name)) {
            if self.origin(name)?.is_none_or(|origin| origin == expected) {
                return Ok(false);
            }
        }
        for name in self.files_with_rows()? {
            if self.is_anothers(name, &manifest.store)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether the file says that it belongs to another store than `store`.
    pub fn is_anothers(&self, name: FileName, store: &StoreId) -> Result<bool> {
        Ok(self.origin(name)?.is_some_and(|origin| !name.belongs_to(store, &origin)))
    }

    /// The store that wrote a file, if the file is there and says so.
    pub fn origin(&self, name: FileName) -> Result<Option<StoreId>> {
        self.origin_of(&name.to_string())
    }

    pub(crate) fn origin_of(&self, name: &str) -> Result<Option<StoreId>> {
        let path = self.path().join(name);
        let file = match self.folder.open(name) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.cannot("open", &path)?,
        };
        // The trailers of a page file repeat its header.
        let size = file.size().cannot("measure", &path)?;
        let trailers = Trailer::copies(size).into_iter().flatten().map(|copy| copy.start);
        let (mut head, mut failure) = ([0; 32], Ok(None));
        for offset in [0].into_iter().chain(trailers).filter(|_| size >= 32) {
            match file.read_at(offset, &mut head).map(|()| label::origin(&head)) {
                Ok(Some(origin)) => return Ok(Some(origin)),
                Ok(None) => {}
                Err(error) => failure = Err(error),
            }
        }
        failure.cannot("read", &path)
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
        let source = io::Error::other("its writer keeps replacing files; try again").into();
        Err(Error::Io { action: "read", path: self.path().to_owned(), source }.into())
    }

    /// The content of the manifest file. Its absence is an error and never an empty store.
    pub fn manifest_bytes(&self) -> Result<Vec<u8>> {
        use io::ErrorKind::{IsADirectory, NotFound};
        let path = self.manifest_path();
        let read = || self.folder.open(MANIFEST_FILE).and_then(|file| file.read_from(0));
        match read() {
            Ok(bytes) if Manifest::is_recognised(&bytes) || self.holds_data()? => Ok(bytes),
            Ok(_) => Err(Error::NotAStore(self.path().to_owned())),
            Err(error) => match error.kind() {
                // Another process may have made the store just now, and written to it.
                NotFound if self.holds_data()? => read().map_err(|_| missing(&path)),
                NotFound | IsADirectory => Err(Error::NotAStore(self.path().to_owned())),
                _ => Err(error).cannot("read", &path),
            },
        }
    }

    /// Opens a file that a manifest names, for ordinary reads.
    pub fn open(&self, name: FileName) -> Result<Box<dyn ReadFile>> {
        let path = self.path_of(name);
        match self.folder.open(&name.to_string()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(missing(&path)),
            opened => opened.cannot("open", &path),
        }
    }

    /// The same, with its present length.
    pub fn capture(&self, name: FileName) -> Result<Captured> {
        let (path, file) = (self.path_of(name), self.open(name)?);
        Ok(Captured { size: file.size().cannot("measure", &path)?, path, file: file.into() })
    }

    /// Which file has that name now, and how long it is.
    pub fn stat(&self, name: FileName) -> Result<Stat> {
        self.folder.stat(&name.to_string()).cannot("measure", &self.path_of(name))
    }

    /// Maps a page file.
    pub fn map(&self, entry: &FileEntry) -> Result<PageFile> {
        let access = match entry.name.kind {
            FileKind::Codes | FileKind::Index => Access::Hot,
            FileKind::Records => Access::Sparse,
            _ => Access::Plain,
        };
        self.map_for(entry, access)
    }

    /// The same for a file that is not read as those of its kind are.
    pub fn map_for(&self, entry: &FileEntry, access: Access) -> Result<PageFile> {
        let path = self.path_of(entry.name);
        let Mapping { bytes, fetch } = self.open(entry.name)?.map(access).cannot("map", &path)?;
        let bytes = self.removals.watch(entry.name, bytes);
        Ok(PageFile::open_fetching(path, bytes, fetch, entry.identity(), entry.stamp)?)
    }

    /// Gives out a file name that this store has never published.
    pub(crate) fn new_name(&self, kind: FileKind) -> FileName {
        self.take_name(kind, |least| match self.seat.get() {
            Some(&seat) => least + u64::from((seat + SEATS - seat_of(least)) % SEATS),
            None => least,
        })
    }

    pub(crate) fn number_for(&self, seat: u32) {
        assert_eq!(*self.seat.get_or_init(|| seat), seat, "each member opens the folder itself");
    }

    /// The same, for a file that `store` adopts.
    pub(crate) fn adopted_name(&self, kind: FileKind, store: &StoreId) -> FileName {
        self.take_name(kind, |least| FileName::adoption_number(store, least))
    }

    fn take_name(&self, kind: FileKind, number: impl Fn(u64) -> u64) -> FileName {
        let update = |least| Some(number(least) + 1);
        let (Ok(least) | Err(least)) =
            self.next_number.fetch_update(Ordering::Relaxed, Ordering::Relaxed, update);
        FileName { number: number(least), kind }
    }

    /// Makes sure that no number below `next` is given out.
    pub(crate) fn number_from(&self, next: u64) {
        self.next_number.fetch_max(next, Ordering::Relaxed);
    }

    /// Tells a store that lost its manifest from a folder that never was one.
    fn holds_data(&self) -> Result<bool> {
        Ok(self.numbered_files()?.iter().any(|name| name.kind != FileKind::NextManifest))
    }
}

/// The seat of the member that would make a file of that number.
pub(crate) fn seat_of(number: u64) -> u32 {
    (number % u64::from(SEATS)) as u32
}

/// Passes over folders that are not ours to read, and file systems that cannot change.
pub(crate) fn unless_unsyncable(synced: io::Result<()>) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    synced.or_else(|error| match error.kind() {
        PermissionDenied | InvalidInput | ReadOnlyFilesystem | Unsupported => Ok(()),
        _ => Err(error),
    })
}

pub(crate) fn present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    result.map(Some).or_else(|error| if is_gone(&error) { Ok(None) } else { Err(error) })
}

pub(crate) fn is_gone(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle)
}

fn missing(path: &Path) -> Error {
    FormatError::corrupt(path, 0, "the file is missing").into()
}
