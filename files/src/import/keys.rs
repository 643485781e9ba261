//! The key that each row is stored under.

use std::collections::HashSet;
use std::fmt;
use std::hash::{BuildHasher, RandomState};

use anyhow::{Context, Result, bail, ensure};
use kithdb::{Key, KeyType, Snapshot};

use crate::phrases::quoted;

const MOST_EXAMPLES: usize = 10;

/// A key that a store of integer keys cannot hold as typed.
#[derive(Debug)]
pub struct TextKey(Key);

impl fmt::Display for TextKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = quoted(&self.0);
        write!(
            f,
            "the key {key} is text, but the store's keys are integers; import into a new store with --keys str"
        )
    }
}

pub struct Keys {
    kind: KeyType,
    largest: Option<u64>,
    /// The first and last of the keys given to rows that had none.
    pub numbered: Option<(u64, u64)>,
    /// The first few keys that came more than once. The engine counts them all.
    pub repeated: Vec<Key>,
    /// Integer keys, or the hashes of strings.
    seen: HashSet<u64>,
    hasher: RandomState,
    /// The most that are remembered.
    most_seen: usize,
}

impl Keys {
    pub fn after(snapshot: &Snapshot, memory: usize) -> Result<Self> {
        Ok(Self {
            kind: snapshot.schema().keys,
            largest: snapshot.last_key()?.and_then(|key| key.as_int()),
            numbered: None,
            repeated: Vec::new(),
            seen: HashSet::new(),
            hasher: RandomState::new(),
            // A growing table takes up to 31 bytes a key, and half the budget is free while reading.
            most_seen: memory / 64,
        })
    }

    /// A row's own key in the store's type, where that changes no character of it.
    pub fn convert(&self, key: Key) -> Result<Key, TextKey> {
        match (self.kind, key) {
            (KeyType::Str, Key::Int(key)) => Ok(key.to_string().into()),
            (KeyType::Int, Key::Str(text)) => {
                let key = text.parse().ok().filter(|key: &u64| key.to_string() == text);
                key.map(Key::Int).ok_or(TextKey(text.into()))
            }
            (_, key) => Ok(key),
        }
    }

    /// Notes a repeat, or refuses it if it comes from a column that was only guessed to hold keys.
    pub fn watch(&mut self, key: &Key, guessed_column: Option<&str>) -> Result<()> {
        if self.seen.len() == self.most_seen {
            let Some(column) = guessed_column else { return Ok(()) };
            bail!(
                "there are too many rows to make sure that {column:?} holds keys; say so with \
                 --key-column {column:?}, or number the rows with --key-column none"
            );
        }
        if self.repeated.len() == MOST_EXAMPLES
            || self.seen.insert(key.as_int().unwrap_or_else(|| self.hasher.hash_one(key)))
        {
            return Ok(());
        }
        if let Some(column) = guessed_column {
            bail!(
                "{} comes again in {column:?}, which was taken for the keys; number the rows with \
                 --key-column none, or let the later row win with --key-column {column:?}",
                quoted(key)
            );
        }
        if !self.repeated.contains(key) {
            self.repeated.push(key.clone());
        }
        Ok(())
    }

    /// Frees the memory that watching took.
    pub fn stop_watching(&mut self) {
        self.seen = HashSet::new();
    }

    /// The key for a row that has none.
    pub fn next_number(&mut self) -> Result<Key> {
        ensure!(
            self.kind == KeyType::Int,
            "it has no key, and this store's keys are strings; import into a new store"
        );
        let key = self.largest.map_or(Some(0), |largest| largest.checked_add(1));
        let key = key.with_context(|| {
            format!("it has no key, and none is left after {}; import into a new store", u64::MAX)
        })?;
        self.largest = Some(key);
        self.numbered.get_or_insert((key, key)).1 = key;
        Ok(Key::Int(key))
    }
}
