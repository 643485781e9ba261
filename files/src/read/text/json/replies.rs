//! The replies to a batch of requests to an embedding service. One request can have had several inputs.

use serde_json::json;
use serde_json::value::RawValue;

use crate::read::table::nested::{members, object};
use crate::read::table::{Cell, names};

const RESPONSE: &str = "response";
const DEEPEST: usize = 4;

/// Whether a row with fields of these `names` is a reply, and if so which has the request's key.
pub fn key_field<'a>(names: impl Iterator<Item = &'a str> + Clone) -> Option<&'static str> {
    let has = |wanted: &&str| names.clone().any(|name| name == *wanted);
    ["custom_id", "key"].into_iter().find(has).filter(|_| has(&RESPONSE))
}

/// A row for each vector of a reply that has several. Their keys are `KEY#0`, `KEY#1` and so on.
pub fn split(fields: &[(String, &str)]) -> Option<Vec<String>> {
    let key_field = key_field(fields.iter().map(|(name, _)| name.as_str()))?;
    let position = |wanted: &str| fields.iter().position(|(name, _)| name == wanted);
    let (key_at, response_at) = (position(key_field)?, position(RESPONSE)?);
    let key = Cell::from_json(fields[key_at].1);
    let rows = singly(fields[response_at].1, RESPONSE, 0)?.into_iter().map(|(index, response)| {
        let (key, mut fields) =
            (json!(format!("{}#{index}", key.text()?)).to_string(), fields.to_vec());
        (fields[key_at].1, fields[response_at].1) = (&key, &response);
        Some(object(&fields))
    });
    rows.collect()
}

/// `json` once for each element of the array of vectors in it, with that input's number.
fn singly(json: &str, name: &str, depth: usize) -> Option<Vec<(u64, String)>> {
    if let Ok(elements) = serde_json::from_str::<Vec<&RawValue>>(json) {
        let one = |(at, element): (u64, &&RawValue)| {
            let fields =
                members(element.get()).unwrap_or_else(|| vec![(name.to_owned(), element.get())]);
            let has_vector = fields.iter().any(|(name, json)| {
                names::is_vector(name) && Cell::from_json(json).looks_like_a_vector(true)
            });
            let index = fields
                .iter()
                .find(|(name, _)| name == "index")
                .and_then(|(_, index)| index.parse().ok());
            has_vector.then(|| (index.unwrap_or(at), format!("[{}]", element.get())))
        };
        return (0..).zip(&elements).map(one).collect::<Option<_>>().filter(|_| elements.len() > 1);
    }
    let fields = members(json).filter(|_| depth < DEEPEST)?;
    let (at, parts) = fields
        .iter()
        .enumerate()
        .find_map(|(at, (name, json))| Some((at, singly(json, name, depth + 1)?)))?;
    let around = |(index, part): (u64, String)| {
        let mut fields = fields.clone();
        fields[at].1 = &part;
        (index, object(&fields))
    };
    Some(parts.into_iter().map(around).collect())
}
