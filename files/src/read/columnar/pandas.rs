//! The index of a data frame, as pandas describes it in a schema.

use anyhow::{Result, ensure};
use arrow_schema::Schema;
use serde::Deserialize;
use serde_json::Value;

use crate::read::table::Cell;

/// A column of evenly spaced integers that became an index. pandas stores nothing but its ends.
#[derive(Deserialize)]
pub struct NamedRange {
    pub name: String,
    start: i64,
    stop: i64,
    step: i64,
}

/// The position of the index. If that is a range, it comes after the schema's own columns.
pub fn index(schema: &Schema, rows: Option<u64>) -> (Option<usize>, Option<NamedRange>) {
    let pandas = schema.metadata().get("pandas").and_then(|it| it.parse::<Value>().ok());
    let indexes = pandas.as_ref().and_then(|it| it["index_columns"].as_array());
    let Some([index]) = indexes.map(Vec::as_slice) else { return (None, None) };
    if let Some(name) = index.as_str() {
        return (schema.index_of(name).ok(), None);
    }
    // A table that was cut or joined keeps a description that no longer fits, as pandas knows.
    let range = NamedRange::deserialize(index).ok().filter(|range| {
        schema.index_of(&range.name).is_err() && rows.is_none_or(|rows| range.has_len(rows))
    });
    (range.as_ref().map(|_| schema.fields().len()), range)
}

impl NamedRange {
    pub fn cell(&self, row: u64) -> Cell {
        Cell::Json(self.value(row).to_string())
    }

    pub fn check_len(&self, rows: u64) -> Result<()> {
        ensure!(
            self.has_len(rows),
            "its pandas index {:?} is a range that does not fit its {rows} rows; call reset_index() \
             before cutting or joining the frame, or leave the index out with --ignore-column",
            self.name
        );
        Ok(())
    }

    fn value(&self, row: u64) -> i128 {
        (i128::from(self.step) * i128::from(row)).saturating_add(self.start.into())
    }

    fn has_len(&self, rows: u64) -> bool {
        let is_inside = |row| i128::from(self.stop).cmp(&self.value(row)) == self.step.cmp(&0);
        !is_inside(rows) && rows.checked_sub(1).is_none_or(is_inside)
    }
}
