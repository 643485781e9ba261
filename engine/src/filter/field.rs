//! The comparisons of the typed builder.

use std::sync::Arc;

use super::scalar::Value;
use super::terms::{FieldId, Terms, after};
use super::{Expr, Filter, Scalar};

/// A field of the metadata, or the key, waiting to be compared.
///
/// Values of different types are unequal, and have no order: `year < 2020` and its negation both
/// pass over a record whose year is a string. Strings order by their UTF-8 bytes.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Field {
    id: FieldId,
    is_key: bool,
}

impl Field {
    pub(super) fn top_level(name: &str) -> Self {
        Self::key().field(name)
    }

    pub(super) fn key() -> Self {
        Self { id: FieldId::default(), is_key: true }
    }

    /// A field of the object that this field holds.
    pub fn field(self, name: &str) -> Self {
        Self { id: self.id.child(name), is_key: false }
    }

    /// The field equals `value`.
    pub fn eq(self, value: impl Into<Scalar>) -> Filter {
        self.is_in([value])
    }

    /// The field has a value, and not this one.
    pub fn ne(self, value: impl Into<Scalar>) -> Filter {
        !self.eq(value)
    }

    /// The field is below `value`.
    pub fn lt(self, value: impl Into<Scalar>) -> Filter {
        self.below(&value.into(), <[u8]>::to_vec)
    }

    /// The field is at most `value`.
    pub fn le(self, value: impl Into<Scalar>) -> Filter {
        self.below(&value.into(), after)
    }

    /// The field is above `value`.
    pub fn gt(self, value: impl Into<Scalar>) -> Filter {
        !self.le(value)
    }

    /// The field is at least `value`.
    pub fn ge(self, value: impl Into<Scalar>) -> Filter {
        !self.lt(value)
    }

    /// The field equals one of `values`.
    pub fn is_in<S: Into<Scalar>>(self, values: impl IntoIterator<Item = S>) -> Filter {
        self.among(&values.into_iter().map(Into::into).collect::<Vec<_>>(), false)
    }

    /// The field is an array with `value` among its elements.
    pub fn contains(self, value: impl Into<Scalar>) -> Filter {
        self.among(&[value.into()], true)
    }

    /// The field is missing or null.
    pub fn is_null(self) -> Filter {
        let present = self.having(vec![self.id.present()]);
        self.filter(Arc::new(Expr::Not(Arc::clone(&present))), present, &[])
    }

    fn among(self, values: &[Scalar], elements: bool) -> Filter {
        let mut terms: Vec<_> =
            values.iter().map(|value| self.id.term(&value.0, elements)).collect();
        terms.sort_unstable();
        terms.dedup();
        let holds = self.having(terms.into_iter().map(|term| term.clone()..after(&term)).collect());
        let others =
            [self.having(vec![self.id.present()]), Arc::new(Expr::Not(Arc::clone(&holds)))];
        self.filter(holds, Arc::new(Expr::All(others.into())), values)
    }

    /// `cut` turns the term of `value` into the first for which the comparison fails.
    fn below(self, value: &Scalar, cut: fn(&[u8]) -> Vec<u8>) -> Filter {
        let (all, cut) = (self.id.same_type(&value.0), cut(&self.id.term(&value.0, false)));
        let (holds, fails) =
            (self.having(vec![all.start..cut.clone()]), self.having(vec![cut..all.end]));
        self.filter(holds, fails, std::slice::from_ref(value))
    }

    fn having(self, terms: Vec<Terms>) -> Arc<Expr> {
        Arc::new(if self.is_key { Expr::Key(terms) } else { Expr::Metadata(terms) })
    }

    fn filter(self, holds: Arc<Expr>, fails: Arc<Expr>, values: &[Scalar]) -> Filter {
        let any = |test: fn(&Value<'_>) -> bool| values.iter().any(|value| test(&value.0));
        let numbers = any(|value| matches!(value, Value::Int(_) | Value::Float(_)));
        let key_types =
            [numbers, any(|value| matches!(value, Value::Text(_)))].map(|used| used && self.is_key);
        let has_nan = any(|value| matches!(value, Value::Float(value) if value.is_nan()));
        Filter {
            holds,
            fails,
            depth: 0,
            key_types,
            problem: has_nan.then_some("the filter compares with NaN"),
        }
    }
}
