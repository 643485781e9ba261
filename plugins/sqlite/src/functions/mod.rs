//! The SQL functions.

mod index;
mod vectors;

use std::sync::Arc;

use rusqlite::Connection;
use rusqlite::functions::Context;

use crate::error::Result;
use crate::session::Session;

/// Gives the connection on which a function is running. That must not be kept beyond the call.
pub type ConnectionOf = fn(&Context<'_>) -> Result<Connection>;

pub fn register(
    db: &Connection,
    session: &Arc<Session>,
    connection_of: ConnectionOf,
) -> Result<()> {
    vectors::register(db)?;
    index::register(db, session, connection_of)
}
