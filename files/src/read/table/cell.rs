//! One value of a table, in any format.

use std::borrow::Cow;

use anyhow::{Context, Result, bail};
use arrow_array::ArrayRef;
use serde_json::json;

use crate::phrases::shortened;
use crate::read::columnar::values;
use crate::read::numbers::{self, Decimal};
use crate::read::packed::narrow;

pub enum Cell {
    Null,
    /// From CSV, where only the look of a column tells numbers from text.
    Untyped(String, Decimal),
    Text(String),
    /// Valid JSON, kept as text so that numbers keep every digit.
    Json(String),
    F32(f32),
    F64(f64),
    Vector(Vec<f32>),
    /// An Arrow array of numbers.
    Numbers(ArrayRef),
}

impl Cell {
    pub fn from_json(json: &str) -> Self {
        match json.as_bytes() {
            b"null" => Self::Null,
            [b'"', ..] => {
                serde_json::from_str(json).map_or_else(|_| Self::Json(json.into()), Self::Text)
            }
            _ => Self::Json(json.into()),
        }
    }

    /// Roughly the memory that it holds.
    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Untyped(text, _) | Self::Text(text) | Self::Json(text) => text.len(),
                Self::Vector(vector) => size_of_val(&vector[..]),
                Self::Numbers(numbers) => 8 * numbers.len(),
                Self::Null | Self::F32(_) | Self::F64(_) => 0,
            }
    }

    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Untyped(text, _) | Self::Text(text) | Self::Json(text) => Some(text),
            _ => None,
        }
    }

    /// The number as Rust would write it, if this is one.
    pub fn number(&self) -> Option<Cow<'_, str>> {
        match self {
            Self::Untyped(text, decimal) => decimal.number(text),
            Self::Json(json) => Decimal::Point.number(json),
            Self::F32(number) => Some(format!("{number:?}").into()),
            Self::F64(number) => Some(format!("{number:?}").into()),
            _ => None,
        }
    }

    /// The value as one dimension of a vector.
    pub fn element(&self) -> Result<f32> {
        let plain = match self {
            Self::F32(number) => return Ok(*number),
            Self::F64(number) => return Ok(narrow(*number)),
            Self::Null => bail!("a value is missing"),
            Self::Untyped(text, decimal) => decimal.plain(text),
            _ => self.text().map(Cow::from),
        };
        let shown = || shortened(self.text().unwrap_or("a list"), 40);
        (plain.and_then(|it| it.parse().ok()))
            .with_context(|| format!("{:?} is not a number", shown()))
    }

    /// The value as a whole vector.
    pub fn vector(&self) -> Result<Vec<f32>> {
        match self {
            Self::Null => bail!("the vector is null or missing; drop such rows first"),
            Self::Vector(vector) => Ok(vector.clone()),
            Self::Numbers(numbers) => values::floats(numbers),
            Self::Untyped(text, _) | Self::Text(text) => numbers::sparse(text)
                .or_else(|| numbers::base64(text))
                .unwrap_or_else(|| numbers::vector(text)),
            Self::Json(json) if json.starts_with('"') => bail!(numbers::BYTES),
            Self::Json(json) if json.starts_with('{') && is_sparse(json) => bail!(numbers::SPARSE),
            Self::Json(json) if json.starts_with('{') => {
                bail!(
                    "it is an object; name the field in it, as in --vector-column embedding.values"
                )
            }
            Self::Json(json) => numbers::vector(json),
            Self::F32(_) | Self::F64(_) => Ok(vec![self.element()?]),
        }
    }

    /// The value as a vector, if it is a string of bits.
    pub fn bits(&self) -> Option<Vec<f32>> {
        let (Self::Untyped(text, _) | Self::Text(text)) = self else { return None };
        numbers::bits(text)
    }

    /// Whether it is meant as a vector. A column whose name says so needs less proof.
    pub fn looks_like_a_vector(&self, is_named_so: bool) -> bool {
        match self {
            Self::Vector(_) | Self::Numbers(_) => true,
            Self::Json(json) => {
                json.starts_with('[') && !json.contains('"') && numbers::starts_as_a_vector(json)
            }
            Self::Untyped(text, _) | Self::Text(text) if self.number().is_none() => {
                let least = if is_named_so { 2 } else { 3 };
                let is_bracketed = numbers::starts_as_a_vector(text)
                    && (is_named_so || text.trim_end().ends_with([']', ')', '}']));
                is_bracketed
                    || numbers::sparse(text).is_some()
                    || is_named_so && numbers::base64(text).is_some_and(|vector| vector.is_ok())
                    || numbers::vector(text).is_ok_and(|vector| vector.len() >= least)
            }
            _ => false,
        }
    }

    /// The value as JSON, in which NaN and infinities become null.
    pub fn json(&self) -> Result<Cow<'_, str>> {
        Ok(match self {
            Self::Null => "null".into(),
            Self::Json(json) => json.into(),
            Self::Untyped(text, _) | Self::Text(text) => json!(text).to_string().into(),
            Self::F32(number) => serde_json::to_string(number)?.into(),
            Self::F64(number) => serde_json::to_string(number)?.into(),
            Self::Vector(vector) => serde_json::to_string(vector)?.into(),
            Self::Numbers(numbers) => values::json_array(numbers)?.into(),
        })
    }
}

/// Whether a JSON object lists indices, or has them as its names.
fn is_sparse(json: &str) -> bool {
    let members = super::nested::members(json).unwrap_or_default();
    members
        .iter()
        .any(|(name, json)| name == "indices" && *json != "null" || name.parse::<u64>().is_ok())
}
