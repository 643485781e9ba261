//! The engine's values as JSON. Integer keys and metadata keep every digit.

use std::borrow::Cow;

use kithdb::{Hit, Key, Metadata, Record};
use serde::ser::Error;
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use crate::phrases::printable;

/// `value` on one line that is safe to show on a terminal.
pub fn line(value: &impl Serialize) -> serde_json::Result<String> {
    let line = serde_json::to_string(value)?;
    Ok(match printable(&line) {
        Cow::Owned(escaped) => escaped,
        Cow::Borrowed(_) => line,
    })
}

pub struct JsonKey<'a>(pub &'a Key);

impl Serialize for JsonKey<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Key::Int(key) => serializer.serialize_u64(*key),
            Key::Str(key) => serializer.serialize_str(key),
        }
    }
}

pub struct JsonMetadata<'a>(pub &'a Metadata);

impl Serialize for JsonMetadata<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let text: &RawValue = serde_json::from_str(self.0.as_json()).map_err(S::Error::custom)?;
        text.serialize(serializer)
    }
}

#[derive(Serialize)]
pub struct JsonRecord<'a> {
    pub key: JsonKey<'a>,
    pub vector: &'a [f32],
    pub metadata: Option<JsonMetadata<'a>>,
}

impl<'a> From<&'a Record> for JsonRecord<'a> {
    fn from(Record { key, vector, metadata, .. }: &'a Record) -> Self {
        Self { key: JsonKey(key), vector, metadata: metadata.as_ref().map(JsonMetadata) }
    }
}

#[derive(Serialize)]
pub struct JsonHit<'a> {
    pub key: JsonKey<'a>,
    pub distance: f64,
    pub metadata: Option<JsonMetadata<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<&'a RawValue>,
}

impl<'a> From<&'a Hit> for JsonHit<'a> {
    fn from(Hit { key, distance, metadata, group, .. }: &'a Hit) -> Self {
        let metadata = metadata.as_ref().map(JsonMetadata);
        Self {
            key: JsonKey(key),
            distance: *distance,
            metadata,
            group: group.as_ref().and_then(|json| serde_json::from_str(json).ok()),
        }
    }
}
