//! The methods that SQLite calls on a virtual table and its cursors.

use std::borrow::Cow;
use std::ffi::{CStr, CString, c_char, c_int};
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock};

use fallible_streaming_iterator::FallibleStreamingIterator;
use rusqlite::types::{RawValue, Value, ValueRef};
use rusqlite::vtab::{
    Context, CreateVTab, Filters, IndexInfo, Inserts, Module, TransactionVTab, UpdateVTab, Updates,
    VTab, VTabConfig, VTabConnection, VTabCursor, VTabKind, Values,
};
use rusqlite::{Connection, Error, ffi};

use super::{file_of, is_bound, keeping_last_rowid};
use crate::error::{Result, invalid};
use crate::query::{self, Argument};
use crate::session::Session;
use crate::shadow::SUFFIXES;
use crate::table::Table;

#[repr(C)]
struct VirtualTable {
    base: ffi::sqlite3_vtab,
    table: Table,
}

#[repr(C)]
struct Cursor<'a> {
    base: ffi::sqlite3_vtab_cursor,
    cursor: query::Cursor<'a>,
}

// SAFETY: SQLite gives a connection, with its tables and cursors, to one thread at a time.
unsafe impl Send for VirtualTable {}

pub fn register(db: &Connection, session: Arc<Session>) -> Result<()> {
    static METHODS: OnceLock<ffi::sqlite3_module> = OnceLock::new();
    let methods = METHODS.get_or_init(|| {
        // SAFETY: a `Module` is a transparent wrapper of these methods. The binding cannot set the two.
        let methods: ffi::sqlite3_module =
            unsafe { mem::transmute(Module::<VirtualTable>::update_module_with_tx()) };
        ffi::sqlite3_module {
            iVersion: 3,
            xRename: Some(rename),
            xShadowName: Some(is_shadow_name),
            ..methods
        }
    });
    // SAFETY: the same wrapper, around the methods of the same table.
    let module = unsafe { &*std::ptr::from_ref(methods).cast::<Module<VirtualTable>>() };
    db.create_module("kithdb", module, Some(session))
}

// SAFETY: it is `repr(C)`, and begins with SQLite's part.
unsafe impl VTab for VirtualTable {
    type Aux = Arc<Session>;
    type Cursor<'a> = Cursor<'a>;

    fn connect(
        connection: &mut VTabConnection,
        session: Option<&Arc<Session>>,
        _: &str,
        database: &str,
        name: &str,
        arguments: &[&str],
    ) -> Result<(Cow<'static, CStr>, Self)> {
        connection.config(VTabConfig::ConstraintSupport)?;
        // SAFETY: SQLite disconnects a table before it closes the connection, which this does not own.
        let db = unsafe { Connection::from_handle(connection.handle())? };
        let (file, session) =
            (file_of(&db, database), session.expect("it was registered with one"));
        let table = Table::connect(db, session, [database, name], arguments, file)?;
        let sql = CString::new(table.shadow.table.declaration.to_sql())?;
        Ok((sql.into(), Self { base: ffi::sqlite3_vtab::default(), table }))
    }

    fn best_index(&self, info: &mut IndexInfo) -> Result<bool> {
        query::choose(&self.table.shadow.table.declaration, info)
    }

    fn open(&self) -> Result<Cursor<'_>> {
        Ok(Cursor {
            base: ffi::sqlite3_vtab_cursor::default(),
            cursor: query::Cursor::new(&self.table),
        })
    }
}

impl CreateVTab for VirtualTable {
    const KIND: VTabKind = VTabKind::Default;

    fn create(
        connection: &mut VTabConnection,
        session: Option<&Arc<Session>>,
        module: &str,
        database: &str,
        name: &str,
        arguments: &[&str],
    ) -> Result<(Cow<'static, CStr>, Self)> {
        let (sql, own) = Self::connect(connection, session, module, database, name, arguments)?;
        keeping_last_rowid(&own.table.shadow.db, || own.table.create())?;
        Ok((sql, own))
    }

    fn destroy(&self) -> Result<()> {
        self.table.destroy()
    }
}

impl VirtualTable {
    /// `values` are the old rowid, the new one, and those of the columns.
    fn put(&self, values: &Values<'_>) -> Result<i64> {
        let (values, db) = (
            Vec::from_iter((0..values.len()).map(|at| values[at].get_raw())),
            &self.table.shadow.db,
        );
        let (columns, hidden) =
            values[2..].split_at(self.table.shadow.table.declaration.columns.len());
        let old = values[0].as_i64().ok();
        if old.is_none() && hidden.iter().any(|value| *value != ValueRef::Null) {
            return Err(invalid(
                "distance, k, recall, effort and exact belong to a search; leave them out",
            ));
        }
        // SAFETY: the connection is open, and within an update of this table.
        let on_conflict = unsafe { ffi::sqlite3_vtab_on_conflict(db.handle()) }.into();
        keeping_last_rowid(db, || {
            self.table.write(|writing| writing.put(old, values[1], columns, on_conflict))
        })
    }
}

impl UpdateVTab for VirtualTable {
    fn delete(&mut self, rowid: ValueRef<'_>) -> Result<()> {
        keeping_last_rowid(&self.table.shadow.db, || {
            self.table.write(|writing| writing.delete(rowid.as_i64()?))
        })
    }

    fn insert(&mut self, values: &Inserts<'_>) -> Result<i64> {
        self.put(values)
    }

    fn update(&mut self, values: &Updates<'_>) -> Result<()> {
        self.put(values).map(drop)
    }
}

impl TransactionVTab for VirtualTable {
    fn begin(&mut self) -> Result<()> {
        self.table.begin()
    }

    fn sync(&mut self) -> Result<()> {
        self.table.before_commit()
    }

    fn commit(&mut self) -> Result<()> {
        self.table.end_transaction(true);
        Ok(())
    }

    fn rollback(&mut self) -> Result<()> {
        self.table.end_transaction(false);
        Ok(())
    }
}

// SAFETY: it is `repr(C)`, and begins with SQLite's part.
unsafe impl VTabCursor for Cursor<'_> {
    fn filter(&mut self, _: c_int, plan: Option<&CStr>, arguments: &Filters<'_>) -> Result<()> {
        self.cursor.start(plan.unwrap_or_default(), |at, is_list| {
            if !is_list {
                return Ok(Argument {
                    values: vec![owned(&arguments[at])?],
                    is_bound: is_bound(&arguments[at]),
                });
            }
            let (mut list, mut values) = (arguments.in_values(at)?, Vec::new());
            while let Some(value) = list.next()? {
                values.push(owned(value)?);
            }
            Ok(Argument { values, is_bound: false })
        })
    }

    fn next(&mut self) -> Result<()> {
        self.cursor.advance()
    }

    fn eof(&self) -> bool {
        self.cursor.rowid().is_none()
    }

    fn column(&self, context: &mut Context, at: c_int) -> Result<()> {
        self.cursor.column(at as usize, context)
    }

    fn rowid(&self) -> Result<i64> {
        Ok(self.cursor.rowid().unwrap_or_default())
    }
}

fn owned(value: &RawValue) -> Result<Value> {
    value.get(0).map_err(|_| {
        invalid("a value in the query is text that is not valid UTF-8; pass it as a blob")
    })
}

unsafe extern "C" fn rename(base: *mut ffi::sqlite3_vtab, name: *const c_char) -> c_int {
    // SAFETY: SQLite passes a table of this module, and a name that ends with a NUL.
    let (table, name) = unsafe { (&(*base.cast::<VirtualTable>()).table, CStr::from_ptr(name)) };
    let work = || table.rename(name.to_str().map_err(|_| invalid("the name is not valid UTF-8"))?);
    match panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or(Err(Error::UnwindingPanic)) {
        Ok(()) => ffi::SQLITE_OK,
        // SAFETY: SQLite takes the message from there after each call, and frees it.
        Err(error) => unsafe {
            rusqlite::to_sqlite_error(table.shadow.db.handle(), &error, &raw mut (*base).zErrMsg)
        },
    }
}

unsafe extern "C" fn is_shadow_name(suffix: *const c_char) -> c_int {
    // SAFETY: SQLite passes a name that ends with a NUL.
    let suffix = unsafe { CStr::from_ptr(suffix) }.to_bytes();
    SUFFIXES.iter().any(|own| own.as_bytes().eq_ignore_ascii_case(suffix)).into()
}
