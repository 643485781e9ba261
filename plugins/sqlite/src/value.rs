//! SQL's values as the table stores them, and as the index does.

use std::fmt::Write;

use kithdb::{Dtype, Key, Scalar, Schema, replica};
use rusqlite::types::ValueRef;

/// The engine orders text that looks like a time by that time, and SQLite by its bytes. Behind this
/// mark no text looks like one.
const TEXT_MARK: char = '\'';

/// The type of a column that is not the vector. Any of them may be null.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Integer,
    Real,
    Boolean,
    Text,
    Blob,
}

impl Type {
    pub fn named(name: &str) -> Result<Self, String> {
        Ok(match name {
            "integer" | "int" | "int64" | "bigint" => Self::Integer,
            "float" | "real" | "double" | "float64" | "f64" => Self::Real,
            "boolean" | "bool" => Self::Boolean,
            "text" => Self::Text,
            "blob" => Self::Blob,
            _ => {
                return Err(format!(
                    "there is no type {name}; use text, integer, float, boolean or blob"
                ));
            }
        })
    }

    pub fn sql(self) -> &'static str {
        match self {
            Self::Integer | Self::Boolean => "INTEGER",
            Self::Real => "REAL",
            Self::Text => "TEXT",
            Self::Blob => "BLOB",
        }
    }

    /// What is stored for `value`. As in a STRICT table, it is converted where that loses nothing.
    pub fn admit(self, value: ValueRef<'_>) -> Result<ValueRef<'_>, String> {
        let admitted = match (self, value) {
            (_, ValueRef::Null) | (Self::Blob, ValueRef::Blob(_)) => Some(value),
            (Self::Text, ValueRef::Text(text)) if str::from_utf8(text).is_err() => {
                return Err(
                    "the text is not valid UTF-8; convert it, or use a blob column".to_owned()
                );
            }
            // The shadow table's affinity turns a number into text.
            (Self::Text, ValueRef::Text(_) | ValueRef::Integer(_) | ValueRef::Real(_)) => {
                Some(value)
            }
            (Self::Integer, _) => whole(value).map(ValueRef::Integer),
            (Self::Boolean, _) => {
                whole(value).filter(|it| matches!(it, 0 | 1)).map(ValueRef::Integer)
            }
            (Self::Real, _) => number(value),
            _ => None,
        };
        admitted.ok_or_else(|| {
            let expected = match self {
                Self::Integer => "an integer",
                Self::Real => "a number",
                Self::Boolean => "0 or 1",
                Self::Text => "text",
                Self::Blob => "a blob",
            };
            format!("expected {expected}, not {}", describe(value))
        })
    }

    /// What the index compares such a column with, unless SQLite would convert `value` first.
    pub fn scalar(self, value: ValueRef<'_>) -> Option<Scalar> {
        match (self, value) {
            (Self::Text, ValueRef::Text(text)) => {
                Some(format!("{TEXT_MARK}{}", str::from_utf8(text).ok()?).into())
            }
            (Self::Text | Self::Blob, _) => None,
            (_, ValueRef::Integer(number)) => Some(number.into()),
            // Larger ones are compared by their digits, which are not all of their value.
            (_, ValueRef::Real(number)) if number.abs() < i64::MAX as f64 => Some(number.into()),
            _ => None,
        }
    }
}

/// `value` as an integer, if it is exactly one.
pub fn whole(value: ValueRef<'_>) -> Option<i64> {
    match number(value)? {
        ValueRef::Integer(number) => Some(number),
        ValueRef::Real(number) if number.fract() == 0.0 && number.abs() < i64::MAX as f64 => {
            Some(number as i64)
        }
        _ => None,
    }
}

/// `value` as a float, if it is a number.
pub fn real(value: ValueRef<'_>) -> Option<f64> {
    match number(value)? {
        ValueRef::Integer(number) => Some(number as f64),
        other => other.as_f64().ok(),
    }
}

fn number(value: ValueRef<'_>) -> Option<ValueRef<'static>> {
    match value {
        ValueRef::Integer(number) => Some(ValueRef::Integer(number)),
        ValueRef::Real(number) => Some(ValueRef::Real(number)),
        ValueRef::Text(text) => {
            let text = str::from_utf8(text).ok()?.trim_ascii();
            let float = || text.parse().ok().filter(|it: &f64| it.is_finite()).map(ValueRef::Real);
            text.parse().ok().map(ValueRef::Integer).or_else(float)
        }
        ValueRef::Null | ValueRef::Blob(_) => None,
    }
}

/// For a message.
pub fn describe(value: ValueRef<'_>) -> String {
    match value {
        ValueRef::Null => "NULL".to_owned(),
        ValueRef::Integer(number) => number.to_string(),
        ValueRef::Real(number) => format!("{number:?}"),
        ValueRef::Text(text) => {
            format!("{:?}", String::from_iter(String::from_utf8_lossy(text).chars().take(40)))
        }
        ValueRef::Blob(bytes) => format!("a blob of {} bytes", bytes.len()),
    }
}

/// The numbers of a vector that is given as a blob of `f32`, or as JSON.
pub fn floats(value: ValueRef<'_>) -> Result<Vec<f32>, String> {
    match value {
        ValueRef::Blob(bytes) if bytes.len() % 4 == 0 => {
            Ok(bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
        }
        ValueRef::Text(json) => serde_json::from_slice(json)
            .map_err(|error| format!("the text is no JSON array of numbers ({error})")),
        _ => Err(format!(
            "a vector is a blob of 4-byte floats or a JSON array, not {}",
            describe(value)
        )),
    }
}

/// The element type of a vector column.
pub fn element_type(name: &str) -> Result<Dtype, String> {
    Ok(match name {
        "float" | "float32" | "f32" => Dtype::F32,
        "int8" | "i8" => Dtype::I8,
        "uint8" | "u8" => Dtype::U8,
        "bit" => Dtype::Bit,
        _ => return Err(format!("there are no vectors of {name}; use float, int8, uint8 or bit")),
    })
}

/// A vector that can be stored under `schema`, as it is stored.
pub fn packed(schema: &Schema, value: ValueRef<'_>) -> Result<Vec<u8>, String> {
    let vector = vector(schema, value)?;
    replica::check_elements(schema, &vector).map(|()| schema.pack(&vector))
}

/// A query that suits `schema`. A blob may also have the schema's own element type.
pub fn vector(schema: &Schema, value: ValueRef<'_>) -> Result<Vec<f32>, String> {
    let vector = match value {
        ValueRef::Blob(bytes) if schema.dtype != Dtype::F32 && bytes.len() != 4 * schema.dim => {
            schema.unpack(bytes).map_err(|problem| problem.to_string())?
        }
        _ => floats(value)?,
    };
    replica::check_vector(schema, &vector).map_err(|problem| {
        let problem = problem.replace("the store", "the table");
        match value {
            ValueRef::Blob(_) if vector.len() == 2 * schema.dim => {
                format!("{problem}; pass float32, not float64")
            }
            _ => problem,
        }
    })?;
    Ok(vector)
}

/// The metadata that the index has for these columns. A null is left out.
pub fn metadata<'a>(
    columns: impl Iterator<Item = (&'a str, ValueRef<'a>)>,
) -> Result<Option<Box<str>>, String> {
    let mut json = String::new();
    for (name, value) in columns.filter(|(_, value)| *value != ValueRef::Null) {
        let (opening, name) =
            (if json.is_empty() { '{' } else { ',' }, serde_json::Value::from(name));
        let value = match value {
            ValueRef::Integer(number) => number.to_string(),
            ValueRef::Real(number) if number.is_infinite() => format!("{}e999", number.signum()),
            ValueRef::Real(number) => format!("{number:?}"),
            _ => {
                let text = value
                    .as_str()
                    .map_err(|_| format!("{name} is neither a number nor valid text"))?;
                serde_json::Value::from(format!("{TEXT_MARK}{text}")).to_string()
            }
        };
        let _ = write!(json, "{opening}{name}:{value}");
    }
    if json.len() >= kithdb::limits::METADATA_BYTES {
        return Err(too_long());
    }
    Ok((!json.is_empty()).then(|| (json + "}").into()))
}

pub fn too_long() -> String {
    "the columns that can be filtered by take more than 1 MB; declare a long one as +name"
        .to_owned()
}

/// Keys have the order of their rowids, so that ties are by rowid.
pub fn key_of(rowid: i64) -> Key {
    Key::Int(rowid.cast_unsigned() ^ 1 << 63)
}

pub fn rowid_of(key: &Key) -> i64 {
    (key.as_int().expect("the index has integer keys") ^ 1 << 63).cast_signed()
}
