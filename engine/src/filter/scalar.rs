//! The values that filters compare with.

use std::time::{Duration, SystemTime};

use kithdb_formats::Key;

use super::decimal::Decimal;
use super::time::Clock;
use crate::metadata::Value;
use crate::metadata::terms::Slot;
use crate::{Error, Result};

/// A string, number, boolean, time or duration that a filter compares with. Make one with `into()`.
#[derive(Clone, Debug, PartialEq)]
pub struct Scalar(pub(crate) Literal);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Literal {
    Plain(Value<'static>),
    /// A number with more digits than a term keeps, and the nearest `f64`.
    Decimal(Decimal, f64),
    /// Nanoseconds.
    Time(Clock, i128),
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
