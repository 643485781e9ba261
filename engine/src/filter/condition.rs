//! One comparison, as ranges of terms.
//!
//! Most terms are in or out by their place. A *doubtful* one needs a look at its value. The term
//! has that if it is a text, and otherwise the record is read.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Bound;

use kithdb_formats::KeyRef;

use super::Scalar;
use super::decimal::Decimal;
use super::like::Pattern;
use super::scalar::Literal;
use super::time::Clock;
use crate::metadata::Value;
use crate::metadata::terms::{
    self, Slot, Tag, Terms, after, coalesced, covers, starting_with, without,
};

/// What a value is tested for.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Test {
    Present,
    OneOf(Vec<Scalar>),
    /// The ends are of one [`Kind`].
    Between(Bound<Scalar>, Bound<Scalar>),
    Like(Pattern),
    Is(Kind),
}

/// Values that have an order among each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Plain(Tag),
    Time(Clock),
}

/// The records that have a value in `slot` which passes `test`.
#[derive(Debug, PartialEq)]
pub(crate) struct Condition {
    pub slot: Slot,
    pub is_key: bool,
    /// Whether the field can be inside an array.
    pub is_nested: bool,
    /// Each list is ascending and disjoint, and no term is in both.
    pub sure: Vec<Terms>,
    pub doubtful: Vec<Terms>,
    /// For a doubtful value.
    check: Check,
}

#[derive(Debug, PartialEq)]
enum Check {
    OneOf(Vec<Decimal>, Vec<(Clock, i128)>),
    Between(Bound<End>, Bound<End>),
    Like(Pattern),
    Is(Kind),
}

/// One end of a range, and the time that it means if it is text.
#[derive(Debug, PartialEq)]
struct End(Literal, Option<(Clock, i128)>);

impl Kind {
    pub fn of(Scalar(literal): &Scalar) -> Self {
        match literal {
            Literal::Plain(value) => Self::Plain(Tag::of(value)),
            Literal::Decimal(..) => Self::Plain(Tag::Number),
            Literal::Time(clock, _) => Self::Time(*clock),
        }
    }
}

impl Test {
    pub fn literals(&self) -> Vec<&Scalar> {
        match self {
            Self::OneOf(values) => values.iter().collect(),
            Self::Between(low, high) => [low, high].into_iter().filter_map(end).collect(),
            Self::Present | Self::Like(_) | Self::Is(_) => Vec::new(),
        }
    }

    /// The test that a value passes if this one is either true or false for it.
    pub fn domain(&self) -> Self {
        match self {
            Self::Between(..) => Self::Is(Kind::of(self.literals()[0])),
            Self::Like(_) => Self::Is(Kind::Plain(Tag::Text)),
            Self::Present | Self::OneOf(_) | Self::Is(_) => Self::Present,
        }
    }
}

impl Condition {
    /// On a field at the top of the metadata.
    pub fn new(slot: Slot, test: &Test) -> Self {
        let (mut sure, mut doubtful) = (Vec::new(), Vec::new());
        let check = match test {
            Test::Present | Test::Is(Kind::Plain(_)) => {
                match *test {
                    Test::Is(Kind::Plain(Tag::Text)) => {
                        sure.extend([Tag::Text, Tag::LongText].map(|it| slot.all(it)))
                    }
                    Test::Is(Kind::Plain(tag)) => sure.push(slot.all(tag)),
                    _ => sure.extend(slot.field.present()),
                }
                Check::OneOf(Vec::new(), Vec::new())
            }
            Test::Is(kind @ Kind::Time(clock)) => {
                doubtful.extend(spellings(slot, *clock, None, None));
                Check::Is(*kind)
            }
            Test::OneOf(values) => {
                let (mut decimals, mut times) = (Vec::new(), Vec::new());
                for Scalar(literal) in values {
                    match *literal {
                        Literal::Plain(ref value) => {
                            let terms =
                                [slot.term(value)].into_iter().chain(slot.hashed_term(value));
                            sure.extend(terms.map(|term| term.clone()..after(&term)));
                        }
                        Literal::Decimal(ref decimal, nearest) => {
                            doubtful.push(slot.rounding_to(nearest));
                            decimals.push(decimal.clone());
                        }
                        Literal::Time(clock, nanos) => {
                            doubtful.extend(spellings(slot, clock, Some(nanos), Some(nanos)));
                            times.push((clock, nanos));
                        }
                    }
                }
                decimals.sort_unstable();
                Check::OneOf(decimals, times)
            }
            Test::Like(pattern) => {
                let start = slot.term(&Value::Text(pattern.prefix().into()));
                doubtful.extend([starting_with(start), slot.all(Tag::LongText)]);
                Check::Like(pattern.clone())
            }
            Test::Between(low, high) => {
                let [low, high] = [low, high].map(|bound| bound.as_ref().map(End::of));
                match Kind::of(test.literals()[0]) {
                    Kind::Plain(tag) => (sure, doubtful) = between(slot, tag, &low, &high),
                    Kind::Time(clock) => {
                        let [low, high] = [&low, &high].map(|bound| Some(end(bound)?.1?.1));
                        doubtful.extend(spellings(slot, clock, low, high));
                    }
                }
                Check::Between(low, high)
            }
        };
        let sure = coalesced(sure);
        let doubtful = without(&coalesced(doubtful), &sure);
        Self { slot, is_key: false, is_nested: false, sure, doubtful, check }
    }

    /// Feeds `hasher`, and returns roughly the bytes held.
    pub(super) fn summarise(&self, hasher: &mut impl Hasher) -> usize {
        (&self.sure, &self.doubtful).hash(hasher);
        match &self.check {
            Check::Like(pattern) => pattern.hash(hasher),
            Check::Between(low, high) => {
                [low, high].map(|bound| end(bound).map(|it| it.1)).hash(hasher)
            }
            Check::OneOf(..) | Check::Is(_) => {}
        }
        let ranges = self.sure.iter().chain(&self.doubtful);
        ranges.map(|range| size_of::<Terms>() + range.start.len() + range.end.len()).sum()
    }

    /// Whether it holds for a `term` that is doubtful, if the term alone tells.
    pub fn holds_for_term(&self, term: &[u8]) -> Option<bool> {
        let text = self.slot.decode(term).filter(|value| matches!(value, Value::Text(_)));
        text.map(|text| self.holds_for(&text, ""))
    }

    /// Whether it holds for a record that has this `json`, and a doubtful term that does not tell.
    pub fn holds_for_record(&self, json: &str) -> serde_json::Result<bool> {
        let (mut holds, mut term) = (false, Vec::new());
        terms::each_leaf(json, &mut |leaf| {
            if let Some(value) = leaf.value.as_ref().filter(|_| !holds && leaf.slot == self.slot) {
                let is_text = matches!(value, Value::Text(_));
                holds = (is_text || {
                    leaf.encode(false, &mut term);
                    covers(&self.doubtful, &term)
                }) && self.holds_for(value, leaf.json);
            }
        })?;
        Ok(holds)
    }

    /// A key is never an element of an array, whatever the condition asks.
    pub fn encode_key(&self, key: KeyRef<'_>, term: &mut Vec<u8>) {
        Slot { is_element: false, ..self.slot }.encode(&Value::of_key(key), term);
    }

    pub fn holds_for_key(&self, key: KeyRef<'_>, term: &mut Vec<u8>) -> bool {
        self.encode_key(key, term);
        let digits = || if let KeyRef::Int(key) = key { key.to_string() } else { String::new() };
        covers(&self.sure, term)
            || covers(&self.doubtful, term) && self.holds_for(&Value::of_key(key), &digits())
    }

    /// The `value` is a text, or a doubtful number that is written with these `digits`.
    fn holds_for(&self, value: &Value<'_>, digits: &str) -> bool {
        let text = if let Value::Text(text) = value { Some(&**text) } else { None };
        let time = |clock: Clock| clock.read(text?);
        match &self.check {
            Check::OneOf(decimals, times) => {
                Decimal::parse(digits).is_some_and(|it| decimals.binary_search(&it).is_ok())
                    || times.iter().any(|&(clock, nanos)| time(clock) == Some(nanos))
            }
            Check::Like(pattern) => text.is_some_and(|text| pattern.matches(text)),
            Check::Is(kind) => matches!(*kind, Kind::Time(clock) if time(clock).is_some()),
            Check::Between(low, high) => {
                let order = |End(literal, meant): &End| {
                    let in_time = meant.and_then(|(clock, nanos)| Some(time(clock)?.cmp(&nanos)));
                    in_time.or_else(|| match literal {
                        Literal::Decimal(decimal, _) => Some(Decimal::parse(digits)?.cmp(decimal)),
                        Literal::Plain(Value::Text(end)) => Some(text?.cmp(end)),
                        Literal::Plain(end) if Tag::of(end) == Tag::of(value) => {
                            Some(self.slot.term(value).cmp(&self.slot.term(end)))
                        }
                        Literal::Plain(_) | Literal::Time(..) => None,
                    })
                };
                [(low, Ordering::Greater), (high, Ordering::Less)].into_iter().all(
                    |(bound, inside)| match bound {
                        Bound::Included(end) => {
                            order(end).is_some_and(|order| order != inside.reverse())
                        }
                        Bound::Excluded(end) => order(end) == Some(inside),
                        Bound::Unbounded => true,
                    },
                )
            }
        }
    }
}

impl End {
    fn of(Scalar(literal): &Scalar) -> Self {
        let meant = match literal {
            Literal::Time(clock, nanos) => Some((*clock, *nanos)),
            Literal::Plain(Value::Text(text)) => Clock::implied_by(text),
            _ => None,
        };
        Self(literal.clone(), meant)
    }
}

fn end<T>(bound: &Bound<T>) -> Option<&T> {
    match bound {
        Bound::Included(end) | Bound::Excluded(end) => Some(end),
        Bound::Unbounded => None,
    }
}

/// The sure and the doubtful terms between two ends that have `tag`.
fn between(slot: Slot, tag: Tag, low: &Bound<End>, high: &Bound<End>) -> (Vec<Terms>, Vec<Terms>) {
    let mut doubtful = Vec::from_iter((tag == Tag::Text).then(|| slot.all(Tag::LongText)));
    let mut cut = |End(literal, meant): &End, is_after: bool| {
        // Away from the end itself, the order of the bytes is that of the times.
        doubtful.extend(
            meant.iter().flat_map(|&(clock, it)| spellings(slot, clock, Some(it), Some(it))),
        );
        match literal {
            Literal::Plain(value) if is_after => after(&slot.term(value)),
            Literal::Plain(value) => slot.term(value),
            Literal::Decimal(_, nearest) => {
                doubtful.push(slot.rounding_to(*nearest));
                slot.rounding_to(*nearest).start
            }
            Literal::Time(..) => unreachable!("the ends are of one kind"),
        }
    };
    let start =
        end(low).map_or(slot.all(tag).start, |it| cut(it, matches!(low, Bound::Excluded(_))));
    let stop =
        end(high).map_or(slot.all(tag).end, |it| cut(it, matches!(high, Bound::Included(_))));
    let doubtful = coalesced(doubtful);
    (without(&[start..stop], &doubtful), doubtful)
}

fn spellings(
    slot: Slot,
    clock: Clock,
    low: Option<i128>,
    high: Option<i128>,
) -> impl Iterator<Item = Terms> {
    let term = move |text: String| slot.term(&Value::Text(text.into()));
    clock.spellings(low, high).into_iter().map(move |texts| term(texts.start)..term(texts.end))
}
