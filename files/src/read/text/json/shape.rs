//! Where the rows are in a JSON file, judged by its first value.

use anyhow::{Result, ensure};
use serde_json::{Map, Value};

use super::replies;
use super::scanner::{Quoting, without_nan};
use crate::read::Hints;
use crate::read::table::{Cell, names};

/// How many fields deep an array of rows is looked for.
const DEEPEST: usize = 4;

pub enum Shape {
    /// Each value is a row, as in JSON Lines.
    Values,
    /// Each value has an array of rows at this path of fields, which may be empty.
    Arrays(Vec<String>),
    /// An object with a vector under each key.
    Map,
}

impl Shape {
    pub fn of(head: &[u8], hints: &Hints) -> Result<Self> {
        let (first, is_alone) = first_value(head);
        let Ok(first) = serde_json::from_slice::<Value>(&without_nan(&first)) else {
            // It is reported with its place when it is read.
            let is_array = first.trim_ascii_start().starts_with(b"[");
            return Ok(if is_array && is_alone { Self::Arrays(Vec::new()) } else { Self::Values });
        };
        let fields = match &first {
            Value::Array(rows)
                if rows.first().is_none_or(|row| row.is_array() || row.is_object()) =>
            {
                return Ok(Self::Arrays(Vec::new()));
            }
            Value::Object(fields) => fields,
            _ => return Ok(Self::Values),
        };
        let is_named = |name: &String| {
            hints.vector_column.as_ref().map_or(names::is_vector(name), |it| it == name)
        };
        let is_the_vector = |(name, value): (&String, &Value)| is_named(name) && is_vector(value);
        let is_row =
            |value: &Value| value.as_object().is_some_and(|it| it.iter().any(is_the_vector));
        let has_key = fields.keys().any(|name| names::is_key(name) || names::may_be_key(name));
        // A vocabulary may well have the words "id" and "vector", but a row has few fields.
        let has_any_names =
            fields.len() > 8 || !has_key && !fields.keys().any(|it| names::is_vector(it));
        let is_map = match fields.len() {
            0 => false,
            1 => fields.values().all(is_vector) && !fields.iter().any(is_the_vector),
            _ => fields.values().all(is_vector) || fields.values().all(is_row),
        };
        let is_frame = is_alone && is_by_columns(fields);
        // A frame's column of vectors would pass for an object with a vector.
        let is_own_vector = |value| is_vector(value) || !is_frame && is_one_vector(value);
        if is_alone && is_map && has_any_names {
            return Ok(Self::Map);
        } else if fields.iter().any(|(name, value)| is_named(name) && is_own_vector(value))
            || replies::key_field(fields.keys().map(String::as_str)).is_some()
        {
            return Ok(Self::Values);
        }
        ensure!(
            !is_frame,
            "it is a data frame that is not written by rows; use to_json(orient='records')"
        );
        let mut found = Vec::new();
        find_arrays(&first, &mut Vec::new(), &mut found);
        ensure!(
            found.len() <= 1 || !is_alone,
            "it has several arrays of vectors; write the one to import to a file of its own"
        );
        let lone_vector = fields.iter().find(|(_, value)| is_vector(value));
        if let (Some((name, _)), Some((path, _))) = (lone_vector, found.first()) {
            ensure!(
                path.iter().any(|name| names::is_vector(name)),
                "the vectors could be in {name:?} or in {:?}; name the first with --vector-column, \
                 or write the rows of the second to a file of their own",
                path.join(".")
            );
        }
        Ok(match found.pop() {
            Some((path, rows)) if !has_key || rows > 1 && is_alone => {
                if rows > 1 || is_alone {
                    Self::Arrays(path)
                } else {
                    Self::Values
                }
            }
            _ => Self::Values,
        })
    }
}

/// As pandas writes by default, and under `orient='split'`, whose rows mix keys with dimensions.
fn is_by_columns(fields: &Map<String, Value>) -> bool {
    let is_column = |value: &Value| {
        let labels = value.as_object().filter(|cells| !cells.is_empty());
        labels.is_some_and(|cells| cells.keys().all(|label| label.parse::<u64>().is_ok()))
    };
    fields.contains_key("columns") && fields.contains_key("data")
        || !fields.is_empty() && fields.values().all(is_column)
}

fn is_vector(value: &Value) -> bool {
    value.as_array().is_some_and(|elements| elements.first().is_some_and(Value::is_number))
}

/// Whether `value` is a vector, as an array or a string, or an object with a vector and no rows.
fn is_one_vector(value: &Value) -> bool {
    if let Value::String(text) = value {
        return Cell::Text(text.clone()).looks_like_a_vector(true);
    }
    let mut rows = Vec::new();
    find_arrays(value, &mut Vec::new(), &mut rows);
    holds_a_vector(value) && rows.is_empty()
}

fn holds_a_vector(value: &Value) -> bool {
    let is_one = |(name, value): (&String, &Value)| match value {
        Value::String(text) => {
            names::is_vector(name) && Cell::Text(text.clone()).looks_like_a_vector(true)
        }
        _ => holds_a_vector(value),
    };
    let is_a_dimension =
        |(name, value): &(&String, &Value)| value.is_number() && names::numbered(name).is_some();
    let has_one = |fields: &Map<_, _>| {
        fields.iter().any(is_one) || fields.iter().filter(is_a_dimension).count() > 1
    };
    is_vector(value) || value.as_object().is_some_and(has_one)
}

/// The path and the length of each array whose elements hold vectors.
fn find_arrays(value: &Value, path: &mut Vec<String>, found: &mut Vec<(Vec<String>, usize)>) {
    match value {
        Value::Array(rows) if rows.first().is_some_and(holds_a_vector) => {
            found.push((path.clone(), rows.len()))
        }
        Value::Object(fields) if path.len() < DEEPEST => {
            for (name, value) in fields {
                path.push(name.clone());
                find_arrays(value, path, found);
                path.pop();
            }
        }
        _ => {}
    }
}

/// The first value, and whether no other follows. One that outgrows `head` is closed at its last comma.
fn first_value(head: &[u8]) -> (Vec<u8>, bool) {
    let mut last_comma = 0;
    match scan(head, |at| last_comma = at) {
        Ok(end) => (head[..end].to_vec(), head[end..].trim_ascii().is_empty()),
        Err(_) => {
            let closers = scan(&head[..last_comma], |_| {}).err().unwrap_or_default();
            (head[..last_comma].iter().chain(closers.iter().rev()).copied().collect(), true)
        }
    }
}

/// The end of the first array or object, or else the brackets that would close it.
fn scan(json: &[u8], mut on_comma: impl FnMut(usize)) -> Result<usize, Vec<u8>> {
    let (mut quoting, mut closers) = (Quoting::default(), Vec::new());
    for (at, &byte) in json.iter().enumerate().filter(|&(_, &byte)| !quoting.covers(byte)) {
        match byte {
            b'[' => closers.push(b']'),
            b'{' => closers.push(b'}'),
            b']' | b'}' if closers.len() <= 1 => return Ok(at + 1),
            b']' | b'}' => drop(closers.pop()),
            b',' => on_comma(at),
            _ => {}
        }
    }
    Err(closers)
}
