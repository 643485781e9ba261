//! Keys, and reading one record.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::ptr;

use kithdb::{Metadata, Result};

use crate::pointers::{self, making, or_null, required};
use crate::status::{Status, c_string};
use crate::store::Store;

/// The name of a record: `number` if `text` is NULL, and otherwise `length` bytes of UTF-8.
/// Text that kithdb hands out also ends with a NUL.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Key {
    pub number: u64,
    pub text: *const c_char,
    pub length: usize,
}

impl Key {
    /// `text` must be null or point to `length` bytes.
    pub(crate) unsafe fn checked(self) -> Result<kithdb::Key> {
        if self.text.is_null() {
            return Ok(self.number.into());
        }
        // SAFETY: the caller's promise.
        let bytes = unsafe { pointers::array(self.text.cast::<u8>(), self.length, "key") }?;
        pointers::utf8(bytes, "key").map(Into::into)
    }
}

/// A record that has been read.
pub struct Record {
    vector: Vec<f32>,
    metadata: Option<CString>,
}

pub fn json(metadata: Option<&Metadata>) -> Option<CString> {
    metadata.map(|metadata| c_string(metadata.as_json()))
}

/// Reads the record with this key. If there is none, that is no failure, and `*out` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_get(
    store: Option<&Store>,
    key: Key,
    out: Option<&mut MaybeUninit<*mut Record>>,
) -> Status {
    making(out, || {
        // SAFETY: the header's rules.
        let record = required(store, "store")?.0.get(unsafe { key.checked() }?)?;
        Ok(record.map(|it| Record { metadata: json(it.metadata.as_ref()), vector: it.vector }))
    })
}

/// The record's vector, with as many elements as the schema says. It lasts as long as the record.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_record_vector(record: Option<&Record>) -> *const f32 {
    record.map_or(ptr::null(), |record| record.vector.as_ptr())
}

/// The record's metadata as JSON, or NULL if it has none. It lasts as long as the record.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_record_metadata(record: Option<&Record>) -> *const c_char {
    or_null(record.and_then(|record| record.metadata.as_ref()))
}

/// Frees the record.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_record_free(record: Option<Box<Record>>) {
    drop(record);
}
