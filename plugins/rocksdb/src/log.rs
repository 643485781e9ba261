//! A RocksDB database as the engine's [`Log`].

use std::io;
use std::path::Path;
use std::sync::Arc;

use kithdb::host::{Entry, Log, Table, View, Write};
use rocksdb::{IteratorMode, PrefixRange, ReadOptions, SnapshotWithThreadMode, WriteOptions};

use crate::Database;
use crate::database::{Batch, Families};

pub(crate) struct RocksLog<D> {
    pub db: Arc<D>,
    /// The bytes at the end of every value that are RocksDB's, and not ours.
    pub suffix: usize,
}

struct Snapshot<'a, D: Database> {
    snapshot: SnapshotWithThreadMode<'a, D>,
    families: Families<D::Family<'a>>,
    suffix: usize,
}

impl<D: Database> Log for RocksLog<D> {
    fn path(&self) -> &Path {
        self.db.folder()
    }

    fn view(&self) -> io::Result<Box<dyn View + '_>> {
        let families = self.db.families().map_err(io::Error::other)?;
        Ok(Box::new(Snapshot {
            snapshot: SnapshotWithThreadMode::new(&*self.db),
            families,
            suffix: self.suffix,
        }))
    }

    fn write(&self, writes: Vec<Write>) -> io::Result<()> {
        let mut batch = D::Batch::default();
        batch.add_all(&self.db.families().map_err(io::Error::other)?, writes);
        self.db.write_batch(batch, &WriteOptions::default()).map_err(io::Error::other)
    }

    fn sync(&self) -> io::Result<()> {
        self.db.sync_log().map_err(io::Error::other)
    }
}

impl<D: Database> Snapshot<'_, D> {
    fn trimmed(&self, mut value: Vec<u8>) -> Vec<u8> {
        value.truncate(value.len().saturating_sub(self.suffix));
        value
    }
}

impl<D: Database> View for Snapshot<'_, D> {
    fn get(&self, table: Table, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let value = self.snapshot.get_cf(self.families.of(table), key).map_err(io::Error::other)?;
        Ok(value.map(|value| self.trimmed(value)))
    }

    fn scan(
        &self,
        table: Table,
        prefix: &[u8],
    ) -> Box<dyn Iterator<Item = io::Result<Entry>> + '_> {
        let (family, mut options) = (self.families.of(table), scanning());
        options.set_iterate_range(PrefixRange(prefix));
        let entries = self.snapshot.iterator_cf_opt(family, options, IteratorMode::Start);
        Box::new(entries.map(|entry| {
            let (key, value) = entry.map_err(io::Error::other)?;
            Ok((key, self.trimmed(value.into()).into()))
        }))
    }
}

/// Options for reading many rows once.
pub(crate) fn scanning() -> ReadOptions {
    let mut options = ReadOptions::default();
    // They would push the application's own rows out of the cache.
    options.fill_cache(false);
    // With a prefix extractor, an iterator could otherwise leave rows out.
    options.set_total_order_seek(true);
    options
}
