//! A file that gets its name only once it is complete.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use kithdb_recovery::fs::{FileSystem, OsFileSystem, patiently, sync_data};
use tempfile::NamedTempFile;

/// Dropping it before [`publish`](Self::publish) removes it, and leaves any older file as it was.
pub struct Draft {
    temporary: NamedTempFile,
    folder: PathBuf,
    target: PathBuf,
}

impl Draft {
    /// Begins the file that is to become `path`.
    pub fn new(path: &Path) -> Result<Self> {
        // Through a link, as an ordinary write would go.
        let target = fs::canonicalize(path).or_else(|_| path::absolute(path))?;
        let older = fs::metadata(&target).ok();
        ensure!(older.as_ref().is_none_or(fs::Metadata::is_file), "it is not a regular file");
        let folder = target.parent().context("it is not a file name")?.to_owned();
        // Created by us, because `tempfile` would make it readable by its owner alone.
        let temporary = (tempfile::Builder::new().prefix("kithdb-").suffix(".partial"))
            .make_in(&folder, |path| File::create_new(path))
            .with_context(|| format!("cannot create a file in {}", folder.display()))?;
        if let Some(older) = older {
            temporary.as_file().set_permissions(older.permissions())?;
        }
        Ok(Self { temporary, folder, target })
    }

    /// To write to.
    pub fn file(&self) -> &File {
        self.temporary.as_file()
    }

    /// Puts the file in place, durably, and returns its size.
    pub fn publish(self) -> Result<u64> {
        // Otherwise a power cut could leave the final name on a hollow file.
        sync_data(self.file())?;
        let (file, mut path) = self.temporary.into_parts();
        patiently(|| fs::rename(&path, &self.target))?;
        path.disable_cleanup(true);
        // Otherwise it could take the name back. Where a folder cannot be synced, its file serves.
        match OsFileSystem.open_dir(&self.folder)?.sync() {
            Err(error) if error.kind() == ErrorKind::Unsupported => sync_data(&file)?,
            synced => synced?,
        }
        Ok(file.metadata()?.len())
    }
}
