//! The other cells of a row, as one JSON object.

use std::borrow::Cow;

use anyhow::{Result, anyhow};
use kithdb::Metadata;
use serde::de::IgnoredAny;

use super::nested::{members, object};
use super::{Cell, Profile};

/// A column named `metadata` that holds objects gives its fields, unless one would hide a column.
pub fn assemble<'a>(
    cells: impl Iterator<Item = (&'a str, &'a Cell, Option<&'a Profile>)>,
) -> Result<Option<Metadata>> {
    let (mut fields, mut whole) = (Vec::new(), None);
    for (name, cell, profile) in cells {
        let is_whole = whole.is_none() && name.eq_ignore_ascii_case("metadata");
        match cell.text().filter(|_| is_whole).and_then(|text| Some((text, members(text)?))) {
            Some((text, members)) => whole = Some((name, text, members)),
            None if is_whole && matches!(cell, Cell::Null) => {}
            None => fields.push((name, typed(cell, profile)?)),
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

/// An untyped cell is a number or a Boolean only in a column of such, so `007` and a title of
/// `1984` stay text.
fn typed<'a>(cell: &'a Cell, column: Option<&Profile>) -> Result<Cow<'a, str>> {
    let number = || number(cell).filter(|_| column.is_some_and(Profile::is_all_plain_numbers));
    let boolean = || boolean(cell).filter(|_| column.is_some_and(Profile::is_all_booleans));
    number().or_else(|| boolean().map(Cow::from)).map_or_else(|| cell.json(), Ok)
}

/// The JSON of an untyped cell that is a number, or a word for a missing one.
pub fn number(cell: &Cell) -> Option<Cow<'_, str>> {
    let Cell::Untyped(text, _) = cell else { return None };
    if ["NA", "NaN", "nan", "NULL", "null", "None"].contains(&text.trim()) {
        return Some("null".into());
    }
    cell.number().filter(|number| serde_json::from_str::<IgnoredAny>(number).is_ok())
}

pub fn boolean(cell: &Cell) -> Option<&'static str> {
    let Cell::Untyped(text, _) = cell else { return None };
    ["true", "false"].into_iter().find(|word| text.trim().eq_ignore_ascii_case(word))
}
