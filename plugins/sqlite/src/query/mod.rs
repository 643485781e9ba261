//! Reading: a plan is chosen when the statement is prepared, and a cursor follows it.

mod conditions;
mod cursor;
mod nearest;
mod plan;
mod scan;

use rusqlite::types::Value;

pub use self::cursor::Cursor;
pub use self::plan::choose;

/// What SQLite has worked out for one of a plan's terms.
pub struct Argument {
    /// One, unless the term is an `IN`.
    pub values: Vec<Value>,
    /// Whether it is a parameter of the statement.
    pub is_bound: bool,
}
