//! The other cells of a row, as one JSON object.

use std::borrow::Cow;

use anyhow::{Result, anyhow};
use kithdb::Metadata;

use super::Cell;
use super::nested::{members, object};

/// A column named `metadata` that holds objects gives its fields, unless one would hide a column.
/// Each cell comes with its JSON, if its column has a type that gives it another.
pub fn assemble<'a>(
    cells: impl Iterator<Item = Result<(&'a str, &'a Cell, Option<Cow<'a, str>>)>>,
) -> Result<Option<Metadata>> {
    let (mut fields, mut whole) = (Vec::new(), None);
    for cell in cells {
        let (name, cell, typed) = cell?;
        let is_whole = whole.is_none() && name.eq_ignore_ascii_case("metadata");
        match cell.text().filter(|_| is_whole).and_then(|text| Some((text, members(text)?))) {
            Some((text, members)) => whole = Some((name, text, members)),
            None if is_whole && matches!(cell, Cell::Null) => {}
            None => fields.push((name, typed.map_or_else(|| cell.json(), Ok)?)),
        }
    }
    let json = match &whole {
        None if fields.is_empty() => return Ok(None),
        Some((_, text, _)) if fields.is_empty() => (*text).to_owned(),
        Some((name, text, members)) => {
            if members.iter().any(|(inner, _)| fields.iter().any(|(outer, _)| inner == outer)) {
                fields.push((name, (*text).into()));
            } else {
                fields.extend(members.iter().map(|(name, json)| (name.as_str(), (*json).into())));
            }
            object(&fields)
        }
        None => object(&fields),
    };
    let advice = |problem| anyhow!("{problem}; --ignore-column leaves a column out");
    json.parse().map(Some).map_err(advice)
}
