//! Values inside JSON cells, such as the vector in an embedding service's reply.

use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::json;
use serde_json::value::RawValue;

use super::{Cell, Cells, Columns, names};
use crate::read::Hints;

const DEEPEST: usize = 8;

/// The fields of a JSON object, in their order and with their values as text.
pub fn try_members(json: &str) -> serde_json::Result<Vec<(String, &str)>> {
    struct Members;

    impl<'a> Visitor<'a> for Members {
        type Value = Vec<(String, &'a str)>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
            let mut members = Vec::new();
            while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
                members.push((name, value.get()));
            }
            Ok(members)
        }
    }

    let mut parser = serde_json::Deserializer::from_str(json);
    let members = parser.deserialize_map(Members)?;
    parser.end().map(|()| members)
}

pub fn members(json: &str) -> Option<Vec<(String, &str)>> {
    try_members(json).ok()
}

pub fn object(fields: &[(impl AsRef<str>, impl AsRef<str>)]) -> String {
    let fields =
        fields.iter().map(|(name, json)| format!("{}:{}", json!(name.as_ref()), json.as_ref()));
    format!("{{{}}}", fields.collect::<Vec<_>>().join(","))
}

/// The fields of an object, or the element of an array of one under the name `0`. A longer array
/// has no children, so that none of several vectors is ever taken for the only one.
fn children(json: &str) -> Option<Vec<(String, &str)>> {
    members(json).or_else(|| {
        let [only]: [&RawValue; 1] = serde_json::from_str(json).ok()?;
        Some(vec![("0".to_owned(), only.get())])
    })
}

/// Makes a column of its own out of a value inside another.
pub struct Lift {
    from: usize,
    path: Vec<String>,
    to: usize,
}

impl Lift {
    /// Adds the columns that the flags name by a path, or else the vectors inside the first row.
    pub fn plan(columns: &mut Columns, first: &Cells, hints: &Hints) -> Vec<Self> {
        let names = &mut columns.names;
        let flagged = [hints.named_key(), hints.vector_column.as_deref()].into_iter().flatten();
        let flagged = flagged.filter(|wanted| names::find_all(names, wanted).is_err());
        let mut paths: Vec<_> =
            flagged.map(|it| it.split('.').map(String::from).collect()).collect();
        let is_the_vector = |(column, cell): &(usize, Cell)| {
            names::is_vector(&names[*column]) && cell.looks_like_a_vector(true)
        };
        if hints.vector_column.is_none() && !first.iter().any(is_the_vector) {
            for (column, cell) in first {
                if let Cell::Json(json) = cell {
                    find_vectors(json, &mut vec![names[*column].clone()], &mut paths);
                }
            }
        }
        let lift = |path: Vec<String>| {
            let from = names.iter().position(|name| *name == path[0])?;
            names.push(path.join("."));
            Some(Self { from, path: path[1..].to_vec(), to: names.len() - 1 })
        };
        paths.into_iter().filter_map(lift).collect()
    }

    pub fn apply(&self, cells: &mut Cells) {
        let Some(at) = cells.iter().position(|(column, _)| *column == self.from) else { return };
        let Some((value, rest)) = cells[at].1.text().and_then(|json| split(json, &self.path))
        else {
            return;
        };
        match rest {
            Some(rest) => cells[at].1 = Cell::Json(rest),
            None => drop(cells.remove(at)),
        }
        cells.push((self.to, value));
    }
}

fn find_vectors(json: &str, path: &mut Vec<String>, found: &mut Vec<Vec<String>>) {
    let children = children(json).filter(|_| path.len() < DEEPEST).unwrap_or_default();
    // The values of a sparse vector mean nothing without their indices.
    if children.iter().any(|(name, json)| name == "indices" && *json != "null") {
        return;
    }
    for (name, json) in children {
        path.push(name);
        let is_named = path.iter().any(|name| names::is_vector(name));
        if is_named
            && Cell::from_json(json).looks_like_a_vector(names::is_vector(&path[path.len() - 1]))
        {
            found.push(path.clone());
        } else {
            find_vectors(json, path, found);
        }
        path.pop();
    }
}

/// The value at `path`, and what is left of `json` without it.
fn split(json: &str, path: &[String]) -> Option<(Cell, Option<String>)> {
    let Some((step, deeper)) = path.split_first() else {
        return Some((Cell::from_json(json), None));
    };
    let mut children = children(json)?;
    let at = children.iter().position(|(name, _)| name == step)?;
    let (value, rest) = split(children[at].1, deeper)?;
    if json.trim_start().starts_with('[') {
        return Some((value, rest.map(|rest| format!("[{rest}]"))));
    }
    match &rest {
        Some(rest) => children[at].1 = rest,
        None => drop(children.remove(at)),
    }
    Some((value, (!children.is_empty()).then(|| object(&children))))
}
