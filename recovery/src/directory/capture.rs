//! Every file of a store, opened at one moment.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use kithdb_formats::FileName;
use kithdb_formats::manifest::Manifest;

use crate::fs::ReadFile;
use crate::{Directory, Error, Result};

/// The files of one manifest, held open. A writer can go on, and even remove them, while they are
/// checked or copied.
pub struct Capture {
    /// The manifest.
    pub manifest: Manifest,
    /// Each file that it names, or why that could not be opened.
    pub files: BTreeMap<FileName, Result<Captured>>,
}

/// One open file.
#[derive(Clone)]
pub struct Captured {
    /// Where it was.
    pub path: PathBuf,
    /// Its length at the moment of capture. An open log may have grown since.
    pub size: u64,
    /// The handle.
    pub file: Arc<dyn ReadFile>,
}

impl Capture {
    /// Captures the store as it is now, with no lock.
    pub fn take(directory: &Directory) -> Result<Self> {
        directory.with_stable_manifest(|manifest| {
            manifest.check_fully_known(&directory.manifest_path())?;
            let capture = Self::of(directory, manifest.clone());
            // If the manifest still stands, a file that is missing or too long is damage and no race.
            if directory.read_manifest()? == *manifest {
                Ok(capture)
            } else {
                Err(Error::Locked(directory.path().to_owned()))
            }
        })
    }

    /// Opens the files of `manifest`, which nobody may be replacing.
    pub fn of(directory: &Directory, manifest: Manifest) -> Self {
        Self {
            files: manifest.files().map(|name| (name, directory.capture(name))).collect(),
            manifest,
        }
    }
}
