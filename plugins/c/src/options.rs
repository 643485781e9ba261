//! How to create or open a store.

use std::ffi::c_char;
use std::time::Duration;

use crate::pointers::{self, changing, required};
use crate::status::Status;

/// How to create or open a store. Wherever one is taken, NULL stands for the defaults.
#[derive(Clone, Default)]
pub struct Options(kithdb::Options);

pub fn or_default(options: Option<&Options>) -> kithdb::Options {
    options.cloned().unwrap_or_default().0
}

fn set(
    options: Option<&mut Options>,
    change: impl FnOnce(kithdb::Options) -> kithdb::Options,
) -> Status {
    changing(options, "options", |Options(options)| Ok(Options(change(options))))
}

/// The defaults: one writer, every core, background work, and every commit synced.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_options_new() -> Box<Options> {
    Box::default()
}

/// Frees the options. A store that was opened with them does not need them.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_options_free(options: Option<Box<Options>>) {
    drop(options);
}

/// Opens for reading only, also beside writers. Each call then sees every commit so far.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_options_set_read_only(
    options: Option<&mut Options>,
    read_only: bool,
) -> Status {
    set(options, |it| it.read_only(read_only).follow(read_only))
}

/// Opens as one of several writing processes, which must all do so.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_options_set_shared(options: Option<&mut Options>, shared: bool) -> Status {
    set(options, |it| it.shared(shared))
}

/// With false no thread outlives a call, and commits do the sealing and merging themselves.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_options_set_background(
    options: Option<&mut Options>,
    background: bool,
) -> Status {
    set(options, |it| it.background(background))
}

/// The most threads that one build uses.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_options_set_threads(
    options: Option<&mut Options>,
    threads: usize,
) -> Status {
    set(options, |it| it.threads(threads))
}

/// The bytes of memory that one build may take.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_options_set_memory(options: Option<&mut Options>, bytes: usize) -> Status {
    set(options, |it| it.memory(bytes))
}

/// How long to wait for another writer, before KITHDB_LOCKED.
#[unsafe(no_mangle)]
pub extern "C" fn kithdb_options_set_timeout(
    options: Option<&mut Options>,
    milliseconds: u64,
) -> Status {
    set(options, |it| it.timeout(Duration::from_millis(milliseconds)))
}

/// The index that a new store gets, such as "graph:degree=32".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn kithdb_options_set_index(
    options: Option<&mut Options>,
    spec: *const c_char,
) -> Status {
    changing(options, "options", |Options(options)| {
        // SAFETY: the header's rules.
        let spec = required(unsafe { pointers::text(spec, "index") }?, "spec")?;
        Ok(Options(options.index(spec.parse()?)))
    })
}
