//! The ordinary tables behind a virtual one. SPEC.md describes them.
//!
//! | Table | Holds |
//! |---|---|
//! | `NAME_rows` | The rows |
//! | `NAME_changes` | A numbered and stamped entry for each of the latest changes |
//! | `NAME_config` | The version of this layout |

mod source;
mod write;

use std::cell::OnceCell;
use std::sync::Arc;

use kithdb::replica::Replica;
use rusqlite::{Connection, OptionalExtension};

pub use self::source::Reading;
pub use self::write::{Stamps, Writing};
use crate::declaration::{Column, Declaration, Role, quoted};
use crate::error::{Result, invalid};
use crate::place::Place;

pub const SUFFIXES: [&str; 3] = ["rows", "changes", "config"];

const VERSION: i64 = 1;

/// A table, with its index.
pub struct Definition {
    pub database: String,
    pub name: String,
    pub declaration: Declaration,
    pub sql: Sql,
    pub place: Option<Place>,
    pub replica: Arc<Replica>,
    /// The declaration as it was written.
    pub arguments: String,
}

/// A table on one connection.
pub struct Shadow {
    pub db: Connection,
    pub table: Arc<Definition>,
    /// Whether the database's text is UTF-8. It is known once the version has been checked.
    is_utf8: OnceCell<bool>,
}

/// The names in a table's statements, and those statements that run for each row or search.
pub struct Sql {
    pub rows: String,
    changes: String,
    config: String,
    /// The name in `rows` of each column.
    pub columns: Vec<String>,
    /// Reads each column of one row.
    pub reads: Vec<String>,
    head: String,
    has_row: String,
    record: String,
    records: String,
    log: String,
    insert: String,
}

impl Sql {
    pub fn new(database: &str, name: &str, declaration: &Declaration) -> Self {
        let [rows, changes, config] = SUFFIXES.map(|suffix| qualified(database, name, suffix));
        let in_rows = |it: &Column| {
            if it.role == Role::Rowid { "rowid".to_owned() } else { quoted(&it.name) }
        };
        let columns: Vec<_> = declaration.columns.iter().map(in_rows).collect();
        let indexed = declaration.columns.iter().filter(|it| it.role.indexed().is_some());
        let record = listed([declaration.vector_column()].into_iter().chain(indexed).map(in_rows));
        let stored = || declaration.columns.iter().filter(|it| it.role != Role::Rowid);
        let (names, marks) =
            (listed(stored().map(in_rows)), listed(stored().map(|_| "?".to_owned())));
        Self {
            reads: columns
                .iter()
                .map(|it| format!("SELECT {it} FROM {rows} WHERE rowid = ?"))
                .collect(),
            head: format!("SELECT sequence, stamp FROM {changes} ORDER BY sequence DESC LIMIT 1"),
            has_row: format!("SELECT rowid FROM {rows} WHERE rowid = ?"),
            record: format!("SELECT rowid, {record} FROM {rows} WHERE rowid = ?"),
            records: format!(
                "SELECT rowid, {record} FROM {rows} WHERE rowid >= ? ORDER BY rowid LIMIT 256"
            ),
            log: format!("INSERT INTO {changes}(stamp, changed) VALUES (?, ?)"),
            insert: format!("INSERT INTO {rows}(rowid, {names}) VALUES (?, {marks})"),
            rows,
            changes,
            config,
            columns,
        }
    }
}

impl Shadow {
    pub fn new(db: Connection, table: Arc<Definition>) -> Self {
        db.set_prepared_statement_cache_capacity(32 + table.declaration.columns.len());
        Self { db, table, is_utf8: OnceCell::new() }
    }

    pub fn create(&self, stamps: &Stamps) -> Result<()> {
        let Sql { rows, changes, config, .. } = &self.table.sql;
        let mut columns = Vec::from_iter(
            self.table.declaration.columns.iter().filter(|it| it.role != Role::Rowid),
        );
        // What is long comes last, so that the rest can be read without it.
        columns.sort_by_key(|it| (matches!(it.role, Role::Auxiliary(_)), it.role == Role::Vector));
        let columns = listed(columns.into_iter().map(|Column { name, role }| {
            let constraint = if *role == Role::TextKey { " NOT NULL UNIQUE" } else { "" };
            format!("{} {}{constraint}", quoted(name), role.sql_type())
        }));
        self.db.execute_batch(&format!(
            "CREATE TABLE {rows}(rowid INTEGER PRIMARY KEY, {columns});
             CREATE TABLE {changes}(sequence INTEGER PRIMARY KEY, stamp INTEGER NOT NULL, changed INTEGER);
             CREATE TABLE {config}(name TEXT PRIMARY KEY, value) WITHOUT ROWID;
             INSERT INTO {config} VALUES ('version', {VERSION})"
        ))?;
        self.db
            .execute(&format!("INSERT INTO {changes} VALUES (0, ?, NULL)"), [stamps.next()])
            .map(drop)
    }

    pub fn drop_tables(&self) -> Result<()> {
        let Sql { rows, changes, config, .. } = &self.table.sql;
        let drop = |table| self.db.execute_batch(&format!("DROP TABLE IF EXISTS {table}"));
        [rows, changes, config].into_iter().try_for_each(drop)
    }

    pub fn rename(&self, new: &str) -> Result<()> {
        SUFFIXES.into_iter().try_for_each(|suffix| {
            let old = qualified(&self.table.database, &self.table.name, suffix);
            self.db.execute_batch(&format!(
                "ALTER TABLE {old} RENAME TO {}",
                quoted(&format!("{new}_{suffix}"))
            ))
        })
    }

    /// Fails if a later release has made the tables. Connecting does not, so that they can be dropped.
    pub fn check_version(&self) -> Result<()> {
        self.is_utf8().map(drop)
    }

    pub fn is_utf8(&self) -> Result<bool> {
        if let Some(&is_utf8) = self.is_utf8.get() {
            return Ok(is_utf8);
        }
        let Definition { name, sql: Sql { config, .. }, .. } = &*self.table;
        let sql = format!(
            "SELECT CAST(value AS INTEGER), length(CAST('a' AS BLOB)) FROM {config} WHERE name = 'version'"
        );
        match self
            .db
            .query_row(&sql, [], |row| Ok((row.get(0)?, row.get::<_, i64>(1)?)))
            .optional()?
        {
            Some((VERSION, width)) => Ok(*self.is_utf8.get_or_init(|| width == 1)),
            Some((version, _)) => Err(invalid(format!(
                "the table {name} has format version {version}, and this kithdb knows version {VERSION}; upgrade kithdb"
            ))),
            None => Err(crate::error::corrupt(format!(
                "{name}_config has lost its version; restore a backup"
            ))),
        }
    }
}

fn qualified(database: &str, name: &str, suffix: &str) -> String {
    format!("{}.{}", quoted(database), quoted(&format!("{name}_{suffix}")))
}

pub fn listed(items: impl Iterator<Item = String>) -> String {
    Vec::from_iter(items).join(", ")
}
