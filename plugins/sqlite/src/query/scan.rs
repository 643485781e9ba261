//! Reading the rows in order of rowid, with no search.

use rusqlite::params_from_iter;
use rusqlite::types::Value;

use super::Argument;
use super::conditions::Clause;
use super::plan::{Plan, Term};
use crate::error::{Result, invalid};
use crate::shadow::Shadow;

/// Each page has four times the rows of the last, so a `LIMIT` reads little and a whole scan has few.
const FIRST_PAGE: usize = 64;

/// No statement stays open between two pages, so the table can be changed or dropped meanwhile.
pub struct Scan {
    sql: String,
    values: Vec<Value>,
    /// The least rowid of the next page, unless there is none.
    next: Option<i64>,
    page: usize,
}

impl Scan {
    pub fn new(shadow: &Shadow, plan: &Plan, arguments: &[Argument]) -> Result<Self> {
        shadow.check_version()?;
        let tests = plan.terms.iter().zip(arguments).map(|(term, argument)| match term {
            Term::Condition(condition) => Ok((condition, &argument.values[..])),
            _ => Err(invalid(format!(
                "k, recall, effort and exact belong to a search; add {} MATCH :query",
                shadow.table.declaration.vector_column().name
            ))),
        });
        let Clause { text, values } = Clause::of(shadow, tests.collect::<Result<Vec<_>>>()?);
        let sql = format!(
            "SELECT rowid FROM {} WHERE 1{text} AND rowid >= ? ORDER BY rowid",
            shadow.table.sql.rows
        );
        Ok(Self { sql, values, next: Some(i64::MIN), page: FIRST_PAGE })
    }

    /// Empty at the end.
    pub fn next_page(&mut self, shadow: &Shadow) -> Result<Vec<i64>> {
        let Some(first) = self.next.take().map(Value::Integer) else { return Ok(Vec::new()) };
        let mut statement = shadow.db.prepare_cached(&self.sql)?;
        let rowids = statement
            .query_map(params_from_iter(self.values.iter().chain([&first])), |row| row.get(0))?;
        let rowids: Vec<i64> = rowids.take(self.page).collect::<Result<_>>()?;
        self.next = rowids.get(self.page - 1).and_then(|last| last.checked_add(1));
        self.page *= 4;
        Ok(rowids)
    }
}
