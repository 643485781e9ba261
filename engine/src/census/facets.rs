//! The values of one field, counted from the terms that filters use.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use crate::filter::Expr;
use crate::metadata::Value;
use crate::metadata::terms::{self, Slot, Tag};
use crate::state::{Part, SegmentView, State};
use crate::{Field, Filter, Result, Scalar, budget};

/// A value of a field, with the number of records that have it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Facet {
    /// A string, number or boolean, as JSON.
    pub value: String,
    /// The records that have it as the field's value, or among the elements of its array.
    pub count: usize,
}

#[derive(Default)]
struct Counts(HashMap<String, usize>);

pub(crate) fn facets(state: &State, field: &str, filter: Option<&Filter>) -> Result<Vec<Facet>> {
    let (field, mut counts) = (super::path_named(state, field)?.field(), Counts::default());
    let expr = filter.map(|filter| state.expr(filter)).transpose()?;
    for view in &state.segments {
        counts.add_segment(view, field, expr.as_ref())?;
    }
    let has_field = Filter::all(filter.cloned().into_iter().chain([!field.is_null()]));
    for tail in &state.tails {
        let rows = tail.select(&state.expr(&has_field)?)?;
        rows.into_iter().try_for_each(|row| counts.add_record(tail, row, field))?;
    }
    let mut facets =
        Vec::from_iter(counts.0.into_iter().map(|(value, count)| Facet { value, count }));
    facets.sort_by_cached_key(|Facet { value, count }| {
        let term = Value::of_json(value).ok().flatten().map(|it| Slot::default().term(&it));
        (std::cmp::Reverse(*count), term, value.clone())
    });
    Ok(facets)
}

impl Counts {
    fn add(&mut self, value: String, count: usize) -> Result<()> {
        if count > 0 {
            budget::claim(value.len() + 64)?;
            *self.0.entry(value).or_default() += count;
        }
        Ok(())
    }

    fn add_segment(
        &mut self,
        view: &SegmentView,
        field: Field,
        expr: Option<&Arc<Expr>>,
    ) -> Result<()> {
        let selection = expr.map(|expr| view.selection(expr)).transpose()?;
        let is_eligible = |row: &u32| {
            selection.as_ref().map_or(!view.deleted.contains(*row), |it| it.contains(*row))
        };
        let (mut postings, mut unread) = (HashMap::<String, Vec<&[u32]>>::new(), BTreeSet::new());
        for columns in view.segment.columns.lists(view.records(), field.is_nested())? {
            for slot in [false, true].map(|is_element| Slot { field: field.id, is_element }) {
                for terms in
                    [Tag::Bool, Tag::Number, Tag::Text, Tag::LongText].map(|tag| slot.all(tag))
                {
                    for at in columns.find(&terms.start..&terms.end)? {
                        let (term, rows) = (columns.term(at)?, columns.rows(&(at..at + 1))?);
                        budget::claim(term.len() + 128)?;
                        match slot.decode(term).filter(Value::is_told_by_term) {
                            Some(value) => postings.entry(value.to_json()).or_default().push(rows),
                            None => unread.extend(rows.iter().copied().filter(is_eligible)),
                        }
                    }
                }
            }
        }
        // A record that has to be read is counted whole from what it says.
        let is_counted = |row: &u32| is_eligible(row) && !unread.contains(row);
        for (value, lists) in postings {
            let rows = lists.iter().copied().flatten().copied().filter(is_counted);
            self.add(
                value,
                if lists.len() == 1 { rows.count() } else { BTreeSet::from_iter(rows).len() },
            )?;
        }
        unread.iter().try_for_each(|&row| self.add_record(view, row, field))
    }

    fn add_record(&mut self, part: &dyn Part, row: u32, field: Field) -> Result<()> {
        let (Some(metadata), mut values) = (part.metadata(row)?, BTreeSet::new()) else {
            return Ok(());
        };
        terms::each_leaf(metadata.as_json(), &mut |leaf| {
            values.extend(
                (leaf.slot.field == field.id).then(|| Scalar::canonical(leaf.json)).flatten(),
            );
        })
        .expect("the metadata was checked");
        values.into_iter().try_for_each(|value| self.add(value, 1))
    }
}
