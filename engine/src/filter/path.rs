//! Fields that a call names in a string, such as the one to group by, and their values in a record.

use kithdb_formats::limits;
use kithdb_indexes::text::{SEPARATOR, TextSpec};
use serde_json::value::RawValue;

use super::{Field, Filter, parser};
use crate::Metadata;
use crate::metadata::members;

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

/// The value at the end of `names`. Where they lead through an array, it is an array of all values.
fn follow(json: &str, names: &[String]) -> Option<String> {
    let Some((name, rest)) = names.split_first() else { return Some(json.to_owned()) };
    if json.starts_with('[') {
        let elements = serde_json::from_str::<Vec<&RawValue>>(json).ok()?;
        let objects = elements.into_iter().map(RawValue::get).filter(|it| it.starts_with('{'));
        let found: Vec<_> = objects.filter_map(|it| follow(it, names)).collect();
        return (!found.is_empty()).then(|| format!("[{}]", found.join(",")));
    }
    follow(members::of(json)?.get(name)?, rest)
}

/// What a text index has of the metadata `json`: the string at `path`, or all the strings of an array
/// there. Any other value has no text.
pub(crate) fn text_at(json: Option<&str>, path: &Path) -> String {
    fn gather(json: &str, depth: usize, texts: &mut Vec<String>) {
        if json.starts_with('[') && depth < limits::NESTING {
            let elements = serde_json::from_str::<Vec<&RawValue>>(json).unwrap_or_default();
            elements.into_iter().for_each(|element| gather(element.get(), depth + 1, texts));
        } else if json.starts_with('"') {
            texts.extend(serde_json::from_str::<String>(json));
        }
    }
    let mut texts = Vec::new();
    json.and_then(|json| follow(json, &path.0)).inspect(|value| gather(value, 0, &mut texts));
    if texts.len() == 1 { texts.remove(0) } else { texts.join(SEPARATOR.encode_utf8(&mut [0; 4])) }
}

impl Metadata {
    /// The JSON of the field at `path`.
    pub(crate) fn at(&self, path: &Path) -> Option<String> {
        follow(self.as_json(), &path.0)
    }

    /// Those of `fields` that it has, each under the name that was given.
    pub(crate) fn only(&self, fields: &[(String, Vec<Path>)]) -> Self {
        let found = fields.iter().filter_map(|(name, readings)| {
            Some((name, readings.iter().find_map(|path| self.at(path))?))
        });
        Self::already_checked(members::object(found).into())
    }
}
