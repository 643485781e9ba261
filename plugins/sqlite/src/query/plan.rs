//! Telling SQLite's planner which terms of a `WHERE` clause the table takes over, and at what cost.

use rusqlite::vtab::{IndexConstraintOp as Op, IndexInfo};
use serde::{Deserialize, Serialize};

use crate::declaration::{Declaration, Hidden, Role};
use crate::error::{Result, invalid};

/// A search costs what one row does, whatever its conditions. So the planner runs it as seldom as it
/// can, which keeps it outside of a join. Nor does it split an `OR` into parts, which lack the `MATCH`.
const ONE_ROW_COST: f64 = 1e3;
const RANGE_COST: f64 = 1e6;
const SCAN_COST: f64 = 1e9;

/// It passes from the planner to the cursor as text.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    /// One for each argument.
    pub terms: Vec<Term>,
    /// Whether SQLite relies on the order of the rows.
    pub is_ordered: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Term {
    Match,
    Setting(Hidden),
    /// `LIMIT` or `OFFSET`. They only say how many rows to begin with.
    Rows,
    Distance(Operator),
    Condition(Condition),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Condition {
    /// None for the rowid.
    pub column: Option<usize>,
    pub operator: Operator,
    /// Unless it is `BINARY`.
    pub collation: Option<String>,
    /// An equality with the key, which may be what joins the hits to another table.
    pub may_be_join: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Operator {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    Is,
    IsNot,
    IsNull,
    IsNotNull,
    In,
    Like,
    Glob,
    Regexp,
}

impl Operator {
    fn of(op: &Op) -> Option<Self> {
        Some(match op {
            Op::SQLITE_INDEX_CONSTRAINT_EQ => Self::Eq,
            Op::SQLITE_INDEX_CONSTRAINT_NE => Self::Ne,
            Op::SQLITE_INDEX_CONSTRAINT_LT => Self::Lt,
            Op::SQLITE_INDEX_CONSTRAINT_LE => Self::Le,
            Op::SQLITE_INDEX_CONSTRAINT_GT => Self::Gt,
            Op::SQLITE_INDEX_CONSTRAINT_GE => Self::Ge,
            Op::SQLITE_INDEX_CONSTRAINT_IS => Self::Is,
            Op::SQLITE_INDEX_CONSTRAINT_ISNOT => Self::IsNot,
            Op::SQLITE_INDEX_CONSTRAINT_ISNULL => Self::IsNull,
            Op::SQLITE_INDEX_CONSTRAINT_ISNOTNULL => Self::IsNotNull,
            Op::SQLITE_INDEX_CONSTRAINT_LIKE => Self::Like,
            Op::SQLITE_INDEX_CONSTRAINT_GLOB => Self::Glob,
            Op::SQLITE_INDEX_CONSTRAINT_REGEXP => Self::Regexp,
            _ => return None,
        })
    }

    pub fn is_range(self) -> bool {
        matches!(self, Self::Lt | Self::Le | Self::Gt | Self::Ge)
    }
}

impl Plan {
    pub fn from_text(text: &[u8]) -> Result<Self> {
        serde_json::from_slice(text)
            .map_err(|error| invalid(format!("the plan is unreadable: {error}")))
    }

    pub fn is_search(&self) -> bool {
        matches!(self.terms.first(), Some(Term::Match))
    }
}

/// Fills in `info`. Returns false if a search's vector or settings come from a table that is read later.
pub fn choose(declaration: &Declaration, info: &mut IndexInfo) -> Result<bool> {
    let constraints: Vec<_> =
        info.constraints().map(|it| (it.column(), it.operator(), it.is_usable())).collect();
    let is_search = constraints.iter().any(|(_, op, _)| *op == Op::SQLITE_INDEX_CONSTRAINT_MATCH);
    let mut chosen = Vec::new();
    for (at, (column, op, is_usable)) in constraints.into_iter().enumerate() {
        let (column, operator) = (usize::try_from(column).ok(), Operator::of(&op));
        let role =
            column.and_then(|at| declaration.columns.get(at)).map_or(Role::Rowid, |it| it.role);
        let term = match (op, column.and_then(|at| declaration.hidden(at)), operator) {
            (Op::SQLITE_INDEX_CONSTRAINT_LIMIT | Op::SQLITE_INDEX_CONSTRAINT_OFFSET, ..)
                if is_search =>
            {
                Term::Rows
            }
            (Op::SQLITE_INDEX_CONSTRAINT_MATCH, ..) if role == Role::Vector => Term::Match,
            (Op::SQLITE_INDEX_CONSTRAINT_MATCH, ..) => {
                let vector = &declaration.vector_column().name;
                return Err(invalid(format!(
                    "only the vector column can MATCH; write {vector} MATCH :query"
                )));
            }
            (_, Some(Hidden::Distance), Some(operator)) if is_search && operator.is_range() => {
                Term::Distance(operator)
            }
            (_, Some(setting), Some(Operator::Eq)) if setting != Hidden::Distance => {
                Term::Setting(setting)
            }
            (_, None, Some(operator)) if is_usable && role != Role::Vector => {
                let is_list =
                    is_search && info.is_in_constraint(at)? && info.set_in_constraint(at, true)?;
                let is_key_equality = operator == Operator::Eq
                    && !is_list
                    && matches!(role, Role::Rowid | Role::TextKey);
                Term::Condition(Condition {
                    column: column.filter(|_| role != Role::Rowid),
                    operator: if is_list { Operator::In } else { operator },
                    collation: Some(info.collation(at)?.to_owned())
                        .filter(|it| !it.eq_ignore_ascii_case("BINARY")),
                    may_be_join: is_key_equality && info.rhs_value(at)?.is_none(),
                })
            }
            _ => continue,
        };
        match term {
            Term::Match | Term::Setting(_) if !is_usable => return Ok(false),
            _ if is_usable => chosen.push((at, term)),
            _ => {}
        }
    }
    // SQLite leaves only the first 16 to us, and cannot check a `MATCH` itself.
    chosen
        .sort_by_key(|(_, term)| (!matches!(term, Term::Match), !matches!(term, Term::Setting(_))));
    let mut plan =
        Plan { terms: Vec::new(), is_ordered: has_own_order(declaration, info, is_search) };
    for ((at, term), position) in chosen.into_iter().zip(1..) {
        let mut usage = info.constraint_usage(at);
        usage.set_argv_index(position);
        usage.set_omit(match &term {
            Term::Match | Term::Setting(_) => true,
            Term::Condition(condition) => !(is_search && condition.may_be_join),
            Term::Rows | Term::Distance(_) => false,
        });
        plan.terms.push(term);
    }
    estimate(declaration, &plan, info);
    info.set_order_by_consumed(plan.is_ordered);
    info.set_idx_str(&serde_json::to_string(&plan).expect("a plan is plain data"))?;
    Ok(true)
}

/// A search gives its rows by distance and then by rowid, and a scan by rowid.
fn has_own_order(declaration: &Declaration, info: &IndexInfo, is_search: bool) -> bool {
    let is_rowid =
        |column: i32| column < 0 || column == 0 && declaration.columns[0].role == Role::Rowid;
    let is_distance = |column: i32| usize::try_from(column) == Ok(declaration.columns.len());
    let asked: Option<Vec<_>> =
        info.order_bys().map(|it| (!it.is_order_by_desc()).then(|| it.column())).collect();
    match asked.as_deref() {
        Some(&[only]) => {
            if is_search {
                is_distance(only)
            } else {
                is_rowid(only)
            }
        }
        Some(&[first, second]) => is_search && is_distance(first) && is_rowid(second),
        _ => false,
    }
}

fn estimate(declaration: &Declaration, plan: &Plan, info: &mut IndexInfo) {
    let is_on_key = |it: &&Condition| {
        it.collation.is_none()
            && it.column.is_none_or(|at| declaration.columns[at].role == Role::TextKey)
    };
    let conditions = plan
        .terms
        .iter()
        .filter_map(|term| if let Term::Condition(it) = term { Some(it) } else { None });
    let on_key = Vec::from_iter(conditions.filter(is_on_key).map(|it| it.operator));
    let (cost, rows) = if plan.is_search() {
        (ONE_ROW_COST, 10)
    } else if on_key.contains(&Operator::Eq) {
        (ONE_ROW_COST, 1)
    } else if on_key.iter().any(|it| it.is_range()) {
        (RANGE_COST, 10_000)
    } else {
        (SCAN_COST, 1_000_000)
    };
    info.set_estimated_cost(cost);
    info.set_estimated_rows(rows);
}
