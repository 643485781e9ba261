//! The shadow tables as the index reads them.

use std::cell::RefCell;

use kithdb::Key;
use kithdb::replica::{Put, Replica, Revision, Source};
use rusqlite::{OptionalExtension, Row, TransactionState};

use super::Shadow;
use crate::error::{Error, Result, corrupt, of_engine};
use crate::value::{self, key_of, rowid_of};

/// A table within one transaction.
pub struct Reading<'a> {
    shadow: &'a Shadow,
    /// SQLite's own error, with its code. The engine only learns that it has to stop.
    failure: RefCell<Option<Error>>,
}

impl Shadow {
    /// Runs `work` on the table's index. The statement that calls must have the database open.
    pub fn with_index<T>(
        &self,
        work: impl FnOnce(&Replica, &Reading<'_>) -> kithdb::Result<T>,
    ) -> Result<T> {
        self.check_version()?;
        let reading = Reading { shadow: self, failure: None.into() };
        work(&self.table.replica, &reading).map_err(|error| reading.into_error(error))
    }

    /// The same for a statement that need not have: its transaction lasts until `work` returns.
    pub fn with_index_in_transaction<T>(
        &self,
        work: impl FnOnce(&Replica, &Reading<'_>) -> kithdb::Result<T>,
    ) -> Result<T> {
        let mut statement = self.db.prepare(&self.table.sql.head)?;
        let mut unfinished = statement.query([])?;
        unfinished.next()?;
        self.with_index(work)
    }

    pub fn head(&self) -> Result<Revision> {
        let mut statement = self.db.prepare_cached(&self.table.sql.head)?;
        let head = statement.query_row([], |row| {
            let [sequence, stamp] = [row.get(0)?, row.get(1)?].map(i64::cast_unsigned);
            Ok(Revision { sequence, stamp })
        });
        head.optional()?.ok_or_else(|| {
            corrupt(format!(
                "{}_changes has been emptied; change any row of the table to mend that",
                self.table.name
            ))
        })
    }

    fn record(&self, row: &Row<'_>) -> Result<Put> {
        let (table, rowid) = (&self.table, row.get(0)?);
        let damaged = |problem| {
            corrupt(format!(
                "row {rowid} of {} is damaged ({problem}); update or delete it",
                table.name
            ))
        };
        let vector = value::vector(&table.declaration.schema, row.get_ref(1)?).map_err(damaged)?;
        let indexed = table.declaration.columns.iter().filter(|it| it.role.indexed().is_some());
        let columns = indexed
            .zip(2..)
            .map(|(column, at)| (column.name.as_str(), row.get_ref_unwrap::<usize>(at)));
        Ok(Put {
            key: key_of(rowid),
            vector: vector.into(),
            metadata: value::metadata(columns).map_err(damaged)?,
        })
    }
}

impl<'a> Reading<'a> {
    /// For what has to work on damaged tables too.
    pub fn unchecked(shadow: &'a Shadow) -> Self {
        Self { shadow, failure: None.into() }
    }

    fn into_error(self, error: kithdb::Error) -> Error {
        self.failure.into_inner().unwrap_or_else(|| of_engine(error))
    }

    fn run<T>(&self, work: impl FnOnce(&Shadow) -> Result<T>) -> kithdb::Result<T> {
        work(self.shadow).map_err(|error| {
            self.failure.replace(Some(error));
            kithdb::Error::Cancelled
        })
    }
}

impl Source for Reading<'_> {
    fn head(&self) -> kithdb::Result<Revision> {
        self.run(Shadow::head)
    }

    fn has(&self, Revision { sequence, stamp }: Revision) -> kithdb::Result<bool> {
        self.run(|Shadow { db, table, .. }| {
            let sql =
                format!("SELECT 1 FROM {} WHERE sequence = ? AND stamp = ?", table.sql.changes);
            db.prepare_cached(&sql)?.exists([sequence, stamp].map(u64::cast_signed))
        })
    }

    fn changed_since(&self, revision: Revision) -> kithdb::Result<Vec<Key>> {
        self.run(|Shadow { db, table, .. }| {
            let sql = format!(
                "SELECT changed FROM {} WHERE sequence > ? AND changed NOTNULL",
                table.sql.changes
            );
            let mut statement = db.prepare_cached(&sql)?;
            statement
                .query_map([revision.sequence.cast_signed()], |row| row.get(0).map(key_of))?
                .collect()
        })
    }

    fn get(&self, key: &Key) -> kithdb::Result<Option<Put>> {
        self.run(|shadow| {
            let mut statement = shadow.db.prepare_cached(&shadow.table.sql.record)?;
            statement.query_row([rowid_of(key)], |row| shadow.record(row)).optional()
        })
    }

    fn records(&self) -> Box<dyn Iterator<Item = kithdb::Result<Put>> + '_> {
        let mut next = Some(i64::MIN);
        let pages = std::iter::from_fn(move || {
            let first = next.take()?;
            let page: kithdb::Result<Vec<_>> = self.run(|shadow| {
                let mut statement = shadow.db.prepare_cached(&shadow.table.sql.records)?;
                statement.query_map([first], |row| shadow.record(row))?.collect()
            });
            next = page.as_ref().ok().and_then(|page| rowid_of(&page.last()?.key).checked_add(1));
            Some(
                page.map_or_else(
                    |error| vec![Err(error)],
                    |page| page.into_iter().map(Ok).collect(),
                ),
            )
        });
        Box::new(pages.flatten())
    }

    fn is_committed(&self) -> bool {
        let state = self.shadow.db.transaction_state(Some(self.shadow.table.database.as_str()));
        state.is_ok_and(|state| state != TransactionState::Write)
    }

    fn is_latest(&self) -> bool {
        self.shadow.db.is_autocommit()
    }

    fn may_write(&self) -> bool {
        self.shadow.db.is_readonly(self.shadow.table.database.as_str()) == Ok(false)
    }

    fn prepare_folder(&self) {
        self.shadow.table.place.iter().for_each(|place| place.prepare());
    }

    fn has_failed(&self) -> bool {
        self.failure.borrow().is_some()
    }

    fn check_interrupt(&self) -> kithdb::Result<()> {
        // Any statement fails while an interrupt is pending, and the progress handler gets its calls.
        self.run(|shadow| shadow.db.prepare_cached("SELECT 1")?.exists([]).map(drop))
    }
}
