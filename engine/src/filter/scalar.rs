use std::borrow::Cow;

use kithdb_formats::Key;

/// A string, number or boolean that a filter compares with. Make one with `into()`.
#[derive(Clone, Debug, PartialEq)]
pub struct Scalar(pub(super) Value<'static>);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value<'a> {
    Bool(bool),
    /// Fits `i64` or `u64`.
    Int(i128),
    Float(f64),
    Text(Cow<'a, str>),
}

impl Scalar {
    /// Reads a number: exactly if it is a 64-bit integer, or else as the nearest `f64`.
    pub(super) fn number(text: &str) -> Option<Self> {
        let exact =
            text.parse::<i64>().map(Self::from).or_else(|_| text.parse::<u64>().map(Self::from));
        exact.ok().or_else(|| text.parse::<f64>().ok().map(Self::from))
    }
}

macro_rules! scalars {
    ($($type:ty => $variant:ident),+) => {$(
        impl From<$type> for Scalar {
            fn from(value: $type) -> Self {
                Self(Value::$variant(value.into()))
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
