//! Filters: conditions on a record's metadata and key.
//!
//! Text and the builder both give an [`Expr`] over ranges of [`terms`]. A segment answers it from
//! its columns file, and a tail from the terms that it keeps beside each row.

mod expr;
mod field;
mod lexer;
mod parser;
mod scalar;
mod selection;
pub(crate) mod terms;
#[cfg(test)]
mod tests;

use std::ops::Not;
use std::str::FromStr;
use std::sync::Arc;

use kithdb_formats::{Key, KeyType, Schema, limits};

pub(crate) use self::expr::Expr;
pub use self::field::Field;
pub use self::scalar::Scalar;
pub(crate) use self::selection::{Selection, Selections};
use crate::{Error, Result};

/// A condition on a record's metadata and key.
///
/// Parse one from text that you wrote, or build one, which keeps a user's values out of the syntax:
///
/// ```
/// # use kithdb::Filter;
/// # let users_text = "en";
/// let parsed: Filter = "lang = 'en' AND NOT year < 2020".parse()?;
/// let built = Filter::field("lang").eq(users_text).and(!Filter::field("year").lt(2020));
/// assert_eq!(parsed, built);
/// # Ok::<_, kithdb::Error>(())
/// ```
///
/// As in SQL, a comparison with a missing or null field is neither true nor false, so neither it
/// nor its negation matches. Ask for such records with [`Field::is_null`].
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Filter {
    /// The records for which the condition is true, and those for which it is false.
    holds: Arc<Expr>,
    fails: Arc<Expr>,
    depth: usize,
    /// Whether the key is compared with a number, and with a string.
    key_types: [bool; 2],
    /// A mistake in building, which is reported when the filter is used.
    problem: Option<&'static str>,
}

impl Filter {
    /// A top-level field of the metadata. The name is taken as it is, dots included.
    pub fn field(name: &str) -> Field {
        Field::top_level(name)
    }

    /// The record's key.
    pub fn key() -> Field {
        Field::key()
    }

    /// Matches the records that have one of these keys.
    pub fn keys<K: Into<Key>>(keys: impl IntoIterator<Item = K>) -> Self {
        Self::key().is_in(keys.into_iter().map(Into::into))
    }

    /// Matches where every one of `filters` does.
    pub fn all(filters: impl IntoIterator<Item = Self>) -> Self {
        let (mut holds, mut fails) = (Vec::new(), Vec::new());
        let (mut depth, mut key_types, mut problem) = (0, [false; 2], None);
        for filter in filters {
            // A chain of `and`s is one level, however long it is.
            if let (Expr::All(more_holds), Expr::Any(more_fails)) = (&*filter.holds, &*filter.fails)
            {
                holds.extend_from_slice(more_holds);
                fails.extend_from_slice(more_fails);
                depth = depth.max(filter.depth);
            } else {
                holds.push(filter.holds);
                fails.push(filter.fails);
                depth = depth.max(filter.depth + 1);
            }
            key_types = [0, 1].map(|at| key_types[at] | filter.key_types[at]);
            problem = problem.or(filter.problem);
        }
        // Text that is nested 64 deep can have an `AND` and an `OR` at every level.
        if depth > 2 * (limits::NESTING + 1) {
            (holds, fails, depth) = (Vec::new(), Vec::new(), 0);
            problem = Some("the filter is nested more than 64 deep");
        }
        Self {
            holds: Arc::new(Expr::All(holds)),
            fails: Arc::new(Expr::Any(fails)),
            depth,
            key_types,
            problem,
        }
    }

    /// Matches where at least one of `filters` does.
    pub fn any(filters: impl IntoIterator<Item = Self>) -> Self {
        !Self::all(filters.into_iter().map(Not::not))
    }

    /// Matches where both do.
    pub fn and(self, other: Self) -> Self {
        Self::all([self, other])
    }

    /// Matches where either does.
    pub fn or(self, other: Self) -> Self {
        Self::any([self, other])
    }

    /// The records that match, if the filter makes sense for a store of `schema`.
    pub(crate) fn expr(&self, schema: &Schema) -> Result<&Arc<Expr>> {
        let mismatch = match (schema.keys, self.key_types) {
            (KeyType::Str, [true, _]) => {
                Some("the filter compares the key with a number, but the keys are strings")
            }
            (KeyType::Int, [_, true]) => {
                Some("the filter compares the key with a string, but the keys are integers")
            }
            _ => None,
        };
        match self.problem.or(mismatch) {
            Some(problem) => Err(Error::InvalidArgument(problem.to_owned())),
            None => Ok(&self.holds),
        }
    }
}

impl Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self { holds: self.fails, fails: self.holds, ..self }
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parser::parse(text)
    }
}
