//! Fields that a call names in a string, such as the one to group by.

use kithdb_indexes::text::TextSpec;

use super::{Field, Filter, has_field, parser};
use crate::Result;
use crate::state::State;

/// The names that lead to a field. There is at least one.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Path(pub Vec<String>);

impl Path {
    /// What `text` can mean: a path as a filter writes it, and then one name, dots and all.
    pub fn readings(text: &str) -> Vec<Self> {
        let mut readings = Vec::from_iter(parser::path(text).map(Self));
        readings.push(Self(vec![text.to_owned()]));
        readings.dedup();
        readings
    }

    /// The first reading of `text` that some record of `state` has, or else the first of all.
    pub fn in_state(text: &str, state: &State) -> Result<Self> {
        let mut readings = Self::readings(text);
        if readings.len() > 1
            && !has_field(state, readings[0].field())?
            && has_field(state, readings[1].field())?
        {
            readings.remove(0);
        }
        Ok(readings.remove(0))
    }

    pub fn of_text_index(spec: &TextSpec) -> Self {
        Self::readings(&spec.field).remove(0)
    }

    /// As a filter writes it.
    pub fn written(&self) -> String {
        Vec::from_iter(self.0.iter().map(|name| written(name))).join(".")
    }

    pub fn field(&self) -> Field {
        self.0.iter().fold(Filter::key(), |parent, name| parent.field(name))
    }
}

/// A name as a filter writes it.
pub(crate) fn written(name: &str) -> String {
    let is_word = name.chars().all(|it| it.is_alphanumeric() || it == '_')
        && name.starts_with(|first: char| !first.is_ascii_digit())
        && !parser::KEYWORDS.iter().any(|keyword| name.eq_ignore_ascii_case(keyword));
    if is_word { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}
