//! Terms: a field with a value, as bytes that sort as the values do. `SPEC.md` gives the encoding.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use kithdb_formats::KeyRef;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::Scalar;
use super::scalar::Value;

/// The terms from `start` up to, and not including, `end`.
pub(crate) type Terms = Range<Vec<u8>>;

/// Follows the field in a term. An array's elements have tags of their own, above these.
#[derive(Clone, Copy)]
enum Tag {
    Bool = 1,
    Number = 2,
    Text = 3,
    /// An array or an object.
    Compound = 4,
}

const ELEMENT: u8 = 4;

/// A field, as a hash of its path: terms stay short however long and deep the names are.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct FieldId([u8; 16]);

impl FieldId {
    pub fn child(self, name: &str) -> Self {
        let hash = Sha256::new().chain_update(self.0).chain_update(name).finalize();
        Self(std::array::from_fn(|at| hash[at]))
    }

    /// The term of this field having `value`, or with `element`, being an array that holds it.
    pub fn term(self, value: &Value<'_>, element: bool) -> Vec<u8> {
        let mut term = Vec::new();
        self.encode(value, element, &mut term);
        term
    }

    /// The terms of this field having any value of the same type as `value`.
    pub fn same_type(self, value: &Value<'_>) -> Terms {
        self.tagged(tag(value) as u8)..self.tagged(tag(value) as u8 + 1)
    }

    /// The terms of this field having any value but null.
    pub fn present(self) -> Terms {
        self.tagged(Tag::Bool as u8)..self.tagged(Tag::Compound as u8 + 1)
    }

    fn tagged(self, tag: u8) -> Vec<u8> {
        [&self.0[..], &[tag]].concat()
    }

    fn encode(self, value: &Value<'_>, element: bool, term: &mut Vec<u8>) {
        term.clear();
        term.extend(self.0);
        term.push(tag(value) as u8 + if element { ELEMENT } else { 0 });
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
}

fn tag(value: &Value<'_>) -> Tag {
    match value {
        Value::Bool(_) => Tag::Bool,
        Value::Int(_) | Value::Float(_) => Tag::Number,
        Value::Text(_) => Tag::Text,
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

/// Writes the term of a record's key, which stands where the metadata's root would.
pub(crate) fn of_key(key: KeyRef<'_>, term: &mut Vec<u8>) {
    let value = match key {
        KeyRef::Int(key) => Value::Int(key.into()),
        KeyRef::Str(key) => Value::Text(key.into()),
    };
    FieldId::default().encode(&value, false, term);
}

/// Gives `visit` each term of a JSON object. It fails for half a surrogate pair in a string, which
/// is valid JSON but no text.
pub(crate) fn of_metadata(json: &str, visit: &mut impl FnMut(&[u8])) -> serde_json::Result<()> {
    of_object(FieldId::default(), json, &mut Vec::new(), visit)
}

fn of_object(
    parent: FieldId,
    json: &str,
    term: &mut Vec<u8>,
    visit: &mut impl FnMut(&[u8]),
) -> serde_json::Result<()> {
    // Of a name that comes twice, the last counts.
    for (name, raw) in serde_json::from_str::<BTreeMap<String, &RawValue>>(json)? {
        let (field, json) = (parent.child(&name), raw.get());
        if let Some(value) = scalar(json)? {
            field.encode(&value, false, term);
            visit(term);
        } else if json.starts_with('{') {
            visit(&field.tagged(Tag::Compound as u8));
            of_object(field, json, term, visit)?;
        } else if json.starts_with('[') {
            visit(&field.tagged(Tag::Compound as u8));
            for element in serde_json::from_str::<Vec<&RawValue>>(json)? {
                if let Some(value) = scalar(element.get())? {
                    field.encode(&value, true, term);
                    visit(term);
                }
            }
        }
    }
    Ok(())
}

fn scalar(json: &str) -> serde_json::Result<Option<Value<'_>>> {
    Ok(match json.as_bytes().first() {
        Some(b'"') if json.contains('\\') => {
            Some(Value::Text(Cow::Owned(serde_json::from_str(json)?)))
        }
        Some(b'"') => Some(Value::Text(json.trim_matches('"').into())),
        Some(b't' | b'f') => Some(Value::Bool(json == "true")),
        Some(b'-' | b'0'..=b'9') => Scalar::number(json).map(|scalar| scalar.0),
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_order_exactly_across_integers_and_floats() {
        let term = |text| FieldId::default().term(&Scalar::number(text).unwrap().0, false);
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
        for (a, b) in
            [("-0.0", "0"), ("2020", "2.02e3"), ("9007199254740992", "9007199254740992.0")]
        {
            assert_eq!(term(a), term(b));
        }
    }
}
