//! The C interface of kithdb. `include/kithdb.h` is generated from it, and has the rules for callers.
//!
//! Every function takes its pointers as references or boxes where it can, so that a null is a `None`.

#![allow(unsafe_code)]

mod batch;
mod fsck;
mod options;
mod pointers;
mod progress;
mod record;
mod search;
mod status;
mod store;
