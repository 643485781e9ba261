//! Tests that run the real executable, on files that they write themselves.

mod bad_files;
mod bad_stores;
mod demo;
mod export;
mod formats;
mod import;
#[cfg(target_os = "linux")]
mod interrupts;
mod keys;
mod search;
mod support;
mod terminal;
mod usage;
