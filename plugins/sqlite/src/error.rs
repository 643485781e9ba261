//! Errors, with the result codes that SQLite's users act on.

use std::ffi::c_int;
use std::io::ErrorKind;

use rusqlite::ErrorCode::{
    DatabaseBusy, DiskFull, OperationInterrupted, OutOfMemory, SystemIoFailure,
};
use rusqlite::ffi;
pub use rusqlite::{Error, Result};

pub fn with_code(code: c_int, message: impl Into<String>) -> Error {
    // A NUL would cut the message short.
    Error::SqliteFailure(ffi::Error::new(code), Some(message.into().replace('\0', "\\0")))
}

/// The statement is at fault.
pub fn invalid(message: impl Into<String>) -> Error {
    with_code(ffi::SQLITE_ERROR, message)
}

/// The shadow tables hold what this extension cannot have put there.
pub fn corrupt(message: impl Into<String>) -> Error {
    with_code(ffi::SQLITE_CORRUPT_VTAB, message)
}

pub fn of_engine(error: kithdb::Error) -> Error {
    let code = match &error {
        kithdb::Error::Cancelled => ffi::SQLITE_INTERRUPT,
        kithdb::Error::ReadOnly => ffi::SQLITE_READONLY,
        kithdb::Error::Io { cause, .. } if cause.kind() == ErrorKind::OutOfMemory => {
            ffi::SQLITE_NOMEM
        }
        // Not SQLITE_FULL or SQLITE_IOERR, which would be blamed on the database.
        _ => ffi::SQLITE_ERROR,
    };
    with_code(code, error.to_string())
}

/// Whether SQLite can have answered `error` with a rollback.
pub fn ends_transaction(error: &Error) -> bool {
    matches!(
        error.sqlite_error_code(),
        Some(DiskFull | OperationInterrupted | OutOfMemory | SystemIoFailure)
    )
}

/// A function's error has either its code or its message. Programs act on these two codes.
pub fn keeping_code(error: Error) -> Error {
    match error {
        Error::SqliteFailure(code, _)
            if matches!(code.code, OperationInterrupted | DatabaseBusy) =>
        {
            Error::SqliteFailure(code, None)
        }
        other => other,
    }
}
