//! The values that filters compare with.

use std::borrow::Cow;
use std::fmt;
use std::time::{Duration, SystemTime};

use kithdb_formats::{Key, KeyRef};

use super::decimal::Decimal;
use super::terms::Slot;
use super::time::Clock;
use crate::{Error, Result};

/// A string, number, boolean, time or duration that a filter compares with. Make one with `into()`.
#[derive(Clone, Debug, PartialEq)]
pub struct Scalar(pub(super) Literal);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Literal {
    Plain(Value<'static>),
    /// A number with more digits than a term keeps, and the nearest `f64`.
    Decimal(Decimal, f64),
    /// Nanoseconds.
    Time(Clock, i128),
}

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

impl Scalar {
    /// A point in time, from ISO 8601 text such as `2024-05-01T12:00:00Z`. A date alone means its
    /// start, and a time without an offset is in UTC. It compares with all stored text of that kind.
    pub fn timestamp(text: &str) -> Result<Self> {
        Self::time(Clock::Timestamp, text, "a date or a time, such as 2024-05-01T12:00:00Z")
    }

    /// A duration, from ISO 8601 text such as `PT1H30M`. A day has 24 hours.
    pub fn interval(text: &str) -> Result<Self> {
        Self::time(Clock::Interval, text, "a duration without months or years, such as PT1H30M")
    }

    /// A number with all its digits, such as `0.1` or `340282366920938463463374607431768211455`.
    pub fn decimal(text: &str) -> Result<Self> {
        Self::number(text)
            .ok_or_else(|| Error::InvalidArgument(format!("{text:?} is no finite number")))
    }

    fn time(clock: Clock, text: &str, expected: &str) -> Result<Self> {
        let time = clock.read(text).map(|nanos| Self(Literal::Time(clock, nanos)));
        time.ok_or_else(|| Error::InvalidArgument(format!("{text:?} is not {expected}")))
    }

    pub(super) fn number(text: &str) -> Option<Self> {
        let decimal = Decimal::parse(text)?;
        Some(Self(match Value::number(text)? {
            Value::Float(nearest) if !decimal.names(nearest) => Literal::Decimal(decimal, nearest),
            value => Literal::Plain(value),
        }))
    }

    /// The value of valid `json`, unless that is null, an array or an object.
    pub(crate) fn of_json(json: &str) -> Option<Self> {
        Some(match Value::of_json(json).ok()?? {
            Value::Bool(value) => value.into(),
            Value::Text(text) => text.into_owned().into(),
            Value::Float(nearest) => Self::number(json).unwrap_or(nearest.into()),
            Value::Int(value) => Self(Literal::Plain(Value::Int(value))),
        })
    }

    /// The same value in JSON that is equal where the values are, as those of `2020` and `2.02e3` are.
    pub(crate) fn canonical(json: &str) -> Option<String> {
        let (value, slot) = (Value::of_json(json).ok()??, Slot::default());
        let term = slot.term(&value);
        let told = slot.decode(&term).filter(Value::is_told_by_term).map(|it| it.to_json());
        Some(told.unwrap_or_else(|| Decimal::parse(json).map_or(json.into(), |it| it.to_string())))
    }
}

macro_rules! scalars {
    ($($type:ty => $variant:ident),+) => {$(
        impl From<$type> for Scalar {
            fn from(value: $type) -> Self {
                Self(Literal::Plain(Value::$variant(value.into())))
            }
        }
    )+};
}

scalars!(bool => Bool, i32 => Int, i64 => Int, u32 => Int, u64 => Int, f64 => Float, String => Text);

impl From<&str> for Scalar {
    fn from(value: &str) -> Self {
        value.to_owned().into()
    }
}

impl From<&String> for Scalar {
    fn from(value: &String) -> Self {
        value.clone().into()
    }
}

impl From<Key> for Scalar {
    fn from(key: Key) -> Self {
        match key {
            Key::Int(key) => key.into(),
            Key::Str(key) => key.into(),
        }
    }
}

impl From<SystemTime> for Scalar {
    fn from(time: SystemTime) -> Self {
        let nanos = match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        Self(Literal::Time(Clock::Timestamp, nanos))
    }
}

impl From<Duration> for Scalar {
    fn from(duration: Duration) -> Self {
        Self(Literal::Time(Clock::Interval, duration.as_nanos() as i128))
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
