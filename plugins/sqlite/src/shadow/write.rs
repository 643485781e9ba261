//! Changing the rows.
//!
//! SQLite does not always undo what a failed statement has done here. So everything is checked first,
//! and a change is logged before it is made: an entry for nothing does no harm, and a missing one would.

use std::cell::Cell;

use kithdb::limits;
use rand::TryRngCore;
use rand::rngs::OsRng;
use rusqlite::types::ValueRef;
use rusqlite::vtab::ConflictMode;
use rusqlite::{OptionalExtension, ffi, params_from_iter};

use super::{Shadow, Sql, listed};
use crate::declaration::{Column, Role};
use crate::error::{Error, Result, invalid, with_code};
use crate::value::{self, Type};

/// So many changes are kept before those that the folder lacks, for readers that are a little behind.
const SPARE_CHANGES: u64 = 1024;
/// With no folder that keeps up, more than this would only take space.
const MOST_CHANGES: u64 = 1 << 20;

/// Gives out stamps that no other transaction does.
pub struct Stamps(Cell<i64>);

pub struct Writing<'a> {
    pub shadow: &'a Shadow,
    pub stamps: &'a Stamps,
}

impl Stamps {
    /// From the system, since a child of a `fork` would repeat its parent's generator.
    pub fn new() -> Result<Self> {
        let first = OsRng
            .try_next_u64()
            .map_err(|error| invalid(format!("cannot get a random number: {error}")))?;
        Ok(Self(first.cast_signed().into()))
    }

    pub(super) fn next(&self) -> i64 {
        self.0.replace(self.0.get().wrapping_add(1))
    }
}

impl Writing<'_> {
    /// Inserts a row, or replaces the row `old`, and returns its rowid. `values` has one for each column.
    pub fn put(
        &self,
        old: Option<i64>,
        rowid: ValueRef<'_>,
        values: &[ValueRef<'_>],
        on_conflict: ConflictMode,
    ) -> Result<i64> {
        let Shadow { db, table, .. } = self.shadow;
        let (Sql { rows, has_row, insert, columns: names, .. }, columns) =
            (&table.sql, &table.declaration.columns);
        self.shadow.check_version()?;
        let at =
            columns.iter().position(|it| it.role == Role::Vector).expect("a declaration has one");
        let vector = value::packed(&table.declaration.schema, values[at])
            .map_err(|it| self.refusal(&columns[at], it))?;
        let stored = self.admit(values, &vector)?;
        let rowid = self.rowid(old, rowid, values[0])?;

        let mut rivals =
            vec![db.prepare_cached(has_row)?.query_row([rowid], |row| row.get(0)).optional()?];
        if columns[0].role == Role::TextKey {
            let mut statement =
                db.prepare_cached(&format!("SELECT rowid FROM {rows} WHERE {} = ?", names[0]))?;
            rivals.push(statement.query_row([stored[0]], |row| row.get(0)).optional()?);
        }
        for rival in rivals.into_iter().flatten().filter(|&rival| Some(rival) != old) {
            if on_conflict != ConflictMode::Replace {
                let message =
                    format!("UNIQUE constraint failed: {}.{}", table.name, columns[0].name);
                return Err(with_code(ffi::SQLITE_CONSTRAINT_PRIMARYKEY, message));
            }
            self.delete(rival)?;
        }

        let values =
            [ValueRef::Integer(rowid)].into_iter().chain(stored).chain(old.map(ValueRef::Integer));
        let values = params_from_iter(values);
        self.log(rowid)?;
        let Some(old) = old else {
            return db.prepare_cached(insert)?.execute(values).map(|_| rowid);
        };
        if old != rowid {
            self.log(old)?;
        }
        let settings =
            listed(names.iter().filter(|name| *name != "rowid").map(|name| format!("{name} = ?")));
        db.prepare_cached(&format!("UPDATE {rows} SET rowid = ?, {settings} WHERE rowid = ?"))?
            .execute(values)?;
        Ok(rowid)
    }

    pub fn delete(&self, rowid: i64) -> Result<()> {
        let Shadow { db, table, .. } = self.shadow;
        self.shadow.check_version()?;
        self.log(rowid)?;
        db.prepare_cached(&format!("DELETE FROM {} WHERE rowid = ?", table.sql.rows))?
            .execute([rowid])
            .map(drop)
    }

    /// Removes the changes that the index has no more need of. The last one always stays.
    pub fn prune(&self) -> Result<()> {
        let (Shadow { db, table, .. }, last) = (self.shadow, self.shadow.head()?.sequence);
        let needed = table.replica.oldest_needed().min(last).saturating_sub(SPARE_CHANGES);
        let first = needed.max(last.saturating_sub(MOST_CHANGES));
        let sql = format!("DELETE FROM {} WHERE sequence < ?", table.sql.changes);
        db.prepare_cached(&sql)?.execute([first.cast_signed()]).map(drop)
    }

    fn log(&self, rowid: i64) -> Result<()> {
        let Shadow { db, table, .. } = self.shadow;
        db.prepare_cached(&table.sql.log)?.execute((self.stamps.next(), rowid)).map(drop)
    }

    /// What is stored for each column but the rowid.
    fn admit<'v>(&self, values: &[ValueRef<'v>], vector: &'v [u8]) -> Result<Vec<ValueRef<'v>>> {
        /// What a column's name, punctuation or number can add to the metadata.
        const MARGIN: usize = 64;
        let (mut stored, mut indexed_bytes) = (Vec::with_capacity(values.len()), 0);
        for (column, &value) in self.shadow.table.declaration.columns.iter().zip(values) {
            let admitted = match (column.role, value) {
                (Role::Rowid, _) => continue,
                (Role::Vector, _) => Ok(ValueRef::Blob(vector)),
                (Role::TextKey, ValueRef::Null) => Err("the primary key must be given".to_owned()),
                (Role::TextKey, _) => Type::Text.admit(value),
                (Role::Metadata(kind) | Role::Auxiliary(kind), _) => kind.admit(value),
            };
            if column.role.indexed().is_some() {
                let text = value.as_bytes().unwrap_or_default();
                indexed_bytes +=
                    MARGIN + length_in_json(text) + length_in_json(column.name.as_bytes());
            }
            let fits = if indexed_bytes < limits::METADATA_BYTES {
                Ok(())
            } else {
                Err(value::too_long())
            };
            stored.push(fits.and(admitted).map_err(|problem| self.refusal(column, problem))?);
        }
        Ok(stored)
    }

    /// The rowid can be set as `hidden`, and as the first column if that is not a key of text.
    fn rowid(&self, old: Option<i64>, hidden: ValueRef<'_>, first: ValueRef<'_>) -> Result<i64> {
        let Shadow { db, table, .. } = self.shadow;
        let key = &table.declaration.columns[0];
        let is_set =
            key.role == Role::Rowid && first != old.map_or(ValueRef::Null, ValueRef::Integer);
        match if is_set { first } else { hidden } {
            ValueRef::Null if old.is_none() => {
                let mut statement =
                    db.prepare_cached(&format!("SELECT max(rowid) FROM {}", table.sql.rows))?;
                let next = statement
                    .query_row([], |row| row.get::<_, Option<i64>>(0))?
                    .unwrap_or(0)
                    .checked_add(1);
                next.ok_or_else(|| {
                    self.refusal(key, "the largest rowid is taken; give one".to_owned())
                })
            }
            given => value::whole(given).ok_or_else(|| {
                self.refusal(key, format!("a rowid is an integer, not {}", value::describe(given)))
            }),
        }
    }

    /// It is no failed constraint, which `OR IGNORE` would pass over in silence.
    fn refusal(&self, column: &Column, problem: String) -> Error {
        invalid(format!("{}.{}: {problem}", self.shadow.table.name, column.name))
    }
}

/// At most.
fn length_in_json(text: &[u8]) -> usize {
    let length = |&byte: &u8| match byte {
        b'"' | b'\\' | b'\n' | b'\r' | b'\t' => 2,
        ..0x20 => 6,
        _ => 1,
    };
    text.iter().map(length).sum()
}
