//! A place among the rows of a scan or a search. A column is read only when SQLite asks for it.

use std::ffi::{CStr, CString};
use std::vec;

use rusqlite::OptionalExtension;
use rusqlite::types::Value;
use rusqlite::vtab::Context;

use super::Argument;
use super::nearest::Nearest;
use super::plan::{Operator, Plan, Term};
use super::scan::Scan;
use crate::declaration::{Hidden, Role};
use crate::error::Result;
use crate::table::Table;

pub struct Cursor<'a> {
    table: &'a Table,
    /// With its text. A join starts the cursor again for each outer row.
    plan: (CString, Plan),
    arguments: Vec<Argument>,
    source: Option<Source>,
    /// The rest of the page: rowids, each with its distance in a search.
    rows: vec::IntoIter<(i64, f64)>,
    row: Option<(i64, f64)>,
}

enum Source {
    Scan(Scan),
    Nearest(Nearest),
}

impl<'a> Cursor<'a> {
    pub fn new(table: &'a Table) -> Self {
        let (plan, arguments, rows) = Default::default();
        Self { table, plan, arguments, source: None, rows, row: None }
    }

    /// `argument` gives each of them by its position, and by whether it is a list.
    pub fn start(
        &mut self,
        plan: &CStr,
        argument: impl Fn(usize, bool) -> Result<Argument>,
    ) -> Result<()> {
        if *self.plan.0 != *plan {
            self.plan = (plan.to_owned(), Plan::from_text(plan.to_bytes())?);
        }
        let plan = &self.plan.1;
        let is_list =
            |term: &Term| matches!(term, Term::Condition(it) if it.operator == Operator::In);
        self.arguments = plan
            .terms
            .iter()
            .enumerate()
            .map(|(at, term)| argument(at, is_list(term)))
            .collect::<Result<_>>()?;
        self.source = Some(match plan.is_search() {
            true => Source::Nearest(Nearest::new(self.table, plan, &self.arguments)?),
            false => Source::Scan(Scan::new(&self.table.shadow, plan, &self.arguments)?),
        });
        self.rows = <_>::default();
        self.advance()
    }

    pub fn advance(&mut self) -> Result<()> {
        if self.rows.len() == 0 {
            let page = match &mut self.source {
                Some(Source::Nearest(nearest)) => nearest.next_page(self.table)?,
                Some(Source::Scan(scan)) => scan
                    .next_page(&self.table.shadow)?
                    .into_iter()
                    .map(|rowid| (rowid, f64::NAN))
                    .collect(),
                None => Vec::new(),
            };
            self.rows = page.into_iter();
        }
        self.row = self.rows.next();
        Ok(())
    }

    /// None at the end.
    pub fn rowid(&self) -> Option<i64> {
        self.row.map(|(rowid, _)| rowid)
    }

    /// What it leaves unset is null.
    pub fn column(&self, at: usize, context: &mut Context) -> Result<()> {
        let (shadow, Some((rowid, distance))) = (&self.table.shadow, self.row) else {
            return Ok(());
        };
        let declaration = &shadow.table.declaration;
        match declaration.hidden(at) {
            Some(Hidden::Distance) => context.set_result((!distance.is_nan()).then_some(distance)),
            Some(hidden) => context.set_result(self.setting(hidden)),
            None if declaration.columns[at].role == Role::Rowid => context.set_result(rowid),
            None => {
                let mut statement = shadow.db.prepare_cached(&shadow.table.sql.reads[at])?;
                let set = statement.query_row([rowid], |row| context.set_result(row.get_ref(0)?));
                set.optional().map(drop)
            }
        }
    }

    fn setting(&self, hidden: Hidden) -> Option<&Value> {
        let at = self
            .plan
            .1
            .terms
            .iter()
            .position(|term| matches!(term, Term::Setting(it) if *it == hidden))?;
        self.arguments[at].values.first()
    }
}
