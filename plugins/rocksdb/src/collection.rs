//! Staging changes in RocksDB's batches and transactions.

use std::ops::Deref;
use std::sync::Arc;
use std::{error, fmt};

use kithdb::{Batch, Progress, host};
use rocksdb::{IteratorMode, SnapshotWithThreadMode};

use crate::log::scanning;
use crate::{Database, Destination, Error, Result, Staged};

/// Vectors in a RocksDB database, and their index.
///
/// It dereferences to the engine's [`host::Collection`] and on to a [`Store`](kithdb::Store), which
/// have `refresh`, `search` and all the rest.
pub struct Collection<D> {
    attached: host::Collection,
    db: Arc<D>,
}

impl<D: Database> Collection<D> {
    pub(crate) fn new(attached: host::Collection, db: Arc<D>) -> Self {
        Self { attached, db }
    }

    /// Adds `changes` to a write batch or a transaction. They are checked
    /// first, and if one is refused none is added. Nothing else changes until RocksDB commits them.
    ///
    /// Hand the receipt to [`Host::write`](crate::Host::write) or [`Host::commit`](crate::Host::commit),
    /// and they are searchable on return. After a direct write they are from the next `refresh`.
    ///
    /// A change of metadata or a delete by filter applies to the records that RocksDB has committed by now.
    /// Its receipt refuses the commit if one of those changes meanwhile.
    ///
    /// A transaction locks or tracks the records' keys as it does its own. If that fails it may hold
    /// some of the changes; roll it back.
    pub fn stage(&self, destination: impl Destination<D>, changes: Batch) -> Result<Staged<'_>> {
        let (writes, staged) = self.attached.stage(changes)?;
        destination.add(&self.db, writes)?;
        Ok(staged)
    }

    /// Copies the vectors of an existing column family into the collection, and indexes them in bulk.
    /// `decode` gets each row's key and value, and puts what it finds there into the batch. Returns
    /// the number of rows.
    ///
    /// The family must not change meanwhile. If this fails, some rows stay copied; run it again.
    pub fn index_family(
        &self,
        family: &str,
        mut decode: impl FnMut(
            &[u8],
            &[u8],
            &mut Batch,
        ) -> Result<(), Box<dyn error::Error + Send + Sync>>,
        progress: &Progress,
    ) -> Result<usize> {
        const BATCH_BYTES: usize = 1 << 20;
        let (family, snapshot) =
            (self.db.family_named(family)?, SnapshotWithThreadMode::new(&*self.db));
        let mut rows = snapshot.iterator_cf_opt(&family, scanning(), IteratorMode::Start);
        let mut count = 0;
        let mut next_batch = || -> Result<Option<Batch>> {
            let (mut batch, mut bytes, before) = (Batch::new(), 0, count);
            while let Some(row) = (bytes < BATCH_BYTES).then(|| rows.next()).flatten() {
                let (key, value) = row?;
                (count, bytes) = (count + 1, bytes + key.len() + value.len());
                decode(&key, &value, &mut batch)
                    .map_err(|cause| Error::Undecodable { key, cause })?;
            }
            Ok((count > before).then_some(batch))
        };
        self.attached.load(std::iter::from_fn(|| next_batch().transpose()), progress)?;
        Ok(count)
    }

    /// Seals the tail, and gives up the folder's lock. Dropping the collection does the same.
    pub fn close(self) -> Result<()> {
        Ok(self.attached.close()?)
    }
}

impl<D> Deref for Collection<D> {
    type Target = host::Collection;

    fn deref(&self) -> &host::Collection {
        &self.attached
    }
}

impl<D> fmt::Debug for Collection<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.attached.fmt(f)
    }
}
