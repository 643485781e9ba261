//! The comparisons of the typed builder.

use std::fmt;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use kithdb_indexes::text::Query;

use super::condition::{Condition, Kind, Test};
use super::like::Pattern;
use super::words::{Matches, Written};
use super::{Filter, Scalar, path};
use crate::metadata::terms::{FieldId, Slot};

/// A field of the metadata, or the key, waiting to be compared.
///
/// Values of different types are unequal, and have no order: `year < 2020` and its negation both
/// pass over a record whose year is a string. Strings order by their UTF-8 bytes, but dates with a
/// time of day in time order. A field inside an array passes a comparison if any of its values does.
#[derive(Clone, Copy, PartialEq)]
#[must_use]
pub struct Field {
    pub(crate) id: FieldId,
    /// The names that lead to it. The key has none.
    depth: u8,
    /// The start of its path, padded with NULs. It is only for messages, and keeps the type `Copy`.
    label: [u8; 63],
}

/// A field, and what it is tested for.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Comparison {
    pub field: Field,
    /// Whether the test is for the elements of the field's array.
    pub of_elements: bool,
    pub test: Test,
}

impl Field {
    pub(super) fn key() -> Self {
        Self { id: FieldId::default(), depth: 0, label: [0; _] }
    }

    /// A field of the object that this field holds, or of each object in its array.
    pub fn field(self, name: &str) -> Self {
        let own = path::written(name);
        let written = if self.is_key() { own } else { format!("{self}.{own}") };
        let mut label = [0; 63];
        label.iter_mut().zip(written.bytes()).for_each(|(out, byte)| *out = byte);
        Self { id: self.id.child(name), depth: self.depth.saturating_add(1), label }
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
        self.within(Unbounded, Excluded(value.into()))
    }

    /// The field is at most `value`.
    pub fn le(self, value: impl Into<Scalar>) -> Filter {
        self.within(Unbounded, Included(value.into()))
    }

    /// The field is above `value`.
    pub fn gt(self, value: impl Into<Scalar>) -> Filter {
        self.within(Excluded(value.into()), Unbounded)
    }

    /// The field is at least `value`.
    pub fn ge(self, value: impl Into<Scalar>) -> Filter {
        self.within(Included(value.into()), Unbounded)
    }

    /// The field is at least `low` and at most `high`.
    pub fn between(self, low: impl Into<Scalar>, high: impl Into<Scalar>) -> Filter {
        match (low.into(), high.into()) {
            (low, high) if Kind::of(&low) == Kind::of(&high) => {
                self.within(Included(low), Included(high))
            }
            (low, high) => self.ge(low).and(self.le(high)),
        }
    }

    /// The field equals one of `values`.
    pub fn is_in<S: Into<Scalar>>(self, values: impl IntoIterator<Item = S>) -> Filter {
        self.passes(false, Test::OneOf(values.into_iter().map(Into::into).collect()))
    }

    /// The field is an array with `value` among its elements.
    pub fn contains(self, value: impl Into<Scalar>) -> Filter {
        self.contains_any([value])
    }

    /// The field is an array with one of `values` among its elements.
    pub fn contains_any<S: Into<Scalar>>(self, values: impl IntoIterator<Item = S>) -> Filter {
        self.passes(true, Test::OneOf(values.into_iter().map(Into::into).collect()))
    }

    /// The field is a string that fits `pattern`, in which `%` stands for any text and `_` for any
    /// one character. A backslash makes the next character stand for itself.
    pub fn like(self, pattern: &str) -> Filter {
        self.fits(pattern, '\\', false)
    }

    /// [`like`](Self::like), in any letter case.
    pub fn ilike(self, pattern: &str) -> Filter {
        self.fits(pattern, '\\', true)
    }

    /// The field is a string with `text` in it. No character of `text` is special.
    pub fn contains_text(self, text: &str) -> Filter {
        self.like(&format!("%{}%", Pattern::escaped(text)))
    }

    /// The field is a string that begins with `text`. No character of `text` is special.
    pub fn starts_with(self, text: &str) -> Filter {
        self.like(&format!("{}%", Pattern::escaped(text)))
    }

    /// A [search by words](crate::Store::search_text) for `query` would find the record. The field needs
    /// a text index.
    pub fn matches(self, query: &str) -> Filter {
        self.has_words(Written::Text { text: query.to_owned(), is_plain: false })
    }

    /// The same for a query in which quotation marks, signs and stars are mere punctuation.
    pub fn matches_plain(self, text: &str) -> Filter {
        self.has_words(Written::Text { text: text.to_owned(), is_plain: true })
    }

    pub(crate) fn matches_parsed(self, query: Query) -> Filter {
        self.has_words(Written::Parsed(query))
    }

    fn has_words(self, query: Written) -> Filter {
        Filter::of_words(Matches { field: self, query })
    }

    /// The field is missing or null.
    pub fn is_null(self) -> Filter {
        !self.passes(false, Test::Present)
    }

    pub(super) fn fits(self, pattern: &str, escape: char, ignores_case: bool) -> Filter {
        match Pattern::new(pattern, escape, ignores_case) {
            Some(pattern) => self.passes(false, Test::Like(pattern)),
            None => Filter::mistaken("a pattern ends with its escape character; write that twice"),
        }
    }

    pub(crate) fn is_key(self) -> bool {
        self.depth == 0
    }

    pub(crate) fn is_nested(self) -> bool {
        self.depth > 1
    }

    pub(crate) fn condition(self, is_element: bool, test: &Test) -> Condition {
        let mut condition = Condition::new(Slot { field: self.id, is_element }, test);
        (condition.is_key, condition.is_nested) = (self.is_key(), self.is_nested());
        condition
    }

    fn within(self, low: Bound<Scalar>, high: Bound<Scalar>) -> Filter {
        self.passes(false, Test::Between(low, high))
    }

    fn passes(self, of_elements: bool, test: Test) -> Filter {
        Filter::of(Comparison { field: self, of_elements, test })
    }
}

/// As a filter's text has it, but cut short if it is long.
impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = String::from_utf8_lossy(&self.label);
        f.write_str(if self.is_key() { "$key" } else { label.trim_end_matches('\0') })
    }
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Field({self})")
    }
}
