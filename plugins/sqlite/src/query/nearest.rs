//! A search, which goes on for as long as SQLite asks for rows.
//!
//! SQLite keeps a `LIMIT` to itself in a join, beside a condition that it must check, and before 3.41. So
//! without `k` the table searches for a few rows, and for more whenever those have not been enough.

use std::collections::HashSet;

use kithdb::Search;
use rusqlite::types::{Value, ValueRef};

use super::plan::{Operator, Plan, Term};
use super::{Argument, conditions};
use crate::declaration::{HIDDEN, Hidden};
use crate::error::{Error, Result, invalid};
use crate::table::Table;
use crate::value::{self, rowid_of};

/// The usual `LIMIT`.
const FIRST_PAGE: usize = 10;
const GROWTH: usize = 4;

pub struct Nearest {
    query: Vec<f32>,
    filter: Option<kithdb::Filter>,
    accuracy: Accuracy,
    /// The distances of the rows are within these, inclusive.
    bounds: [f64; 2],
    /// What is left of `k`.
    wanted: usize,
    /// How many rows to search for next.
    page: usize,
    is_ordered: bool,
    /// The rows that have been given, with their distances.
    given: Vec<(i64, f64)>,
}

#[derive(Clone, Copy)]
enum Accuracy {
    Default,
    Recall(f64),
    Effort(usize),
    Exact,
}

impl Nearest {
    pub fn new(table: &Table, plan: &Plan, arguments: &[Argument]) -> Result<Self> {
        let (declaration, mut tests) = (&table.shadow.table.declaration, Vec::new());
        let (mut query, mut k, mut limit, mut accuracy) =
            (None, None, None::<usize>, Accuracy::Default);
        let mut bounds = [f64::NEG_INFINITY, f64::INFINITY];
        for (term, Argument { values, is_bound }) in plan.terms.iter().zip(arguments) {
            let value = ValueRef::from(values.first().unwrap_or(&Value::Null));
            match *term {
                Term::Match if query.replace(value).is_some() => {
                    return Err(invalid("a search has one MATCH; join two searches with UNION"));
                }
                Term::Match => {}
                Term::Setting(Hidden::K) => {
                    k = Some(count(Hidden::K, value)?.min(k.unwrap_or(usize::MAX)))
                }
                Term::Setting(setting) => accuracy = accuracy.with(setting, value)?,
                Term::Rows => {
                    let rows = value::whole(value).and_then(|it| usize::try_from(it).ok());
                    limit = rows.map(|rows| rows.saturating_add(limit.unwrap_or(0))).or(limit);
                }
                // SQLite checks these again, so one that is no number needs no care.
                Term::Distance(operator) => {
                    value::real(value).into_iter().for_each(|it| narrow(&mut bounds, operator, it))
                }
                Term::Condition(ref condition) if condition.may_be_join && !is_bound => {}
                Term::Condition(ref condition) => tests.push((condition, &values[..])),
            }
        }
        let problem =
            |problem| invalid(format!("{} MATCH: {problem}", declaration.vector_column().name));
        let query = query.filter(|query| *query != ValueRef::Null);
        let query =
            query.map(|it| value::vector(&declaration.schema, it)).transpose().map_err(problem)?;
        if let (Accuracy::Effort(effort), Some(k)) = (accuracy, k)
            && effort < k
        {
            return Err(invalid(format!("effort must be at least k ({k}), not {effort}")));
        }
        Ok(Self {
            wanted: if query.is_some() && bounds[0] <= bounds[1] {
                k.unwrap_or(usize::MAX)
            } else {
                0
            },
            query: query.unwrap_or_default(),
            filter: conditions::filter(&table.shadow, &tests)?,
            accuracy,
            bounds,
            page: k.or(limit).unwrap_or(FIRST_PAGE).max(1),
            is_ordered: plan.is_ordered,
            given: Vec::new(),
        })
    }

    /// Rowids with their distances. Empty at the end.
    pub fn next_page(&mut self, table: &Table) -> Result<Vec<(i64, f64)>> {
        while self.wanted > 0 {
            let hits = table.search(&self.query, &self.search())?;
            let given: HashSet<_> = self.given.iter().map(|&(rowid, _)| rowid).collect();
            // A wider search can find a row that belonged to an earlier page.
            let last = self.given.last().filter(|_| self.is_ordered);
            let is_new = |&(rowid, distance): &(i64, f64)| {
                distance >= self.bounds[0]
                    && !given.contains(&rowid)
                    && last.is_none_or(|last| (last.1, last.0) < (distance, rowid))
            };
            let rows = hits.iter().map(|hit| (rowid_of(&hit.key), hit.distance));
            let rows: Vec<_> = rows.filter(is_new).take(self.wanted).collect();
            self.wanted = if hits.len() < self.page { 0 } else { self.wanted - rows.len() };
            self.page = self.page.saturating_mul(GROWTH);
            if !rows.is_empty() {
                self.given.extend(&rows);
                return Ok(rows);
            }
        }
        Ok(Vec::new())
    }

    fn search(&self) -> Search {
        let mut search = Search::top(self.page);
        if let Some(filter) = &self.filter {
            search = search.filter(filter.clone());
        }
        if self.bounds[1].is_finite() {
            search = search.radius(self.bounds[1]);
        }
        match self.accuracy {
            Accuracy::Default => search,
            Accuracy::Recall(recall) => search.recall(recall),
            Accuracy::Effort(effort) => search.effort(effort.max(self.page)),
            Accuracy::Exact => search.exact(),
        }
    }
}

impl Accuracy {
    /// A null sets nothing, so that one statement can serve for all three.
    fn with(self, setting: Hidden, value: ValueRef<'_>) -> Result<Self> {
        let new = match (setting, value::real(value)) {
            _ if value == ValueRef::Null => return Ok(self),
            (Hidden::Exact, Some(0.0)) => return Ok(self),
            (Hidden::Exact, Some(1.0)) => Self::Exact,
            (Hidden::Exact, _) => return Err(refusal(setting, "0 or 1", value)),
            (Hidden::Recall, Some(recall)) if recall > 0.0 && recall <= 1.0 => Self::Recall(recall),
            (Hidden::Recall, _) => return Err(refusal(setting, "above 0 and at most 1", value)),
            _ => Self::Effort(count(setting, value)?),
        };
        match self {
            Self::Default => Ok(new),
            _ => {
                Err(invalid("a search takes one of recall, effort and exact; leave the others out"))
            }
        }
    }
}

fn narrow([low, high]: &mut [f64; 2], operator: Operator, value: f64) {
    match operator {
        Operator::Gt => *low = low.max(value.next_up()),
        Operator::Ge => *low = low.max(value),
        Operator::Lt => *high = high.min(value.next_down()),
        _ => *high = high.min(value),
    }
}

fn count(setting: Hidden, value: ValueRef<'_>) -> Result<usize> {
    let count = value::whole(value).and_then(|it| usize::try_from(it).ok());
    count.ok_or_else(|| refusal(setting, "a whole number from 0 up", value))
}

fn refusal(setting: Hidden, expected: &str, value: ValueRef<'_>) -> Error {
    invalid(format!(
        "{} must be {expected}, not {}",
        HIDDEN[setting as usize].0,
        value::describe(value)
    ))
}
