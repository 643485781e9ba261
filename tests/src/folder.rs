//! Real folders for tests. Failures here are the test machine's, so they panic.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

/// A path for a store, inside a temporary folder that goes when this is dropped.
pub struct Place {
    _parent: TempDir,
    path: PathBuf,
}

impl Place {
    /// A path at which nothing exists yet.
    pub fn vacant() -> Self {
        let parent = TempDir::new().expect("a temporary folder");
        Self { path: parent.path().join("store.kith"), _parent: parent }
    }

    /// A copy of the folder's files, as a process that died now would leave them.
    pub fn copy(&self) -> Self {
        let copy = Self::vacant();
        fs::create_dir(&copy).expect("a new folder");
        for (name, bytes) in self.contents() {
            fs::write(copy.join(name), bytes).expect("a new file");
        }
        copy
    }

    /// Every file with its bytes.
    pub fn contents(&self) -> BTreeMap<String, Vec<u8>> {
        let read = |name: String| match name.as_str() {
            // There it is empty, and cannot be read while it is locked.
            "LOCK" if cfg!(windows) => (Vec::new(), name),
            _ => (fs::read(self.join(&name)).expect("a readable file"), name),
        };
        self.names().into_iter().map(read).map(|(bytes, name)| (name, bytes)).collect()
    }

    /// The names of the files, sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self).expect("a readable folder").flatten();
        let mut names: Vec<_> =
            entries.map(|entry| entry.file_name().display().to_string()).collect();
        names.sort();
        names
    }

    /// The first file whose name ends in `suffix`.
    pub fn file(&self, suffix: &str) -> PathBuf {
        self.join(self.names().iter().find(|name| name.ends_with(suffix)).expect("such a file"))
    }

    /// Changes the first file whose name ends in `suffix`.
    pub fn edit(&self, suffix: &str, edit: impl FnOnce(&mut Vec<u8>)) -> PathBuf {
        let path = self.file(suffix);
        let mut bytes = fs::read(&path).expect("a readable file");
        edit(&mut bytes);
        fs::write(&path, bytes).expect("a writable file");
        path
    }
}

impl std::ops::Deref for Place {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.path
    }
}

impl AsRef<Path> for Place {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}
