//! The SQL functions.

mod index;
mod vectors;

use std::sync::Arc;

use rusqlite::Connection;

use crate::error::Result;
use crate::session::Session;

pub fn register(db: &Connection, session: &Arc<Session>) -> Result<()> {
    vectors::register(db)?;
    index::register(db, session)
}
