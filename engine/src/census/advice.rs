//! Telling why a comparison can match no record, and what to write instead.

use kithdb_formats::columns::Columns;

use super::fields::sample_of_fields;
use crate::filter::path::Path;
use crate::filter::{Comparison, Kind, Literal, Test};
use crate::metadata::Value;
use crate::metadata::terms::{Tag, Terms, covers, find};
use crate::state::State;
use crate::{Field, Filter, Result, Scalar};

/// A filter of thousands of comparisons is a program's, and its first mistakes tell enough.
const MOST_COMPARISONS: usize = 32;

/// A sentence for each comparison of `filter` that the fields of `state`, or their types, keep from matching.
pub(crate) fn advice(state: &State, filter: &Filter) -> Result<Vec<String>> {
    state.expr(filter)?;
    let (mut comparisons, mut advice) = (Vec::new(), Vec::new());
    filter.list_comparisons(MOST_COMPARISONS, &mut comparisons);
    for comparison in comparisons.into_iter().filter(|_| state.len() > 0) {
        let sentence = comparison.advice(state)?;
        advice.extend(sentence.filter(|sentence| !advice.contains(sentence)));
    }
    Ok(advice)
}

impl Comparison {
    fn advice(&self, state: &State) -> Result<Option<String>> {
        let Self { field, of_elements, test } = self;
        let kinds: Vec<Kind> = match test {
            Test::Like(_) => vec![Kind::Plain(Tag::Text)],
            _ => test.literals().into_iter().take(MOST_COMPARISONS).map(Kind::of).collect(),
        };
        let Some(&wanted) = kinds.first().filter(|_| !field.is_key()) else { return Ok(None) };
        let has = |is_element, kind| {
            let (condition, mut looks) = (field.condition(is_element, &Test::Is(kind)), 0..1000);
            // So many texts that start as times do are taken to have one among them.
            let mut is_time = |term: &[u8]| {
                looks.next().is_none() || condition.holds_for_term(term) == Some(true)
            };
            Ok::<_, crate::Error>(
                has_term(state, *field, &condition.sure, &mut |_| true)?
                    || has_term(state, *field, &condition.doubtful, &mut is_time)?,
            )
        };
        for (at, &kind) in kinds.iter().enumerate() {
            if !kinds[..at].contains(&kind) && has(*of_elements, kind)? {
                return Ok(None);
            }
        }
        if !has_field(state, *field)? {
            return unknown(state, *field).map(Some);
        }
        let value = match test.literals().first() {
            Some(Scalar(Literal::Plain(value))) => Some(value.clone()),
            _ => None,
        };
        let shown = value.as_ref().map_or("...".to_owned(), ToString::to_string);
        if has(!of_elements, wanted)? {
            return Ok(Some(match (of_elements, &value) {
                (false, _) => format!(
                    "{field} holds arrays; to test their elements, write {field} CONTAINS {shown}"
                ),
                (true, Some(Value::Text(text))) => format!(
                    "{field} holds strings, and CONTAINS tests the elements of an array; for a part of the text, write {field} LIKE {}",
                    Value::Text(format!("%{text}%").into())
                ),
                (true, _) => format!(
                    "{field} holds no arrays, whose elements CONTAINS tests; write {field} = {shown}"
                ),
            }));
        }
        for tag in [Tag::Number, Tag::Text, Tag::Bool] {
            if has(*of_elements, Kind::Plain(tag))? {
                let way_out = match (tag, &value) {
                    (Tag::Number | Tag::Bool, Some(Value::Text(_))) => {
                        "write the value without quotes".to_owned()
                    }
                    (Tag::Text, Some(value)) => {
                        format!("write '{value}' in quotes, or store it with another type")
                    }
                    _ => format!("compare it with {}", plural(Kind::Plain(tag))),
                };
                return Ok(Some(format!(
                    "{field} holds {}, not {}; {way_out}",
                    plural(Kind::Plain(tag)),
                    plural(wanted)
                )));
            }
        }
        Ok(Some(format!(
            "{field} holds no {}; list the store's fields to see their types",
            plural(wanted)
        )))
    }
}

fn plural(kind: Kind) -> &'static str {
    match kind {
        Kind::Plain(Tag::Bool) => "booleans",
        Kind::Plain(Tag::Number) => "numbers",
        Kind::Plain(_) => "strings",
        Kind::Time(_) => "times in ISO 8601",
    }
}

/// The sentence for a field that no record has.
pub(crate) fn unknown(state: &State, field: Field) -> Result<String> {
    /// Looking at every record would make a search that finds nothing slow.
    const ROWS_PER_PART: usize = 100;
    let (written, known) = (field.to_string(), sample_of_fields(state, ROWS_PER_PART)?);
    let plain = |name: &str| name.replace('"', "").to_lowercase();
    let edits = |name: &str| strsim::osa_distance(&plain(name), &plain(&written));
    let nearest = known
        .iter()
        .map(|it| &it.name)
        .filter(|&name| *name != written)
        .min_by_key(|name| edits(name));
    Ok(match nearest.filter(|name| 3 * edits(name) <= written.len().max(3)) {
        Some(name) => format!("no record has the field {field}; did you mean {name}?"),
        None => {
            format!("no record has the field {field}; list the store's fields to see their names")
        }
    })
}

/// The first reading of `text` that some record of `state` has, or else the first of all.
pub(crate) fn path_named(state: &State, text: &str) -> Result<Path> {
    let mut readings = Path::readings(text);
    if readings.len() > 1
        && !has_field(state, readings[0].field())?
        && has_field(state, readings[1].field())?
    {
        readings.remove(0);
    }
    Ok(readings.remove(0))
}

/// Whether any row has a value for `field`, even a deleted one.
pub(crate) fn has_field(state: &State, field: Field) -> Result<bool> {
    has_term(state, field, &field.id.present(), &mut |_| true)
}

fn has_term(
    state: &State,
    field: Field,
    ranges: &[Terms],
    is_wanted: &mut dyn FnMut(&[u8]) -> bool,
) -> Result<bool> {
    let mut is_in = |columns: &Columns| -> Result<bool> {
        for at in find(columns, ranges)?.into_iter().flatten() {
            if is_wanted(columns.term(at)?) {
                return Ok(true);
            }
        }
        Ok(false)
    };
    for view in &state.segments {
        for columns in view.segment.columns.lists(view.records(), field.is_nested())? {
            if is_in(columns)? {
                return Ok(true);
            }
        }
    }
    let mut terms = state.tails.iter().flat_map(|tail| tail.all_terms());
    Ok(!ranges.is_empty() && terms.any(|term| covers(ranges, term) && is_wanted(term)))
}
