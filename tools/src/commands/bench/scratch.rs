//! Throw-away stores, and what it cost to build their indexes.

use std::fs;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use kithdb::{Error, IndexSpec, Options, Progress, Schema, Snapshot, Status, Store};
use serde::Serialize;
use tempfile::TempDir;

use super::scan::Scan;
use crate::interrupt;

const POLL: Duration = Duration::from_millis(1);
const NO_FOLDER: &str = "cannot make a temporary folder; set TMPDIR to a writable one";

/// A temporary folder. Dropping it removes it.
pub struct Scratch {
    folder: TempDir,
    options: Options,
    schema: Schema,
}

/// A store that is removed when it is dropped, so that the disk holds one at a time.
pub struct ScratchStore {
    /// First, so that it is closed before its folder goes.
    store: Store,
    _folder: TempDir,
}

#[derive(Serialize)]
pub struct Build {
    /// What the index chose.
    pub description: String,
    /// The time in the index's own stages.
    pub build_seconds: f64,
    /// That, and storing the vectors, encoding them and measuring the recall.
    import_seconds: f64,
    pub index_bytes: u64,
    store_bytes: u64,
    #[serde(skip)]
    pub simd: &'static str,
}

impl Scratch {
    pub fn new(options: Options, schema: Schema) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("kithdb-bench-").tempdir();
        Ok(Self { folder: folder.context(NO_FOLDER)?, options, schema })
    }

    pub fn empty_store(&self) -> Result<ScratchStore> {
        self.store(IndexSpec::default())
    }

    fn store(&self, index: IndexSpec) -> Result<ScratchStore> {
        let folder = tempfile::tempdir_in(&self.folder).context(NO_FOLDER)?;
        let store = self.options.clone().index(index).create(&folder, self.schema)?;
        Ok(ScratchStore { store, _folder: folder })
    }

    /// Stores the rows under `index`. Ctrl-C or the deadline ends that with [`Error::Cancelled`].
    pub fn build(
        &self,
        index: &IndexSpec,
        scan: &Scan,
        deadline: Option<Instant>,
    ) -> Result<(ScratchStore, Build)> {
        let (built, started) = (self.store(index.clone())?, Instant::now());
        let must_stop =
            || interrupt::check().is_err() || deadline.is_some_and(|end| Instant::now() >= end);
        let mut import = built.store.import()?;
        for (key, row) in (0..).zip(scan.rows()) {
            if must_stop() {
                return Err(Error::Cancelled.into());
            }
            import.put(key, row)?;
        }
        let progress = Progress::new();
        let building = thread::scope(|scope| -> Result<_> {
            // Dropped when the import ends, even by a panic.
            let (working, ended) = mpsc::channel();
            let watch = || supervise(&progress, ended, must_stop);
            let watcher = thread::Builder::new().spawn_scoped(scope, watch)?;
            import.finish_with(&progress)?;
            drop(working);
            Ok(watcher.join().expect("watching does not panic"))
        })?;
        let (import_seconds, info) = (started.elapsed().as_secs_f64(), built.store.info()?);
        let build = Build {
            description: info.segments[0].indexes[0].clone(),
            build_seconds: building.as_secs_f64(),
            import_seconds,
            index_bytes: built.index_bytes()?,
            store_bytes: info.disk_bytes,
            simd: info.simd,
        };
        Ok((built, build))
    }

    pub fn remove(self) -> Result<()> {
        self.folder.close().context("cannot remove the temporary folder")
    }
}

impl ScratchStore {
    pub fn snapshot(&self) -> Snapshot {
        self.store.snapshot()
    }

    fn index_bytes(&self) -> Result<u64> {
        let mut bytes = 0;
        for entry in fs::read_dir(self.store.path())? {
            let entry = entry?;
            if entry.path().extension().is_some_and(|extension| extension == "index") {
                bytes += entry.metadata()?.len();
            }
        }
        Ok(bytes)
    }
}

/// Cancels an import when it must stop, and returns the time that it spent on the index itself.
fn supervise(progress: &Progress, ended: Receiver<()>, must_stop: impl Fn() -> bool) -> Duration {
    let (mut building, mut looked) = (Duration::ZERO, Instant::now());
    while ended.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
        if must_stop() {
            progress.cancel();
        }
        let now = Instant::now();
        if is_building(progress.status()) {
            building += now - looked;
        }
        looked = now;
    }
    building
}

/// Whether the work is the index's own, and not what the engine does for every kind.
fn is_building(Status { stage, done, total, .. }: Status) -> bool {
    match stage {
        "" | "Encoding" | "Measuring recall" | "Fitting the stopping rules" | "Publishing" => false,
        // The index starts when this is done, and may work a while before it names a stage.
        "Finding true neighbours" => done == total,
        _ => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_the_engine_does_for_every_kind_is_no_part_of_a_build() {
        let counts = |stage| {
            let progress = Progress::new();
            progress.begin(stage, 1).unwrap();
            is_building(progress.status())
        };
        assert!(counts("Inserting into the tree"));
        for stage in ["Finding true neighbours", "Measuring recall", "Fitting the stopping rules"] {
            assert!(!counts(stage), "{stage}");
        }
    }
}
