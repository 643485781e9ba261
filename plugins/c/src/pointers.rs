//! Taking in what C passes, and handing out what it gets.

use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::path::PathBuf;
use std::{ptr, slice};

use kithdb::{Error, Filter, Result};

use crate::status::{Status, guarded};

pub fn required<T>(argument: Option<T>, name: &str) -> Result<T> {
    argument
        .ok_or_else(|| Error::InvalidArgument(format!("the argument `{name}` is NULL; pass one")))
}

/// Runs `make`, and puts what it returns into `out`, or else a null.
pub fn making<T>(
    out: Option<&mut MaybeUninit<*mut T>>,
    make: impl FnOnce() -> Result<Option<T>>,
) -> Status {
    guarded(|| {
        let out = required(out, "out")?.write(ptr::null_mut());
        *out = make()?.map_or(ptr::null_mut(), |made| Box::into_raw(Box::new(made)));
        Ok(())
    })
}

/// Replaces a builder with what `change` makes of it. After a failure it is as it was.
pub fn changing<T: Clone>(
    builder: Option<&mut T>,
    name: &str,
    change: impl FnOnce(T) -> Result<T>,
) -> Status {
    guarded(|| {
        let builder = required(builder, name)?;
        change(builder.clone()).map(|changed| *builder = changed)
    })
}

/// `text` must be null or end with a NUL.
pub unsafe fn text<'a>(text: *const c_char, name: &str) -> Result<Option<&'a str>> {
    // SAFETY: the caller's promise.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes());
    text.map(|bytes| utf8(bytes, name)).transpose()
}

pub fn utf8<'a>(bytes: &'a [u8], name: &str) -> Result<&'a str> {
    str::from_utf8(bytes)
        .map_err(|error| Error::InvalidArgument(format!("the {name} is not UTF-8: {error}")))
}

/// `filter` must be null or end with a NUL.
pub unsafe fn filter(filter: *const c_char) -> Result<Option<Filter>> {
    // SAFETY: the caller's promise.
    unsafe { text(filter, "filter") }?.map(str::parse).transpose()
}

/// `path` must be null or end with a NUL. On Unix it is any bytes.
pub unsafe fn path(path: *const c_char) -> Result<PathBuf> {
    // SAFETY: the caller's promise.
    let path =
        required((!path.is_null()).then(|| unsafe { CStr::from_ptr(path) }.to_bytes()), "path")?;
    #[cfg(unix)]
    let path = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(path);
    #[cfg(not(unix))]
    let path = utf8(path, "path")?;
    Ok(path.into())
}

/// `items` must be null or point to `length` of them.
pub unsafe fn array<'a, T>(items: *const T, length: usize, name: &str) -> Result<&'a [T]> {
    required((!items.is_null()).then_some(()), name)?;
    if !items.is_aligned() || length > isize::MAX as usize / size_of::<T>() {
        return Err(Error::InvalidArgument(format!(
            "the {name} is not aligned, or has an impossible length"
        )));
    }
    // SAFETY: the caller's promise, and the checks above.
    Ok(unsafe { slice::from_raw_parts(items, length) })
}

pub fn or_null(text: Option<&CString>) -> *const c_char {
    text.map_or(ptr::null(), |text| text.as_ptr())
}
