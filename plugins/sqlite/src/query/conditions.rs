//! Conditions on the columns, with exactly SQLite's meaning.
//!
//! The index answers those on which it agrees with SQLite. For the others, such as a pattern, another
//! collation or a value of another type, SQLite lists the rows.

use kithdb::{Filter, Scalar};
use rusqlite::params_from_iter;
use rusqlite::types::{Value, ValueRef};

use super::plan::{Condition, Operator};
use crate::declaration::quoted;
use crate::error::Result;
use crate::shadow::{Shadow, listed};
use crate::value::{Type, key_of};

/// Builds of SQLite allow from 999 parameters up.
const MOST_PARAMETERS: usize = 900;

/// A condition with its values.
pub type Test<'a> = (&'a Condition, &'a [Value]);

/// Conditions as SQL on the shadow table.
#[derive(Default)]
pub struct Clause {
    /// Each begins with `AND`.
    pub text: String,
    pub values: Vec<Value>,
}

impl Clause {
    pub fn of<'a>(shadow: &Shadow, tests: impl IntoIterator<Item = Test<'a>>) -> Self {
        let mut clause = Self::default();
        for (Condition { column, operator, collation, .. }, values) in tests {
            let name = column.map_or("rowid", |at| &shadow.table.sql.columns[at]);
            let collation =
                collation.as_deref().map_or(String::new(), |it| format!(" COLLATE {}", quoted(it)));
            let list = || format!("IN ({})", listed(values.iter().map(|_| "?".to_owned())));
            let test = match operator {
                Operator::Eq => "= ?",
                Operator::Ne => "!= ?",
                Operator::Lt => "< ?",
                Operator::Le => "<= ?",
                Operator::Gt => "> ?",
                Operator::Ge => ">= ?",
                Operator::Is => "IS ?",
                Operator::IsNot => "IS NOT ?",
                Operator::IsNull => "ISNULL",
                Operator::IsNotNull => "NOTNULL",
                Operator::In => &list(),
                Operator::Like => "LIKE ?",
                Operator::Glob => "GLOB ?",
                Operator::Regexp => "REGEXP ?",
            };
            clause.text += &format!(" AND {name}{collation} {test}");
            clause.values.extend_from_slice(if test.contains('?') { values } else { &[] });
        }
        clause
    }

    fn rowids(&self, shadow: &Shadow) -> Result<Vec<i64>> {
        let sql = format!("SELECT rowid FROM {} WHERE 1{}", shadow.table.sql.rows, self.text);
        shadow
            .db
            .prepare_cached(&sql)?
            .query_map(params_from_iter(&self.values), |row| row.get(0))?
            .collect()
    }
}

/// The filter that lets through what passes all of `tests`, unless there is none.
pub fn filter(shadow: &Shadow, tests: &[Test<'_>]) -> Result<Option<Filter>> {
    let (mut filters, mut others) = (Vec::new(), Vec::new());
    for &(condition, values) in tests {
        match in_index(shadow, condition, values, shadow.is_utf8()?) {
            Some(filter) => filters.push(filter),
            None if condition.operator == Operator::In => {
                let pieces = values
                    .chunks(MOST_PARAMETERS)
                    .map(|some| Clause::of(shadow, [(condition, some)]).rowids(shadow));
                filters.push(Filter::keys(
                    pieces.collect::<Result<Vec<_>>>()?.into_iter().flatten().map(key_of),
                ));
            }
            None => others.push((condition, values)),
        }
    }
    if !others.is_empty() {
        filters
            .push(Filter::keys(Clause::of(shadow, others).rowids(shadow)?.into_iter().map(key_of)));
    }
    Ok((!filters.is_empty()).then(|| Filter::all(filters)))
}

fn in_index(
    shadow: &Shadow,
    condition: &Condition,
    values: &[Value],
    is_utf8: bool,
) -> Option<Filter> {
    let column = condition.column.map(|at| &shadow.table.declaration.columns[at]);
    let (field, kind) = match column {
        None => (Filter::key(), Type::Integer),
        Some(column) => (Filter::field(&column.name), column.role.indexed()?),
    };
    // The bytes of UTF-16 have another order.
    if kind == Type::Text
        && (condition.collation.is_some() || !is_utf8 && condition.operator.is_range())
    {
        return None;
    }
    let scalar = |value: &Value| -> Option<Scalar> {
        match column {
            None => ValueRef::from(value).as_i64().ok().map(|rowid| key_of(rowid).into()),
            Some(_) => kind.scalar(value.into()),
        }
    };
    let (one, is_null) = (|| scalar(values.first()?), values == [Value::Null]);
    Some(match condition.operator {
        Operator::IsNull => column.map(|_| field.is_null())?,
        Operator::IsNotNull => column.map(|_| !field.is_null())?,
        Operator::Is if is_null => column.map(|_| field.is_null())?,
        Operator::IsNot if is_null => column.map(|_| !field.is_null())?,
        Operator::Eq | Operator::Is => field.eq(one()?),
        Operator::IsNot if column.is_some() => field.ne(one()?).or(field.is_null()),
        Operator::Ne | Operator::IsNot => field.ne(one()?),
        Operator::Lt => field.lt(one()?),
        Operator::Le => field.le(one()?),
        Operator::Gt => field.gt(one()?),
        Operator::Ge => field.ge(one()?),
        Operator::In => {
            let listed = values.iter().filter(|value| **value != Value::Null).map(scalar);
            field.is_in(listed.collect::<Option<Vec<_>>>()?)
        }
        Operator::Like | Operator::Glob | Operator::Regexp => return None,
    })
}
