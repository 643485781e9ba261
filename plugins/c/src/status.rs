//! Errors and panics as codes, with a message for each thread.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{self, AssertUnwindSafe};

use kithdb::{Error, Result};

/// How a call has ended. Later releases may add codes; treat one that you do not know as a failure.
pub type Status = i32;

/// Success.
pub const KITHDB_OK: Status = 0;
/// An argument, a record, a query or a filter cannot be used. Nothing was written.
pub const KITHDB_INVALID_ARGUMENT: Status = 1;
/// There is no store at the path.
pub const KITHDB_NOT_FOUND: Status = 2;
/// Creating the store would overwrite something.
pub const KITHDB_ALREADY_EXISTS: Status = 3;
/// Another writer has the store open, or holds up a shared one.
pub const KITHDB_LOCKED: Status = 4;
/// This handle cannot write: it is read-only, or was inherited by fork.
pub const KITHDB_READ_ONLY: Status = 5;
/// Stored bytes are damaged. They were not used for any answer.
pub const KITHDB_CORRUPT: Status = 6;
/// A later release wrote the store.
pub const KITHDB_UNSUPPORTED_VERSION: Status = 7;
/// The disk is full. Earlier commits are intact.
pub const KITHDB_OUT_OF_SPACE: Status = 8;
/// The operating system refused some other call.
pub const KITHDB_IO: Status = 9;
/// A write may or may not have reached the disk. After reopening it is there whole or not at all.
pub const KITHDB_OUTCOME_UNKNOWN: Status = 10;
/// The handle takes no more writes, after an earlier failure or the removal of its store.
pub const KITHDB_MUST_REOPEN: Status = 11;
/// The work was cancelled. Nothing was lost.
pub const KITHDB_CANCELLED: Status = 12;
/// A bug in kithdb stopped the call.
pub const KITHDB_INTERNAL: Status = 13;

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

/// The cause of this thread's last failure, and the way out. It lasts until the thread's next failure.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_last_error() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// The release, such as "0.2.0".
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Runs `work`, and lets no panic reach the caller.
pub fn guarded(work: impl FnOnce() -> Result<()>) -> Status {
    let outcome = panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause| {
        let text =
            cause.downcast_ref::<String>().map(String::as_str).or(cause.downcast_ref().copied());
        Err(Error::Panicked(text.unwrap_or("a panic").to_owned()))
    });
    let Err(error) = outcome else { return KITHDB_OK };
    // A thread that is ending may have none.
    let _ = MESSAGE.try_with(|message| message.replace(c_string(&error.to_string())));
    match error {
        error if error.is_invalid_input() => KITHDB_INVALID_ARGUMENT,
        Error::NotFound(_) | Error::NotAStore(_) => KITHDB_NOT_FOUND,
        Error::AlreadyExists(_) => KITHDB_ALREADY_EXISTS,
        Error::Locked(_) | Error::Stalled { .. } => KITHDB_LOCKED,
        Error::ReadOnly | Error::Hosted { .. } | Error::Forked => KITHDB_READ_ONLY,
        Error::Corrupt { .. } => KITHDB_CORRUPT,
        Error::UnsupportedVersion { .. } => KITHDB_UNSUPPORTED_VERSION,
        Error::OutOfSpace { .. } => KITHDB_OUT_OF_SPACE,
        Error::Io { .. } => KITHDB_IO,
        Error::OutcomeUnknown(_) => KITHDB_OUTCOME_UNKNOWN,
        Error::Poisoned(_) | Error::Removed { .. } => KITHDB_MUST_REOPEN,
        Error::Cancelled => KITHDB_CANCELLED,
        _ => KITHDB_INTERNAL,
    }
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', r"\0")).expect("it has no NUL")
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;

    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_a_message() {
        assert_eq!(guarded(|| panic!("a \0 in {}", "it")), KITHDB_INTERNAL);
        // SAFETY: the message lasts until the next failure.
        let message = unsafe { CStr::from_ptr(kithdb_last_error()) }.to_str().unwrap();
        assert!(message.contains(r"a \0 in it"), "{message}");
    }
}
