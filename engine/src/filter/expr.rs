//! A filter reduced to set algebra over conditions.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use kithdb_formats::KeyRef;

use super::condition::{Condition, Test};
use super::field::Comparison;
use super::words::Words;
use super::{Filter, Shape};
use crate::metadata::terms::covers;
use crate::{IndexInfo, Result};

/// A set of records.
#[derive(Debug, PartialEq)]
pub(crate) struct Expr {
    /// Equal sets of equal form have equal fingerprints.
    pub fingerprint: u64,
    /// Roughly the memory that it holds.
    pub bytes: usize,
    pub set: Set,
    /// What the text indexes have to answer.
    words: Vec<Arc<Words>>,
}

#[derive(Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "most sets are of the large kind")]
pub(crate) enum Set {
    Having(Condition),
    /// With its position among the expression's.
    Matching(usize, Arc<Words>),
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
    has_words: &'a dyn Fn(usize) -> bool,
}

impl Expr {
    /// In a store that has `indexes`.
    pub(super) fn of(filter: &Filter, indexes: &[IndexInfo]) -> Result<Self> {
        let mut words = Vec::new();
        let set = Set::of(filter, true, indexes, &mut words)?;
        Ok(Self { words, ..Self::new(set) })
    }

    pub fn words(&self) -> &[Arc<Words>] {
        &self.words
    }

    pub fn new(set: Set) -> Self {
        let mut hasher = DefaultHasher::new();
        Self {
            bytes: set.summarise(&mut hasher),
            fingerprint: hasher.finish(),
            set,
            words: Vec::new(),
        }
    }

    /// Whether the record with this key, and with this valid `json` and its `terms`, is in the set.
    /// `has_words` says whether it is among each of [`words`](Self::words).
    pub fn matches(
        &self,
        key: KeyRef<'_>,
        terms: &[Box<[u8]>],
        json: &str,
        has_words: &dyn Fn(usize) -> bool,
        buffer: &mut Vec<u8>,
    ) -> bool {
        self.set.matches(Record { key, terms, json, has_words }, buffer)
    }
}

impl Set {
    /// The records for which `filter` has this `truth`. For some it may have neither.
    fn of(
        filter: &Filter,
        truth: bool,
        indexes: &[IndexInfo],
        words: &mut Vec<Arc<Words>>,
    ) -> Result<Self> {
        let truth = truth != filter.is_negated;
        let parts = match &filter.node.shape {
            Shape::Comparison(comparison) => return Ok(Self::of_comparison(comparison, truth)),
            Shape::Matches(matches) => {
                let own = Arc::new(matches.bind(indexes)?);
                let holds = Self::Matching(words.len(), Arc::clone(&own));
                words.push(own);
                let has_field = || Self::Having(matches.field.condition(false, &Test::Present));
                return Ok(if truth {
                    holds
                } else {
                    Self::All(vec![has_field(), Self::Not(Box::new(holds))])
                });
            }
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
                _ => sets.push(Self::of(part, truth, indexes, words)?),
            }
        }
        sets.extend(lists.iter().map(|list| Self::of_comparison(list, !truth)));
        Ok(match truth {
            _ if sets.len() == 1 => sets.remove(0),
            true => Self::All(sets),
            false => Self::Any(sets),
        })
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
                Self::Matching(_, words) => {
                    words.hash(hasher);
                    words.query.clauses.len() * 128
                }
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
            Self::Matching(at, _) => (record.has_words)(*at),
            Self::Not(inner) => !inner.matches(record, buffer),
            Self::All(parts) => parts.iter().all(|part| part.matches(record, buffer)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(record, buffer)),
        }
    }
}
