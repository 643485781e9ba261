//! A RocksDB database as the engine's [`Log`].

use std::io;
use std::path::Path;
use std::sync::Arc;

use kithdb::host::{Entry, Log, Table, View, Write};
use rocksdb::{IteratorMode, PrefixRange, ReadOptions, SnapshotWithThreadMode, WriteOptions};

use crate::Database;
use crate::database::{Batch, Families};

pub(crate) struct RocksLog<D>(pub Arc<D>);

struct Snapshot<'a, D: Database> {
    snapshot: SnapshotWithThreadMode<'a, D>,
    families: Families<D::Family<'a>>,
}

impl<D: Database> Log for RocksLog<D> {
    fn path(&self) -> &Path {
        self.0.folder()
    }

    fn view(&self) -> io::Result<Box<dyn View + '_>> {
        let families = self.0.families().map_err(io::Error::other)?;
        Ok(Box::new(Snapshot { snapshot: SnapshotWithThreadMode::new(&*self.0), families }))
    }

    fn write(&self, writes: Vec<Write>) -> io::Result<()> {
        let mut batch = D::Batch::default();
        batch.add_all(&self.0.families().map_err(io::Error::other)?, writes);
        self.0.write_batch(batch, &WriteOptions::default()).map_err(io::Error::other)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_log().map_err(io::Error::other)
    }
}

impl<D: Database> View for Snapshot<'_, D> {
    fn get(&self, table: Table, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.snapshot.get_cf(self.families.of(table), key).map_err(io::Error::other)
    }

    fn scan(
        &self,
        table: Table,
        prefix: &[u8],
    ) -> Box<dyn Iterator<Item = io::Result<Entry>> + '_> {
        let (family, mut options) = (self.families.of(table), scanning());
        options.set_iterate_range(PrefixRange(prefix));
        let entries = self.snapshot.iterator_cf_opt(family, options, IteratorMode::Start);
        Box::new(entries.map(|entry| entry.map_err(io::Error::other)))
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
