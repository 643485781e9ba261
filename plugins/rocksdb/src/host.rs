//! A database, and the folder of its indexes.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use kithdb::host::{Log, Offline};
use kithdb::{Options, Progress, Schema};
use rocksdb::{Transaction, WriteOptions};

use crate::log::RocksLog;
use crate::{Collection, Database, Result, Staged};

/// A RocksDB database that holds collections.
pub struct Host<D> {
    db: Arc<D>,
    folder: PathBuf,
    options: Options,
    suffix: usize,
}

impl<D: Database> Host<D> {
    /// Takes a database that was opened with [`column_families`](crate::column_families).
    ///
    /// The indexes go beside it: those of `shop` in `shop.kithdb`, a folder for each collection.
    pub fn new(db: Arc<D>) -> Result<Self> {
        db.families()?;
        // Resolved, so that `.` and a name with a slash at its end also have something beside them.
        let mut folder = db.folder().canonicalize().unwrap_or_else(|_| db.folder().into());
        folder.as_mut_os_string().push(".kithdb");
        Ok(Self { db, folder, options: Options::new(), suffix: 0 })
    }

    /// Puts the indexes in another folder.
    #[must_use]
    pub fn folder(self, folder: impl AsRef<Path>) -> Self {
        Self { folder: folder.as_ref().to_owned(), ..self }
    }

    /// The options for the collections that are attached from now on.
    #[must_use]
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Reads a database that was written with a time to live, and is now open read-only. RocksDB
    /// has no such way to open it that hides the timestamp after each value.
    #[must_use]
    pub fn with_timestamps(self) -> Self {
        Self { suffix: size_of::<i32>(), ..self }
    }

    /// The database.
    pub fn db(&self) -> &Arc<D> {
        &self.db
    }

    /// The names of the collections that the database holds, in order.
    pub fn collections(&self) -> Result<Vec<String>> {
        Ok(kithdb::host::collections(&*self.log())?)
    }

    /// Attaches a collection, and creates it if the database has none of that name. Its index is
    /// caught up, or rebuilt if it does not suit the database. Attach each collection once, and
    /// share it between threads.
    pub fn attach(&self, name: &str, schema: Schema) -> Result<Collection<D>> {
        self.attach_with(name, schema, &Progress::new())
    }

    /// [`attach`](Self::attach), watched and perhaps cancelled through `progress`.
    pub fn attach_with(
        &self,
        name: &str,
        schema: Schema,
        progress: &Progress,
    ) -> Result<Collection<D>> {
        let attached =
            self.options.attach(self.log(), name, self.folder.join(name), schema, progress)?;
        Ok(Collection::new(attached, Arc::clone(&self.db)))
    }

    /// Removes a collection with its records and its index, and returns whether there was one. It is
    /// refused while the collection is attached. If it is interrupted, call it again.
    pub fn remove(&self, name: &str) -> Result<bool> {
        self.remove_with(name, &Progress::new())
    }

    /// [`remove`](Self::remove), watched and perhaps cancelled through `progress`.
    pub fn remove_with(&self, name: &str, progress: &Progress) -> Result<bool> {
        Ok(self.options.remove_collection(self.log(), name, self.folder.join(name), progress)?)
    }

    /// A collection that is not attached, to check or compact it. The database may be read-only.
    pub fn offline(&self, name: &str) -> Result<Offline> {
        Ok(Offline::new(self.log(), name, self.folder.join(name), &self.options)?)
    }

    /// Writes `batch` with a sync. What was `staged` in it is searchable on return.
    pub fn write(&self, batch: D::Batch, staged: Staged<'_>) -> Result<()> {
        let mut options = WriteOptions::default();
        options.set_sync(true);
        self.write_opt(batch, staged, &options)
    }

    /// The same with other options. They must not disable RocksDB's write-ahead log.
    pub fn write_opt(
        &self,
        batch: D::Batch,
        staged: Staged<'_>,
        options: &WriteOptions,
    ) -> Result<()> {
        staged.commit(|| Ok(self.db.write_batch(batch, options)?))
    }

    /// Commits `transaction`, with the options that it was begun with. What was `staged` in it is
    /// searchable on return.
    pub fn commit(&self, transaction: Transaction<'_, D>, staged: Staged<'_>) -> Result<()> {
        staged.commit(|| Ok(transaction.commit()?))
    }

    fn log(&self) -> Arc<dyn Log> {
        Arc::new(RocksLog { db: Arc::clone(&self.db), suffix: self.suffix })
    }
}

impl<D: Database> fmt::Debug for Host<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Host").field("db", &self.db.folder()).field("folder", &self.folder).finish()
    }
}
