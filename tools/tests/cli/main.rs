//! Tests that run the real executable, on files that they write themselves.

mod backup;
mod bad_files;
mod bad_stores;
mod compact;
mod demo;
mod export;
mod filters;
mod formats;
mod fsck;
mod import;
#[cfg(target_os = "linux")]
mod interrupts;
mod keys;
mod recall;
mod search;
mod support;
mod terminal;
mod usage;
