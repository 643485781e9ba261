//! The fields that the records have.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::value::RawValue;

use crate::filter::path;
use crate::metadata::members;
use crate::state::State;
use crate::{Progress, Result, budget};

/// A field of the metadata.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FieldInfo {
    /// Its path, as a filter writes it.
    pub name: String,
    /// The records that have it, if only as null.
    pub records: usize,
    /// The records that have it with each type, most first. Inside an array one record can have several.
    pub types: Vec<(JsonType, usize)>,
}

/// The type of a value in the metadata.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "they are JSON's")]
pub enum JsonType {
    String,
    Number,
    Boolean,
    Array,
    Object,
    Null,
}

impl JsonType {
    const ALL: [Self; 6] =
        [Self::String, Self::Number, Self::Boolean, Self::Array, Self::Object, Self::Null];

    /// The name of the variant, in lower case.
    pub fn name(self) -> &'static str {
        ["string", "number", "boolean", "array", "object", "null"][self as usize]
    }

    fn of(json: &str) -> Self {
        match json.as_bytes().first() {
            Some(b'"') => Self::String,
            Some(b't' | b'f') => Self::Boolean,
            Some(b'[') => Self::Array,
            Some(b'{') => Self::Object,
            Some(b'n') => Self::Null,
            _ => Self::Number,
        }
    }
}

impl fmt::Display for JsonType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Counts records, each once however often it is shown.
#[derive(Clone, Copy, Default)]
struct Counter {
    count: usize,
    last: usize,
}

impl Counter {
    fn see(&mut self, record: usize) {
        self.count += usize::from(std::mem::replace(&mut self.last, record) != record);
    }
}

#[derive(Default)]
struct Tally {
    /// The number of the present record, from 1.
    record: usize,
    fields: BTreeMap<String, (Counter, [Counter; JsonType::ALL.len()])>,
}

impl Tally {
    fn add_object(&mut self, prefix: &str, json: &str) -> Result<()> {
        for (name, json) in members::of(json).into_iter().flatten() {
            let (name, kind) = (prefix.to_owned() + &path::written(&name), JsonType::of(json));
            let inner = match kind {
                JsonType::Object => vec![json],
                JsonType::Array if json.contains('{') => {
                    let elements = serde_json::from_str::<Vec<&RawValue>>(json);
                    elements.into_iter().flatten().map(RawValue::get).collect()
                }
                _ => Vec::new(),
            };
            inner.into_iter().try_for_each(|json| self.add_object(&format!("{name}."), json))?;
            if !self.fields.contains_key(&name) {
                budget::claim(name.len() + 256)?;
            }
            let (all, by_type) = self.fields.entry(name).or_default();
            all.see(self.record);
            by_type[kind as usize].see(self.record);
        }
        Ok(())
    }
}

/// Every field of the live records, by name. It reads all the metadata.
pub(crate) fn fields(state: &State, progress: &Progress) -> Result<Vec<FieldInfo>> {
    progress.begin("Reading the metadata", state.len())?;
    tally(state, usize::MAX, progress)
}

/// Those of about so many rows of each part.
pub(crate) fn sample_of_fields(state: &State, rows_per_part: usize) -> Result<Vec<FieldInfo>> {
    tally(state, rows_per_part, &Progress::new())
}

fn tally(state: &State, rows_per_part: usize, progress: &Progress) -> Result<Vec<FieldInfo>> {
    let mut tally = Tally::default();
    for part in state.parts() {
        let rows = (0..part.rows()).step_by((part.rows() as usize / rows_per_part).max(1));
        for row in rows.filter(|&row| !part.deleted().contains(row)) {
            tally.record += 1;
            part.metadata(row)?.map_or(Ok(()), |it| tally.add_object("", it.as_json()))?;
            progress.advance(1)?;
        }
    }
    let fields = tally.fields.into_iter().map(|(name, (all, by_type))| {
        let mut types = Vec::from_iter(JsonType::ALL.into_iter().zip(by_type.map(|it| it.count)));
        types.retain(|&(_, count)| count > 0);
        types.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        FieldInfo { name, records: all.count, types }
    });
    Ok(fields.collect())
}
