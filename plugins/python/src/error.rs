//! The engine's errors as the exceptions of `kithdb.errors`.

use kithdb::Error as Cause;
use pyo3::prelude::*;

// They are defined in Python, where a class can have two bases.
macro_rules! import_errors {
    ($($name:ident),+) => { $(pyo3::import_exception!(kithdb.errors, $name);)+ };
}

import_errors!(Error, ArgumentError, ArgumentTypeError, ClosedError, ReadOnlyError, ForkedError);
import_errors!(NotFoundError, NotAStoreError, AlreadyExistsError, LockedError);
import_errors!(CorruptError, UnsupportedVersionError);
import_errors!(StorageError, OutOfSpaceError, OutcomeUnknownError, PoisonedError, RemovedError);

pub fn exception(cause: Cause) -> PyErr {
    let class: fn(String) -> PyErr = match &cause {
        cause if cause.is_invalid_input() => ArgumentError::new_err,
        Cause::NotFound(_) => NotFoundError::new_err,
        Cause::NotAStore(_) => NotAStoreError::new_err,
        Cause::AlreadyExists(_) => AlreadyExistsError::new_err,
        Cause::Locked(_) | Cause::Stalled { .. } => {
            return LockedError::new_err((cause.to_string(), cause.holder()));
        }
        Cause::Removed { .. } => RemovedError::new_err,
        Cause::ReadOnly | Cause::Hosted { .. } => ReadOnlyError::new_err,
        Cause::Forked => ForkedError::new_err,
        Cause::Corrupt { .. } => CorruptError::new_err,
        Cause::UnsupportedVersion { .. } => UnsupportedVersionError::new_err,
        Cause::OutOfSpace { .. } => OutOfSpaceError::new_err,
        Cause::Io { .. } => StorageError::new_err,
        Cause::OutcomeUnknown(_) => OutcomeUnknownError::new_err,
        Cause::Poisoned(_) => PoisonedError::new_err,
        _ => Error::new_err,
    };
    class(cause.to_string())
}

/// Says that `subject` must be `expected`, and what type it has instead.
pub fn wrong_type(subject: &str, expected: &str, value: &Bound<'_, PyAny>) -> PyErr {
    match value.get_type().name() {
        Ok(found) => {
            ArgumentTypeError::new_err(format!("{subject} must be {expected}, not {found}"))
        }
        Err(error) => error,
    }
}
