//! A record's metadata, as JSON text.

pub(crate) mod members;
pub(crate) mod terms;
mod value;

use std::fmt;
use std::str::FromStr;

use kithdb_formats::records::Records;
use kithdb_formats::{FormatError, limits};
use serde::de::IgnoredAny;

pub(crate) use self::value::Value;
use crate::{Error, Result};

/// A record's metadata: a JSON object of at most 1 MiB, nested at most 64 deep.
///
/// It is kept as text, so numbers keep every digit and fields keep their order.
///
/// ```
/// # use kithdb::Metadata;
/// let metadata: Metadata = r#"{ "id": 18446744073709551615, "a": 1.10 }"#.parse()?;
/// assert_eq!(metadata.as_json(), r#"{"id":18446744073709551615,"a":1.10}"#);
/// # Ok::<_, kithdb::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Metadata(Box<str>);

impl Metadata {
    /// The JSON text, on one line and with no spare white space.
    pub fn as_json(&self) -> &str {
        &self.0
    }

    /// The JSON as a tree. It fails for text that a `Value` cannot hold, such as `1e999`.
    pub fn to_value(&self) -> Result<serde_json::Value> {
        serde_json::from_str(&self.0).map_err(|error| {
            Error::InvalidArgument(format!(
                "the metadata does not fit a serde_json::Value: {error}"
            ))
        })
    }

    pub(crate) fn into_text(self) -> Box<str> {
        self.0
    }

    /// The metadata of a stored row. Its checksum does not prove that it is JSON.
    pub(crate) fn of_row(records: &Records, row: u32) -> Result<Option<Self>, FormatError> {
        let metadata = records.metadata(row)?.map(|text| Self::checked(&text)).transpose();
        metadata.map_err(|problem| records.corrupt_metadata(row, &problem))
    }

    pub(crate) fn already_checked(text: Box<str>) -> Self {
        Self(text)
    }

    /// Takes text that may be anything, and says what is wrong with it if it is not metadata.
    pub(crate) fn checked(text: &str) -> Result<Self, String> {
        let (compact, depth) = compact(text);
        if depth > limits::NESTING {
            return Err(format!(
                "the metadata is nested {depth} deep; the limit is {}",
                limits::NESTING
            ));
        }
        if compact.len() > limits::METADATA_BYTES {
            let (bytes, limit) = (compact.len(), limits::METADATA_BYTES);
            return Err(format!("the metadata has {bytes} bytes; the limit is {limit} (1 MiB)"));
        }
        serde_json::from_str::<IgnoredAny>(text)
            .map_err(|error| format!("the metadata is not valid JSON: {error}"))?;
        if !compact.starts_with('{') {
            return Err("the metadata must be a JSON object, such as {\"value\": ...}".to_owned());
        }
        if compact.contains("\\ud") || compact.contains("\\uD") {
            terms::each_leaf(&compact, &mut |_| {}).map_err(|_| {
                "the metadata has half of a surrogate pair, which is no text".to_owned()
            })?;
        }
        Ok(Self(compact.into()))
    }
}

/// `json` without the white space between its tokens, and its deepest nesting.
fn compact(json: &str) -> (String, usize) {
    let (mut in_string, mut escaped, mut depth, mut deepest) = (false, false, 0usize, 0);
    let mut text = json.to_owned();
    text.retain(|character| {
        match (in_string, character) {
            (true, _) if escaped => escaped = false,
            (true, '\\') => escaped = true,
            (_, '"') => in_string = !in_string,
            (false, '{' | '[') => depth += 1,
            (false, '}' | ']') => depth = depth.saturating_sub(1),
            (false, ' ' | '\t' | '\n' | '\r') => return false,
            _ => {}
        }
        deepest = deepest.max(depth);
        true
    });
    (text, deepest)
}

impl FromStr for Metadata {
    type Err = Error;

    fn from_str(json: &str) -> Result<Self> {
        Self::checked(json).map_err(Error::InvalidArgument)
    }
}

/// The limits are checked when the record is committed.
impl From<serde_json::Value> for Metadata {
    fn from(value: serde_json::Value) -> Self {
        Self(value.to_string().into())
    }
}

impl fmt::Display for Metadata {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_are_left_as_they_are() {
        let metadata = Metadata::checked("\n{ \"a b\" :\t[\"\\\\\", \" \\\" ]{ \"] }").unwrap();
        assert_eq!(metadata.as_json(), r#"{"a b":["\\"," \" ]{ "]}"#);
    }

    #[test]
    fn each_limit_is_exact_and_named() {
        let nested =
            |depth: usize| format!("{{\"a\":{}{}}}", "[".repeat(depth - 1), "]".repeat(depth - 1));
        let sized = |bytes: usize| format!("{{\"a\":\"{}\"}}", "x".repeat(bytes - 8));
        assert!(
            Metadata::checked(&nested(64)).is_ok() && Metadata::checked(&sized(1 << 20)).is_ok()
        );
        for (text, expected) in [
            (nested(65), "nested 65 deep"),
            (nested(200_000), "nested 200000 deep"),
            (sized((1 << 20) + 1), "1 MiB"),
            (r#"{"a":"\ud83d"}"#.to_owned(), "surrogate"),
            ("[1]".to_owned(), "JSON object"),
            ("{\"a\": 1 2}".to_owned(), "not valid JSON"),
            ("{\"a\": NaN}".to_owned(), "not valid JSON"),
        ] {
            assert!(Metadata::checked(&text).unwrap_err().contains(expected), "{expected}");
        }
    }
}
