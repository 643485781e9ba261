//! Terms: a field with a value, as bytes that sort as the values do. `SPEC.md` gives the encoding.

use std::collections::BTreeMap;
use std::ops::Range;

use kithdb_formats::columns::Columns;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::Value;

/// The terms from `start` up to, and not including, `end`.
pub(crate) type Terms = Range<Vec<u8>>;

/// Follows the field in a term.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Tag {
    Bool = 1,
    Number = 2,
    Text = 3,
    /// An array or an object.
    Compound = 4,
    /// A text that only its hash stands for.
    LongText = 8,
}

/// Added to the tag for the elements of an array.
const ELEMENT: u8 = 4;
/// Names, paths and addresses are shorter, and so can be compared without reading a record.
const MOST_SHORT_BYTES: usize = 256;
const HASH_BYTES: usize = 16;

/// A field, as a hash of its path: terms stay short however long and deep the names are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct FieldId([u8; HASH_BYTES]);

/// Where a value stands: as that of a field, or among the elements of its array.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Slot {
    pub field: FieldId,
    pub is_element: bool,
}

/// A value in a record's metadata that gives a term.
pub(crate) struct Leaf<'a> {
    pub slot: Slot,
    /// `None` for an array or an object.
    pub value: Option<Value<'a>>,
    pub json: &'a str,
    /// Whether an array encloses its field.
    pub is_in_array: bool,
}

impl FieldId {
    pub fn child(self, name: &str) -> Self {
        let hash = Sha256::new().chain_update(self.0).chain_update(name).finalize();
        Self(std::array::from_fn(|at| hash[at]))
    }

    /// The terms of this field having any value but null. Outside arrays a row has at most one.
    pub fn present(self) -> [Terms; 2] {
        let slot = Slot { field: self, is_element: false };
        [slot.all(Tag::Bool).start..slot.all(Tag::Compound).end, slot.all(Tag::LongText)]
    }
}

impl Slot {
    pub fn term(self, value: &Value<'_>) -> Vec<u8> {
        let mut term = Vec::new();
        self.encode(value, &mut term);
        term
    }

    /// The term that `value` has where long texts are hashed, if it is one.
    pub fn hashed_term(self, value: &Value<'_>) -> Option<Vec<u8>> {
        let Value::Text(text) = value else { return None };
        let hashed = || {
            [&self.all(Tag::LongText).start, &Sha256::digest(text.as_bytes())[..HASH_BYTES]]
                .concat()
        };
        (text.len() > MOST_SHORT_BYTES).then(hashed)
    }

    /// The terms of all values that have `tag`.
    pub fn all(self, tag: Tag) -> Terms {
        let [start, end] =
            [0, 1].map(|past| [&self.field.0[..], &[self.byte(tag) + past]].concat());
        start..end
    }

    /// The terms of the numbers whose nearest `f64` is this one.
    pub fn rounding_to(self, nearest: f64) -> Terms {
        let mut term = self.term(&Value::Float(nearest));
        term.truncate(term.len() - size_of::<i16>());
        starting_with(term)
    }

    fn byte(self, tag: Tag) -> u8 {
        tag as u8 + if self.is_element { ELEMENT } else { 0 }
    }

    pub fn encode(self, value: &Value<'_>, term: &mut Vec<u8>) {
        term.clear();
        term.extend(self.field.0);
        term.push(self.byte(Tag::of(value)));
        match *value {
            Value::Bool(value) => term.push(value.into()),
            Value::Text(ref text) => term.extend(text.as_bytes()),
            // The nearest `f64` and what is left over order 64-bit integers and floats together.
            Value::Int(value) => {
                encode_number(value as f64, (value - value as f64 as i128) as i16, term)
            }
            Value::Float(value) => encode_number(value, 0, term),
        }
    }

    /// The value of one of this slot's terms, unless it is hashed or malformed.
    pub fn decode(self, term: &[u8]) -> Option<Value<'_>> {
        let (&tag, bytes) = term.get(HASH_BYTES..)?.split_first()?;
        if tag == self.byte(Tag::Text) {
            return Some(Value::Text(str::from_utf8(bytes).ok()?.into()));
        } else if tag == self.byte(Tag::Bool) {
            return Some(Value::Bool(bytes == [1]));
        }
        let (bits, remainder) =
            bytes.split_first_chunk().filter(|_| tag == self.byte(Tag::Number))?;
        let (bits, remainder) =
            (u64::from_be_bytes(*bits), i16::from_be_bytes(remainder.try_into().ok()?));
        let nearest = f64::from_bits(if bits >> 63 == 1 { bits ^ 1 << 63 } else { !bits });
        let whole = (nearest as i128).saturating_add((remainder ^ i16::MIN).into());
        let is_whole =
            nearest.fract() == 0.0 && (i64::MIN.into()..=u64::MAX.into()).contains(&whole);
        (!nearest.is_nan()).then_some(if is_whole {
            Value::Int(whole)
        } else {
            Value::Float(nearest)
        })
    }
}

impl Tag {
    pub fn of(value: &Value<'_>) -> Self {
        match value {
            Value::Bool(_) => Self::Bool,
            Value::Int(_) | Value::Float(_) => Self::Number,
            Value::Text(_) => Self::Text,
        }
    }
}

impl Leaf<'_> {
    pub fn encode(&self, hashes_long_texts: bool, term: &mut Vec<u8>) {
        match &self.value {
            None => *term = self.slot.all(Tag::Compound).start,
            Some(value) => {
                match hashes_long_texts.then(|| self.slot.hashed_term(value)).flatten() {
                    Some(hashed) => *term = hashed,
                    None => self.slot.encode(value, term),
                }
            }
        }
    }
}

fn encode_number(nearest: f64, remainder: i16, term: &mut Vec<u8>) {
    // Adding zero turns -0 into 0.
    let bits = (nearest + 0.0).to_bits();
    term.extend(if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }.to_be_bytes());
    term.extend((remainder ^ i16::MIN).to_be_bytes());
}

/// The least term above `term`.
pub(crate) fn after(term: &[u8]) -> Vec<u8> {
    [term, &[0]].concat()
}

/// The terms that begin with `prefix`. No text has the byte 255, and no remainder starts with it.
pub(crate) fn starting_with(prefix: Vec<u8>) -> Terms {
    let end = [&prefix[..], &[u8::MAX]].concat();
    prefix..end
}

/// Whether `term` is in one of `ranges`, which are ascending and disjoint.
pub(crate) fn covers(ranges: &[Terms], term: &[u8]) -> bool {
    let next = ranges.partition_point(|range| *range.end <= *term);
    ranges.get(next).is_some_and(|range| *range.start <= *term)
}

/// The same terms, in ranges that are ascending, disjoint and not empty.
pub(crate) fn coalesced(mut ranges: Vec<Terms>) -> Vec<Terms> {
    ranges.retain(|range| range.start < range.end);
    ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches && next.end > kept.end {
            kept.end = std::mem::take(&mut next.end);
        }
        touches
    });
    ranges
}

/// The terms of `ranges` that are in none of `holes`. Both are ascending and disjoint.
pub(crate) fn without(ranges: &[Terms], holes: &[Terms]) -> Vec<Terms> {
    let mut left = Vec::new();
    for range in ranges {
        let mut start = &range.start;
        for hole in &holes[holes.partition_point(|hole| hole.end <= range.start)..] {
            if hole.start >= range.end {
                break;
            }
            left.push(start.clone()..hole.start.clone());
            start = &hole.end;
        }
        left.push(start.clone()..range.end.clone());
    }
    left.retain(|range| range.start < range.end);
    left
}

/// The places of `ranges` among the terms of `columns`.
pub(crate) fn find(
    columns: &Columns,
    ranges: &[Terms],
) -> kithdb_formats::Result<Vec<Range<usize>>> {
    ranges.iter().map(|range| columns.find(&range.start..&range.end)).collect()
}

/// Gives `visit` each leaf of a JSON object. It fails as [`Value::of_json`] does.
pub(crate) fn each_leaf<'a>(
    json: &'a str,
    visit: &mut impl FnMut(Leaf<'a>),
) -> serde_json::Result<()> {
    of_object(FieldId::default(), json, false, visit)
}

fn of_object<'a>(
    parent: FieldId,
    json: &'a str,
    is_in_array: bool,
    visit: &mut impl FnMut(Leaf<'a>),
) -> serde_json::Result<()> {
    // Of a name that comes twice, the last counts.
    for (name, raw) in serde_json::from_str::<BTreeMap<String, &RawValue>>(json)? {
        let (field, json) = (parent.child(&name), raw.get());
        if json != "null" {
            visit(Leaf {
                slot: Slot { field, is_element: false },
                value: Value::of_json(json)?,
                json,
                is_in_array,
            });
        }
        if json.starts_with('{') {
            of_object(field, json, is_in_array, visit)?;
        } else if json.starts_with('[') {
            for json in serde_json::from_str::<Vec<&RawValue>>(json)?.into_iter().map(RawValue::get)
            {
                if let value @ Some(_) = Value::of_json(json)? {
                    visit(Leaf {
                        slot: Slot { field, is_element: true },
                        value,
                        json,
                        is_in_array,
                    });
                } else if json.starts_with('{') {
                    // Release 0.1 did not look in here, and so has stored text that cannot be read.
                    let _ = of_object(field, json, true, visit);
                }
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_order_exactly_across_integers_and_floats() {
        let term = |text| Slot::default().term(&Value::number(text).unwrap());
        let ascending = [
            "-1e999",
            "-1e19",
            "-9223372036854775808",
            "-9223372036854775807",
            "-1.5",
            "-1",
            "-5e-324",
            "0",
            "0.1",
            "9007199254740992",
            "9007199254740993",
            "9007199254740994.0",
            "18446744073709551614",
            "18446744073709551615",
            "18446744073709551616",
            "1e300",
        ];
        assert!(ascending.map(term).is_sorted_by(|a, b| a < b));
        for term in ascending.map(term) {
            assert_eq!(Slot::default().term(&Slot::default().decode(&term).unwrap()), term);
        }
        for (a, b) in
            [("-0.0", "0"), ("2020", "2.02e3"), ("9007199254740992", "9007199254740992.0")]
        {
            assert_eq!(term(a), term(b));
        }
    }
}
