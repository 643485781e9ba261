use std::fmt;

use crate::KeyType;

/// The name of a record. A store's keys are all integers or all strings.
///
/// Integers order by value and strings by their UTF-8 bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    /// Any `u64`.
    Int(u64),
    /// Text of at most 1 KiB.
    Str(String),
}

/// A borrowed [`Key`], with the same order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum KeyRef<'a> {
    /// See [`Key::Int`].
    Int(u64),
    /// See [`Key::Str`].
    Str(&'a str),
}

impl Key {
    /// The integer, if this is an integer key.
    pub fn as_int(&self) -> Option<u64> {
        match self {
            Self::Int(key) => Some(*key),
            Self::Str(_) => None,
        }
    }

    /// The text, if this is a string key.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Int(_) => None,
            Self::Str(key) => Some(key),
        }
    }
}

impl KeyRef<'_> {
    /// The kind of store that this key fits.
    pub fn key_type(self) -> KeyType {
        match self {
            Self::Int(_) => KeyType::Int,
            Self::Str(_) => KeyType::Str,
        }
    }
}

impl<'a> From<&'a Key> for KeyRef<'a> {
    fn from(key: &'a Key) -> Self {
        match key {
            Key::Int(key) => Self::Int(*key),
            Key::Str(key) => Self::Str(key),
        }
    }
}

impl From<KeyRef<'_>> for Key {
    fn from(key: KeyRef<'_>) -> Self {
        match key {
            KeyRef::Int(key) => key.into(),
            KeyRef::Str(key) => key.into(),
        }
    }
}

// The only integer conversion, so that the literal in `put(7, ..)` is inferred as `u64`.
impl From<u64> for Key {
    fn from(key: u64) -> Self {
        Self::Int(key)
    }
}

impl From<&str> for Key {
    fn from(key: &str) -> Self {
        Self::Str(key.to_owned())
    }
}

impl From<String> for Key {
    fn from(key: String) -> Self {
        Self::Str(key)
    }
}

impl From<&String> for Key {
    fn from(key: &String) -> Self {
        Self::Str(key.clone())
    }
}

impl From<&Key> for Key {
    fn from(key: &Key) -> Self {
        key.clone()
    }
}

impl PartialEq<u64> for Key {
    fn eq(&self, other: &u64) -> bool {
        self.as_int() == Some(*other)
    }
}

impl PartialEq<&str> for Key {
    fn eq(&self, other: &&str) -> bool {
        self.as_str() == Some(other)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(key) => key.fmt(f),
            Self::Str(key) => key.fmt(f),
        }
    }
}
