//! A filter reduced to set algebra over conditions.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use kithdb_formats::KeyRef;

use super::condition::{Condition, Test};
use super::field::Comparison;
use super::terms::covers;
use super::{Filter, Shape};

/// A set of records.
#[derive(Debug, PartialEq)]
pub(crate) struct Expr {
    /// Equal sets of equal form have equal fingerprints.
    pub(super) fingerprint: u64,
    /// Roughly the memory that it holds.
    pub(super) bytes: usize,
    pub(super) set: Set,
}

#[derive(Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "most sets are of the large kind")]
pub(super) enum Set {
    Having(Condition),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

/// A record of a tail.
#[derive(Clone, Copy)]
struct Record<'a> {
    key: KeyRef<'a>,
    terms: &'a [Box<[u8]>],
    json: &'a str,
}

impl Expr {
    pub(super) fn of(filter: &Filter) -> Self {
        Self::new(Set::of(filter, true))
    }

    pub(super) fn new(set: Set) -> Self {
        let mut hasher = DefaultHasher::new();
        Self { bytes: set.summarise(&mut hasher), fingerprint: hasher.finish(), set }
    }

    /// Whether the record with this key, and with this valid `json` and its `terms`, is in the set.
    pub fn matches(
        &self,
        key: KeyRef<'_>,
        terms: &[Box<[u8]>],
        json: &str,
        buffer: &mut Vec<u8>,
    ) -> bool {
        self.set.matches(Record { key, terms, json }, buffer)
    }
}

impl Set {
    /// The records for which `filter` has this `truth`. For some it may have neither.
    fn of(filter: &Filter, truth: bool) -> Self {
        let truth = truth != filter.is_negated;
        let parts = match &filter.node.shape {
            Shape::Comparison(comparison) => return Self::of_comparison(comparison, truth),
            Shape::All(parts) => parts,
        };
        // `a != 1 AND a != 2` is `a NOT IN (1, 2)`. Negated, it is how an `OR` of equalities is kept.
        let (mut sets, mut lists, mut places) =
            (Vec::new(), Vec::<Comparison>::new(), HashMap::new());
        for part in parts {
            match &part.node.shape {
                Shape::Comparison(own @ Comparison { test: Test::OneOf(values), .. })
                    if part.is_negated =>
                {
                    let at = *places.entry((own.field.id, own.of_elements)).or_insert(lists.len());
                    match lists.get_mut(at) {
                        Some(Comparison { test: Test::OneOf(list), .. }) => {
                            list.extend_from_slice(values)
                        }
                        _ => lists.push(own.clone()),
                    }
                }
                _ => sets.push(Self::of(part, truth)),
            }
        }
        sets.extend(lists.iter().map(|list| Self::of_comparison(list, !truth)));
        match truth {
            _ if sets.len() == 1 => sets.remove(0),
            true => Self::All(sets),
            false => Self::Any(sets),
        }
    }

    fn of_comparison(Comparison { field, of_elements, test }: &Comparison, truth: bool) -> Self {
        let holds = Self::Having(field.condition(*of_elements, test));
        match test {
            _ if truth => holds,
            Test::Present => Self::Not(Box::new(holds)),
            _ => Self::All(vec![
                Self::Having(field.condition(false, &test.domain())),
                Self::Not(Box::new(holds)),
            ]),
        }
    }

    /// Feeds `hasher`, and returns the bytes held.
    fn summarise(&self, hasher: &mut DefaultHasher) -> usize {
        std::mem::discriminant(self).hash(hasher);
        size_of::<Self>()
            + match self {
                Self::Having(condition) => condition.summarise(hasher),
                Self::Not(inner) => inner.summarise(hasher),
                Self::All(parts) | Self::Any(parts) => {
                    parts.iter().map(|it| it.summarise(hasher)).sum()
                }
            }
    }

    fn matches(&self, record: Record<'_>, buffer: &mut Vec<u8>) -> bool {
        match self {
            Self::Having(condition) if condition.is_key => {
                condition.holds_for_key(record.key, buffer)
            }
            Self::Having(condition) => {
                let mut must_read = false;
                let holds = |term: &[u8]| {
                    covers(&condition.sure, term)
                        || covers(&condition.doubtful, term)
                            && condition.holds_for_term(term).unwrap_or_else(|| {
                                must_read = true;
                                false
                            })
                };
                record.terms.iter().map(|term| &**term).any(holds)
                    || must_read
                        && condition
                            .holds_for_record(record.json)
                            .expect("the metadata was checked")
            }
            Self::Not(inner) => !inner.matches(record, buffer),
            Self::All(parts) => parts.iter().all(|part| part.matches(record, buffer)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(record, buffer)),
        }
    }
}
