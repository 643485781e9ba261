//! What RocksDB's kinds of database, and its kinds of batch, have in common. The `rocksdb` crate
//! gives them the same methods but no trait.

use std::path::Path;
use std::sync::Arc;

use kithdb::host::{Table, Write};
use rocksdb::{
    AsColumnFamilyRef, BoundColumnFamily, ColumnFamily, DBAccess, DBWithThreadMode, MultiThreaded,
    OptimisticTransactionDB, SingleThreaded, Transaction, TransactionDB, WriteBatchWithTransaction,
    WriteOptions,
};

use crate::families::name_of;
use crate::{Error, Result};

/// A plain database or either transactional one, in either thread mode.
pub trait Database: Sealed {
    /// The batch that it writes.
    type Batch: Default + Batch;

    #[doc(hidden)]
    fn write_batch(&self, batch: Self::Batch, options: &WriteOptions)
    -> Result<(), rocksdb::Error>;
}

/// Where changes are staged: `&mut` a write batch, or `&` a transaction.
pub trait Destination<D> {
    #[doc(hidden)]
    fn add(self, db: &D, writes: Vec<Write>) -> Result<()>;
}

pub trait Sealed: DBAccess + Send + Sync + Sized + 'static {
    type Family<'a>: AsColumnFamilyRef;

    fn folder(&self) -> &Path;

    fn family_named(&self, name: &str) -> Result<Self::Family<'_>>;

    fn sync_log(&self) -> Result<(), rocksdb::Error>;

    /// The records' family and the journal's.
    fn families(&self) -> Result<Families<Self::Family<'_>>> {
        let [records, journal] = [Table::Records, Table::Journal].map(name_of);
        Ok(Families { records: self.family_named(records)?, journal: self.family_named(journal)? })
    }
}

pub struct Families<F> {
    records: F,
    journal: F,
}

impl<F> Families<F> {
    pub fn of(&self, table: Table) -> &F {
        match table {
            Table::Records => &self.records,
            Table::Journal => &self.journal,
        }
    }
}

macro_rules! databases {
    ($($kind:ident: $transactional:literal),*) => {$(
        databases!(@ $kind<SingleThreaded>, $transactional, &'a ColumnFamily);
        databases!(@ $kind<MultiThreaded>, $transactional, Arc<BoundColumnFamily<'a>>);
    )*};
    (@ $database:ty, $transactional:literal, $family:ty) => {
        impl Database for $database {
            type Batch = WriteBatchWithTransaction<$transactional>;

            fn write_batch(
                &self,
                batch: Self::Batch,
                options: &WriteOptions,
            ) -> Result<(), rocksdb::Error> {
                self.write_opt(batch, options)
            }
        }

        impl Sealed for $database {
            type Family<'a> = $family;

            fn folder(&self) -> &Path {
                self.path()
            }

            fn family_named(&self, name: &str) -> Result<Self::Family<'_>> {
                self.cf_handle(name).ok_or_else(|| Error::MissingFamily(name.to_owned()))
            }

            fn sync_log(&self) -> Result<(), rocksdb::Error> {
                self.flush_wal(true)
            }
        }
    };
}

databases!(DBWithThreadMode: false, OptimisticTransactionDB: true, TransactionDB: true);

pub trait Batch {
    fn add_all(&mut self, families: &Families<impl AsColumnFamilyRef>, writes: Vec<Write>);
}

impl<const TRANSACTIONAL: bool> Batch for WriteBatchWithTransaction<TRANSACTIONAL> {
    fn add_all(&mut self, families: &Families<impl AsColumnFamilyRef>, writes: Vec<Write>) {
        for Write { table, key, value } in writes {
            match value {
                Some(value) => self.put_cf(families.of(table), key, value),
                None => self.delete_cf(families.of(table), key),
            }
        }
    }
}

impl<D: Database, const TRANSACTIONAL: bool> Destination<D>
    for &mut WriteBatchWithTransaction<TRANSACTIONAL>
{
    fn add(self, db: &D, writes: Vec<Write>) -> Result<()> {
        db.families().map(|families| self.add_all(&families, writes))
    }
}

impl<D: Database> Destination<D> for &Transaction<'_, D> {
    fn add(self, db: &D, writes: Vec<Write>) -> Result<()> {
        let families = db.families()?;
        Ok(writes.into_iter().try_for_each(|Write { table, key, value }| match value {
            Some(value) => self.put_cf(families.of(table), key, value),
            None => self.delete_cf(families.of(table), key),
        })?)
    }
}
