//! The border with SQLite: the entry point, and the few calls that the binding leaves unsafe.

#![allow(unsafe_code)]

mod module;

use std::ffi::{CStr, CString, c_char, c_int};
use std::mem::{self, offset_of};
use std::path::PathBuf;
use std::ptr;
use std::sync::Arc;

use rusqlite::types::RawValue;
use rusqlite::{Connection, ffi};

use crate::error::Result;
use crate::functions::{self, ConnectionOf};

/// The first version that passes a table an `IN` list whole.
const OLDEST_VERSION: c_int = 3_038_000;
/// The size of that version's table of routines.
const OLDEST_ROUTINES: usize = offset_of!(ffi::sqlite3_api_routines, deserialize);

/// What SQLite calls when it loads the library.
///
/// # Safety
///
/// The arguments must be those that SQLite gives an extension.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sqlite3_extension_init(
    db: *mut ffi::sqlite3,
    message: *mut *mut c_char,
    routines: *mut ffi::sqlite3_api_routines,
) -> c_int {
    // SAFETY: the caller's promise.
    match unsafe { sqlite3_kithdb_init(db, message, routines) } {
        // Its threads can outlive the connection.
        ffi::SQLITE_OK => ffi::SQLITE_OK_LOAD_PERMANENTLY,
        code => code,
    }
}

/// The same for `sqlite3_auto_extension`, in a program that links the library.
///
/// # Safety
///
/// The arguments must be those that SQLite gives an extension.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sqlite3_kithdb_init(
    db: *mut ffi::sqlite3,
    message: *mut *mut c_char,
    routines: *mut ffi::sqlite3_api_routines,
) -> c_int {
    extern "C" fn version_of_binding() -> c_int {
        ffi::SQLITE_VERSION_NUMBER
    }
    if routines.is_null() {
        return ffi::SQLITE_MISUSE;
    }
    // SAFETY: every version has these two routines, at these places.
    let (version, print) = unsafe { ((*routines).libversion_number, (*routines).mprintf) };
    // SAFETY: the routines take nothing, and a format with its one number.
    unsafe {
        let version = version.map_or(0, |version| version());
        if version < OLDEST_VERSION {
            let text = c"kithdb needs SQLite 3.38 or later, and this is 3.%d; upgrade SQLite";
            *message =
                print.map_or(ptr::null_mut(), |print| print(text.as_ptr(), version / 1000 % 1000));
            return ffi::SQLITE_ERROR;
        }
    }
    // The binding refuses a SQLite that is older than its own header, lest it read past the table of
    // routines. So it gets a whole table, in which those that we never call are null.
    // SAFETY: null is a valid routine, and the version that was checked has so many bytes of them.
    unsafe {
        let mut known: ffi::sqlite3_api_routines = mem::zeroed();
        ptr::copy_nonoverlapping(routines.cast::<u8>(), (&raw mut known).cast(), OLDEST_ROUTINES);
        known.libversion_number = Some(version_of_binding);
        Connection::extension_init2(db, message, &raw mut known, register)
    }
}

fn register(db: Connection) -> Result<bool> {
    let session = Arc::default();
    // SAFETY: the connection is open during a call, and dropping this does not close it.
    let connection_of: ConnectionOf =
        |call| unsafe { Connection::from_handle(call.get_connection()?.handle()) };
    functions::register(&db, &session, connection_of)?;
    module::register(&db, session).map(|()| false)
}

/// The file of the attached database `name`, if it has one.
fn file_of(db: &Connection, name: &str) -> Option<PathBuf> {
    let name = CString::new(name).ok()?;
    // SAFETY: the connection is open, and a name that it returns lasts until the database is detached.
    let file = unsafe {
        let file = ffi::sqlite3_db_filename(db.handle(), name.as_ptr());
        (!file.is_null()).then(|| CStr::from_ptr(file))?
    };
    #[cfg(unix)]
    let file = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(file.to_bytes());
    #[cfg(not(unix))]
    let file = file.to_str().ok()?;
    Some(file.into())
}

fn is_bound(value: &RawValue) -> bool {
    // SAFETY: a `RawValue` is a transparent wrapper of a live value, which this call does not change.
    unsafe { ffi::sqlite3_value_frombind(ptr::from_ref(value).cast_mut().cast()) != 0 }
}

/// Keeps what is written to the shadow tables out of `last_insert_rowid()`.
fn keeping_last_rowid<T>(db: &Connection, work: impl FnOnce() -> T) -> T {
    let (rowid, outcome) = (db.last_insert_rowid(), work());
    // SAFETY: the connection is open.
    unsafe { ffi::sqlite3_set_last_insert_rowid(db.handle(), rowid) };
    outcome
}
