//! Filters: conditions on a record's metadata and key.
//!
//! Text and the builder both give a tree of comparisons. On its first use that becomes an [`Expr`] over
//! ranges of [terms](crate::metadata::terms). A segment answers it from its columns file, and a tail from the terms that it
//! keeps beside each row.

mod condition;
mod decimal;
mod expr;
mod field;
mod lexer;
mod like;
mod parser;
pub(crate) mod path;
mod scalar;
#[cfg(test)]
mod tests;
mod time;
pub(crate) mod words;

use std::fmt;
use std::ops::Not;
use std::str::FromStr;
use std::sync::Arc;

use kithdb_formats::{Key, KeyType, Schema, limits};
use once_cell::race::OnceBox;
use rpds::VectorSync;

pub(crate) use self::condition::{Condition, Kind, Test};
pub(crate) use self::expr::{Expr, Set};
pub(crate) use self::field::Comparison;
pub use self::field::Field;
pub(crate) use self::scalar::Literal;
pub use self::scalar::Scalar;
use self::words::Matches;
use crate::metadata::Value;
use crate::metadata::terms::Tag;
use crate::{Error, IndexInfo, Result};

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
#[derive(Clone)]
#[must_use]
pub struct Filter {
    node: Arc<Node>,
    is_negated: bool,
}

struct Node {
    shape: Shape,
    depth: usize,
    /// Whether the key is compared with a number, and with a string.
    key_types: [bool; 2],
    /// A mistake in building, which is reported when the filter is used.
    problem: Option<&'static str>,
    /// The records for which it is true, and those for which it is false. They are not kept if they
    /// depend on a text index.
    exprs: [OnceBox<Arc<Expr>>; 2],
}

#[derive(Debug, PartialEq)]
enum Shape {
    Comparison(Comparison),
    Matches(Matches),
    /// A list that shares its items, so that a chain of `and`s is built in linear time.
    All(VectorSync<Filter>),
}

impl Filter {
    /// A top-level field of the metadata. The name is taken as it is, dots included.
    pub fn field(name: &str) -> Field {
        Field::key().field(name)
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
        let (mut parts, mut depth) = (VectorSync::new_sync(), 0);
        let (mut key_types, mut problem) = ([false; 2], None);
        for filter in filters {
            let node = &filter.node;
            key_types = [0, 1].map(|at| key_types[at] | node.key_types[at]);
            problem = problem.or(node.problem);
            match &node.shape {
                // A chain of `and`s is one level, however long it is.
                Shape::All(more) if !filter.is_negated => {
                    depth = depth.max(node.depth);
                    let fewer = if more.len() > parts.len() {
                        std::mem::replace(&mut parts, more.clone())
                    } else {
                        more.clone()
                    };
                    parts.extend(fewer.iter().cloned());
                }
                _ => {
                    depth = depth.max(node.depth + 1);
                    parts.push_back_mut(filter);
                }
            }
        }
        // Text that is nested 64 deep can have an `AND` and an `OR` at every level.
        if depth > 2 * (limits::NESTING + 1) {
            return Self::mistaken("the filter is nested more than 64 deep");
        }
        Self::new(Shape::All(parts), depth, key_types, problem)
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

    /// Adds its first comparisons to `list`, until that has the `most`.
    pub(crate) fn list_comparisons<'a>(&'a self, most: usize, list: &mut Vec<&'a Comparison>) {
        match &self.node.shape {
            _ if list.len() == most => {}
            Shape::Comparison(comparison) => list.push(comparison),
            Shape::Matches(_) => {}
            Shape::All(parts) => {
                parts.iter().take(most).for_each(|part| part.list_comparisons(most, list))
            }
        }
    }

    /// The records that match, if the filter makes sense for a store of `schema` with `indexes`.
    pub(crate) fn expr(&self, schema: &Schema, indexes: &[IndexInfo]) -> Result<Arc<Expr>> {
        self.check(schema)?;
        let kept = &self.node.exprs[usize::from(self.is_negated)];
        if let Some(expr) = kept.get() {
            return Ok(Arc::clone(expr));
        }
        let expr = Arc::new(Expr::of(self, indexes)?);
        Ok(if expr.words().is_empty() {
            Arc::clone(kept.get_or_init(|| Box::new(expr)))
        } else {
            expr
        })
    }

    /// Fails if the filter makes no sense for a store of `schema`.
    pub(crate) fn check(&self, schema: &Schema) -> Result<()> {
        let mismatch = match (schema.keys, self.node.key_types) {
            (KeyType::Str, [true, _]) => {
                Some("the filter compares the key with a number, but the keys are strings")
            }
            (KeyType::Int, [_, true]) => {
                Some("the filter compares the key with a string, but the keys are integers")
            }
            _ => None,
        };
        match self.node.problem.or(mismatch) {
            Some(problem) => Err(Error::InvalidArgument(problem.to_owned())),
            None => Ok(()),
        }
    }

    fn of(comparison: Comparison) -> Self {
        let (literals, is_like) =
            (comparison.test.literals(), matches!(comparison.test, Test::Like(_)));
        let any = |test: fn(Kind) -> bool| literals.iter().any(|it| test(Kind::of(it)));
        let numbers = any(|kind| kind == Kind::Plain(Tag::Number));
        let texts = is_like || any(|kind| matches!(kind, Kind::Plain(Tag::Text) | Kind::Time(_)));
        let key_types = [numbers, texts].map(|used| used && comparison.field.is_key());
        let has_nan =
            literals.iter().any(|it| matches!(it.0, Literal::Plain(Value::Float(x)) if x.is_nan()));
        Self::new(
            Shape::Comparison(comparison),
            0,
            key_types,
            has_nan.then_some("the filter compares with NaN"),
        )
    }

    fn of_words(matches: Matches) -> Self {
        let problem =
            matches.field.is_key().then_some("the key has no text index for MATCHES; use LIKE");
        Self::new(Shape::Matches(matches), 0, [false; 2], problem)
    }

    fn mistaken(problem: &'static str) -> Self {
        Self::new(Shape::All(VectorSync::new_sync()), 0, [false; 2], Some(problem))
    }

    fn new(
        shape: Shape,
        depth: usize,
        key_types: [bool; 2],
        problem: Option<&'static str>,
    ) -> Self {
        let node = Node { shape, depth, key_types, problem, exprs: Default::default() };
        Self { node: Arc::new(node), is_negated: false }
    }
}

impl PartialEq for Filter {
    fn eq(&self, other: &Self) -> bool {
        let (own, others) = (&self.node, &other.node);
        self.is_negated == other.is_negated
            && (Arc::ptr_eq(own, others)
                || (&own.shape, own.problem) == (&others.shape, others.problem))
    }
}

impl fmt::Debug for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple(if self.is_negated { "Not" } else { "Filter" })
            .field(&self.node.shape)
            .finish()
    }
}

impl Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self { is_negated: !self.is_negated, ..self }
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parser::parse(text)
    }
}
