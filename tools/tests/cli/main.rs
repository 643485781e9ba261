//! Tests that run the real executable, on files that they write themselves.

mod backup;
mod bad_files;
mod bad_stores;
mod bench;
mod columns;
mod compact;
mod csv_forms;
mod demo;
mod destroy;
mod export;
mod filters;
mod formats;
mod fsck;
mod fuzz;
mod import;
mod index;
#[cfg(target_os = "linux")]
mod interrupts;
mod json_forms;
mod keys;
mod merge;
mod parts;
mod recall;
mod round_trips;
mod search;
mod support;
mod table_keys;
mod terminal;
mod usage;
mod word_vectors;
