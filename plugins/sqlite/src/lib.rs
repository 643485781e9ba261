//! kithdb inside SQLite: a loadable extension with a virtual table for nearest-neighbour search.
//!
//! The rows live in [`shadow`] tables, so SQLite's commit is the only commit point, and its rollbacks
//! need no help. The index is a [`kithdb::replica::Replica`], which pulls from those tables whatever
//! the reading transaction sees.

mod declaration;
mod error;
mod ffi;
mod functions;
mod place;
mod query;
mod session;
mod shadow;
mod table;
mod value;
