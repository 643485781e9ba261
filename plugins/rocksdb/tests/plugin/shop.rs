//! An application in which each row holds a version, and each vector follows from its key and that.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use kithdb_rocksdb::kithdb::{self, Batch, Metric, Progress, Schema, Search};
use kithdb_rocksdb::rocksdb::{
    DB, IteratorMode, OptimisticTransactionDB, Options, SnapshotWithThreadMode, TransactionDB,
    WriteBatch,
};
use kithdb_rocksdb::{Collection, Database, Host, Staged, column_families};

use crate::Outcome;

pub const NAME: &str = "products";

/// A key with its new version, or with none to delete it.
pub type Change = (u64, Option<u64>);

pub struct Shop<D> {
    pub host: Host<D>,
    pub vectors: Collection<D>,
}

pub trait Open: Database {
    fn open(options: &Options, path: &Path) -> Outcome<Self>;
}

impl Open for DB {
    fn open(options: &Options, path: &Path) -> Outcome<Self> {
        Ok(Self::open_cf_descriptors(options, path, column_families())?)
    }
}

impl Open for OptimisticTransactionDB {
    fn open(options: &Options, path: &Path) -> Outcome<Self> {
        Ok(Self::open_cf_descriptors(options, path, column_families())?)
    }
}

impl Open for TransactionDB {
    fn open(options: &Options, path: &Path) -> Outcome<Self> {
        Ok(Self::open_cf_descriptors(options, &Default::default(), path, column_families())?)
    }
}

pub fn options() -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options
}

pub fn schema() -> Schema {
    Schema::new(4, Metric::L2)
}

pub fn vector(key: u64, version: u64) -> Vec<f32> {
    [key, version % 1000, version / 1000 % 1000, (key * 7 + version) % 13].map(|x| x as f32).into()
}

pub fn vectors(changes: &[Change]) -> Batch {
    let mut batch = Batch::new();
    for &(key, version) in changes {
        match version {
            Some(version) => batch.put(key, &vector(key, version)),
            None => batch.delete(key),
        };
    }
    batch
}

pub fn puts(keys: std::ops::Range<u64>, version: u64) -> Vec<Change> {
    keys.map(|key| (key, Some(version))).collect()
}

/// Writes the rows of `$changes` to a batch or a transaction.
macro_rules! rows {
    ($to:expr, $changes:expr) => {
        $changes.iter().map(|&(key, version): &$crate::shop::Change| match version {
            Some(version) => $to.put(key.to_be_bytes(), version.to_be_bytes()),
            None => $to.delete(key.to_be_bytes()),
        })
    };
}
pub(crate) use rows;

impl<D: Open> Shop<D> {
    pub fn open(path: &Path) -> Outcome<Self> {
        Self::open_with(&options(), path, true)
    }

    /// Without `background`, the folder changes only during a call.
    pub fn open_with(options: &Options, path: &Path, background: bool) -> Outcome<Self> {
        let engine = kithdb::Options::new().tail_rows(64).threads(1).background(background);
        let host = Host::new(Arc::new(D::open(options, path)?))?.options(engine);
        Ok(Self { vectors: host.attach(NAME, schema())?, host })
    }

    /// Asserts that rows and vectors agree, for reads and for searches, and returns the rows.
    pub fn check(&self) -> Outcome<BTreeMap<u64, u64>> {
        let (snapshot, mut rows) =
            (SnapshotWithThreadMode::new(&**self.host.db()), BTreeMap::new());
        for row in snapshot.iterator(IteratorMode::Start) {
            let (key, version) = row?;
            if let (Ok(key), Ok(version)) = ((*key).try_into(), (*version).try_into()) {
                rows.insert(u64::from_be_bytes(key), u64::from_be_bytes(version));
            }
        }
        let stored = self.vectors.records().map(|record| record.map(|it| (it.key, it.vector)));
        let expected = rows.iter().map(|(&key, &version)| (key.into(), vector(key, version)));
        assert_eq!(stored.collect::<Result<Vec<_>, _>>()?, Vec::from_iter(expected));
        for (&key, &version) in rows.iter().step_by(17) {
            let hit =
                self.vectors.search(&vector(key, version), &Search::top(1).exact())?.remove(0);
            assert_eq!((hit.key, hit.distance), (key.into(), 0.0));
        }
        let comparison = self.vectors.compare(&Progress::new())?;
        assert_eq!(
            (comparison.records, comparison.pending, comparison.mismatches),
            (rows.len(), 0, 0)
        );
        Ok(rows)
    }
}

impl Shop<DB> {
    pub fn stage(&self, changes: &[Change]) -> Outcome<(WriteBatch, Staged<'_>)> {
        let mut batch = WriteBatch::default();
        rows!(batch, changes).for_each(drop);
        let staged = self.vectors.stage(&mut batch, vectors(changes))?;
        Ok((batch, staged))
    }

    pub fn write(&self, changes: &[Change]) -> Outcome {
        let (batch, staged) = self.stage(changes)?;
        Ok(self.host.write(batch, staged)?)
    }
}

/// Replaces `to` with a copy of `from`.
pub fn copy(from: &Path, to: &Path) -> Outcome {
    if to.exists() {
        fs::remove_dir_all(to)?;
    }
    fs::create_dir(to)?;
    for entry in fs::read_dir(from)? {
        let (path, name) = entry.map(|entry| (entry.path(), entry.file_name()))?;
        if path.is_dir() {
            copy(&path, &to.join(name))?;
        } else {
            fs::copy(path, to.join(name))?;
        }
    }
    Ok(())
}
