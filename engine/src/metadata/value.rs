//! The values in metadata that filters can compare.

use std::borrow::Cow;
use std::fmt;

use kithdb_formats::KeyRef;

/// A stored value, as its term has it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value<'a> {
    Bool(bool),
    /// Fits `i64` or `u64`.
    Int(i128),
    Float(f64),
    Text(Cow<'a, str>),
}

impl<'a> Value<'a> {
    /// Reads a number: exactly if it is a 64-bit integer, or else as the nearest `f64`.
    pub fn number(text: &str) -> Option<Self> {
        let whole =
            text.parse::<i64>().map(i128::from).or_else(|_| text.parse::<u64>().map(i128::from));
        whole.ok().map(Self::Int).or_else(|| text.parse().ok().map(Self::Float))
    }

    /// The value of valid `json`, unless that is null, an array or an object. It fails for half a
    /// surrogate pair in a string, which is valid JSON but no text.
    pub fn of_json(json: &'a str) -> serde_json::Result<Option<Self>> {
        Ok(match json.as_bytes().first() {
            Some(b'"') if json.contains('\\') => {
                Some(Self::Text(Cow::Owned(serde_json::from_str(json)?)))
            }
            Some(b'"') => Some(Self::Text(json.trim_matches('"').into())),
            Some(b't' | b'f') => Some(Self::Bool(json == "true")),
            Some(b'-' | b'0'..=b'9') => Self::number(json),
            _ => None,
        })
    }

    pub fn of_key(key: KeyRef<'a>) -> Self {
        match key {
            KeyRef::Int(key) => Self::Int(key.into()),
            KeyRef::Str(key) => Self::Text(key.into()),
        }
    }

    /// Whether its term tells it from every other value. That of a 128-bit number does not.
    pub fn is_told_by_term(&self) -> bool {
        !matches!(self, Self::Float(x) if x.abs() >= i64::MAX as f64)
    }

    pub fn to_json(&self) -> String {
        match self {
            Self::Bool(value) => value.to_string(),
            Self::Int(value) => value.to_string(),
            Self::Float(value) if value.is_infinite() => format!("{}e999", value.signum()),
            Self::Float(value) => format!("{value:?}"),
            Self::Text(text) => serde_json::Value::from(&**text).to_string(),
        }
    }
}

/// As a filter's text has it, for advice.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => write!(f, "'{}'", text.replace('\'', "''")),
            other => f.write_str(&other.to_json()),
        }
    }
}
