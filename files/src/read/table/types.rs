//! The types of the columns of metadata, where a file has only text.
//!
//! A column gets a type if all its first cells have it, so `007` and a title of `1984` stay text. A cell
//! that does not fit stays text too, with a warning. Only a type that a flag has named refuses it.

use std::borrow::Cow;
use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::de::IgnoredAny;
use serde_json::json;

use super::dates::{self, Order};
use super::{Cell, Cells, Columns, names, written};
use crate::phrases::shortened;
use crate::read::Hints;
use crate::read::numbers::Decimal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ColumnType {
    Text,
    Number,
    Boolean,
    /// Of numbers, or else of text.
    Array(bool),
    Json,
    Date(Option<Order>),
}

const NAMES: [(&str, ColumnType); 8] = [
    ("text", ColumnType::Text),
    ("number", ColumnType::Number),
    ("boolean", ColumnType::Boolean),
    ("array", ColumnType::Array(true)),
    ("json", ColumnType::Json),
    ("date", ColumnType::Date(None)),
    ("date:dmy", ColumnType::Date(Some(Order::Day))),
    ("date:mdy", ColumnType::Date(Some(Order::Month))),
];

impl ColumnType {
    /// Reads the value of `--column-type`.
    pub fn of_column(text: &str) -> Result<(String, Self), String> {
        let found = text.rsplit_once('=').and_then(|(column, wanted)| {
            Some((column.to_owned(), NAMES.iter().find(|it| it.0 == wanted)?.1))
        });
        found.ok_or_else(|| {
            format!(
                "expected a column and its type, as in price=number; the types are {}",
                NAMES.map(|it| it.0).join(", ")
            )
        })
    }

    fn name(self) -> &'static str {
        NAMES.iter().find(|it| it.1 == self).map_or("array", |it| it.0)
    }

    /// The JSON of `text`. A type that the user has asked for takes more forms.
    fn read(self, text: &str, decimal: Decimal, is_asked: bool) -> Option<String> {
        let json = || serde_json::from_str::<IgnoredAny>(text).is_ok().then(|| text.to_owned());
        let asked = |read: &dyn Fn() -> Option<String>| is_asked.then(read)?;
        let found = match self {
            Self::Text => Some(json!(text).to_string()),
            Self::Number => (written::plain(text, decimal)
                .or_else(|| written::grouped(text, decimal)))
            .or_else(|| {
                asked(&|| {
                    written::decorated(text, decimal).or_else(|| without_padding(text, decimal))
                })
            }),
            Self::Boolean => written::boolean(text)
                .or_else(|| written::letter(text))
                .map(str::to_owned)
                .or_else(|| asked(&|| yes_or_no(text))),
            Self::Array(numbers) => written::array(text, numbers).or_else(|| {
                asked(&|| {
                    written::array(text, false)
                        .or_else(|| json().filter(|_| text.trim_start().starts_with('[')))
                })
            }),
            Self::Json => json(),
            Self::Date(order) => dates::read(text, order).map(|date| json!(date).to_string()),
        };
        found.or_else(|| written::is_absent(text).then(|| "null".to_owned()))
    }
}

fn without_padding(text: &str, decimal: Decimal) -> Option<String> {
    let number = decimal.number(text)?;
    let whole = number.parse::<i128>().ok().map(|whole| whole.to_string());
    whole.or_else(|| number.parse::<f64>().ok().map(|number| json!(number).to_string()))
}

fn yes_or_no(text: &str) -> Option<String> {
    let at = ["yes", "y", "1", "no", "n", "0"]
        .iter()
        .position(|word| text.trim().eq_ignore_ascii_case(word));
    at.map(|at| (at < 3).to_string())
}

#[derive(Clone, Copy, Default)]
enum Typing {
    /// None of the first rows has a value, so each cell goes by its own look.
    #[default]
    Unknown,
    /// The same, once a cell has turned out to be text, or not to be.
    Begun {
        is_text: bool,
    },
    /// The first rows have only marks of absence, which could as well be words. It stays text.
    Marks,
    Inferred(ColumnType),
    Asked(ColumnType),
}

#[derive(Default)]
pub struct Types {
    typings: BTreeMap<usize, Typing>,
    /// The first for each column.
    warnings: BTreeMap<usize, String>,
}

/// The cells of one column that have a value, with their rows.
struct Sample<'a> {
    name: &'a str,
    cells: Vec<(usize, &'a str)>,
    decimal: Decimal,
}

impl Types {
    /// Types the columns that are `kept`, by the flags or by their first `rows`.
    pub fn choose(
        columns: &Columns,
        kept: &[usize],
        rows: &[&Cells],
        hints: &Hints,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (mut types, mut samples) = (Self::default(), BTreeMap::new());
        for (wanted, kind) in hints.column_type.iter().filter(|_| !hints.vectors_only) {
            for column in names::find_all(&columns.names, wanted)? {
                ensure!(
                    kept.contains(&column),
                    "--column-type names {:?}, which is not kept as metadata",
                    columns.names[column]
                );
                types.typings.insert(column, Typing::Asked(*kind));
            }
        }
        for (row, (column, cell)) in rows
            .iter()
            .enumerate()
            .flat_map(|(row, cells)| cells.iter().map(move |cell| (row, cell)))
        {
            if let Cell::Untyped(text, decimal) = cell
                && kept.binary_search(column).is_ok()
                && !types.typings.contains_key(column)
            {
                let new = || Sample {
                    name: &columns.names[*column],
                    cells: Vec::new(),
                    decimal: *decimal,
                };
                samples.entry(*column).or_insert_with(new).cells.push((row, text.as_str()));
            }
        }
        let is_from_postgres =
            columns.is_from_postgres || samples.values().any(Sample::holds_arrays);
        for (column, sample) in samples {
            let kind = sample.infer(is_from_postgres);
            let has_values = sample.values().next().is_some();
            types
                .typings
                .insert(column, if has_values { Typing::Inferred(kind) } else { Typing::Marks });
            notes.extend(sample.note(kind));
            types.warnings.extend(
                (kind == ColumnType::Text)
                    .then(|| sample.doubt())
                    .flatten()
                    .map(|warning| (column, warning)),
            );
        }
        Ok(types)
    }

    /// The JSON of a cell, unless it is to stay as it is.
    pub fn convert<'a>(
        &mut self,
        column: usize,
        name: &str,
        row: usize,
        cell: &'a Cell,
    ) -> Result<Option<Cow<'a, str>>> {
        let json = match (self.typings.get(&column).copied().unwrap_or_default(), cell) {
            (_, Cell::Null) => None,
            (Typing::Asked(kind), _) => {
                let decimal = if let Cell::Untyped(_, decimal) = cell { *decimal } else { Decimal::Point };
                let text = cell.text().map_or_else(|| cell.json(), |text| Ok(text.into()))?;
                Some(kind.read(&text, decimal, true).with_context(|| {
                    format!("in {name:?}, {:?} is no {}; mend it, or give another --column-type", shortened(&text, 40), kind.name())
                })?)
            }
            (Typing::Inferred(kind), Cell::Untyped(text, decimal)) => kind.read(text, *decimal, false).or_else(|| {
                self.warnings.entry(column).or_insert_with(|| {
                    format!(
                        "{name:?} has the type {}, but {:?} in row {row} is none and was kept as text; {}",
                        kind.name(), shortened(text, 40), flag(name, "text", "keeps the whole column as text")
                    )
                });
                None
            }),
            (Typing::Marks, Cell::Untyped(text, decimal)) => {
                if written::decorated(text, *decimal).is_some() {
                    self.warn_of_late_cell(column, name, row, text);
                }
                Some(json!(text).to_string())
            }
            (Typing::Unknown | Typing::Begun { .. }, Cell::Untyped(text, decimal)) => {
                self.by_its_look(column, name, row, text, *decimal)
            }
            _ => None,
        };
        Ok(json.map(Cow::from))
    }

    fn by_its_look(
        &mut self,
        column: usize,
        name: &str,
        row: usize,
        text: &str,
        decimal: Decimal,
    ) -> Option<String> {
        if ["NA", "NaN", "nan", "NULL", "null", "None"].contains(&text.trim()) {
            return Some("null".to_owned());
        }
        let json =
            written::plain(text, decimal).or_else(|| written::boolean(text).map(str::to_owned));
        let is_text = json.is_none();
        let before = self.typings.insert(column, Typing::Begun { is_text });
        if matches!(before, Some(Typing::Begun { is_text: was_text }) if was_text != is_text)
            || is_text && written::decorated(text, decimal).is_some()
        {
            self.warn_of_late_cell(column, name, row, text);
        }
        json
    }

    fn warn_of_late_cell(&mut self, column: usize, name: &str, row: usize, text: &str) {
        self.warnings.entry(column).or_insert_with(|| {
            format!(
                "{name:?} has no value in the first rows, and {:?} in row {row} may have got the wrong type; {}",
                shortened(text, 40),
                flag(name, "number", "or another type settles it")
            )
        });
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.warnings.values().cloned()
    }
}

fn flag(column: &str, kind: &str, effect: &str) -> String {
    format!("--column-type {:?} {effect}", format!("{column}={kind}"))
}

impl Sample<'_> {
    fn values(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|&(_, text)| text).filter(|text| !written::is_absent(text))
    }

    fn all(&self, test: impl Fn(&str) -> bool) -> bool {
        self.values().next().is_some() && self.values().all(test)
    }

    /// A word in braces alone could be a template or a GUID.
    fn holds_arrays(&self) -> bool {
        self.all(|it| written::array(it, false).is_some())
            && self.values().any(|it| it.contains(','))
    }

    fn infer(&self, is_from_postgres: bool) -> ColumnType {
        let (decimal, fits) = (self.decimal, |kind: ColumnType| {
            self.all(|it| kind.read(it, self.decimal, false).is_some())
        });
        // Whole groups alone could be addresses, such as 192.168.100.200, or lists.
        let mark = if decimal == Decimal::Point { '.' } else { ',' };
        let is_surely_a_number =
            |text: &str| text.contains(mark) || written::plain(text, decimal).is_some();
        let has_both_letters =
            ["t", "f"].iter().all(|letter| self.values().any(|it| it == *letter));
        if fits(ColumnType::Number) && self.values().any(is_surely_a_number) {
            ColumnType::Number
        } else if self.all(|it| written::boolean(it).is_some())
            || fits(ColumnType::Boolean) && (is_from_postgres || has_both_letters)
        {
            ColumnType::Boolean
        } else if self.holds_arrays()
            || is_from_postgres
                && fits(ColumnType::Array(false))
                && !self.name.eq_ignore_ascii_case("metadata")
        {
            ColumnType::Array(fits(ColumnType::Array(true)) && self.values().any(|it| it != "{}"))
        } else {
            ColumnType::Text
        }
    }

    /// What has been read into a column's cells that is not plain to see.
    fn note(&self, kind: ColumnType) -> Option<String> {
        let is_plain = |text: &str| {
            written::plain(text, self.decimal).is_some() || written::boolean(text).is_some()
        };
        let (_, text) =
            self.cells.iter().find(|(_, text)| kind != ColumnType::Text && !is_plain(text))?;
        let json = kind.read(text, self.decimal, false)?;
        Some(format!("{:?} in {:?} is {}", shortened(text, 40), self.name, shortened(&json, 40)))
    }

    /// Why a column that stays text may be meant as something else.
    fn doubt(&self) -> Option<String> {
        let (name, count) = (self.name, self.values().count());
        let share = |test: &dyn Fn(&str) -> bool| self.values().filter(|it| test(it)).count();
        let first = |test: &dyn Fn(&str) -> bool| {
            let found = self.cells.iter().find(|(_, text)| !written::is_absent(text) && test(text));
            found.map(|(row, text)| format!("{:?} in row {row}", shortened(text, 40)))
        };
        let is_number = |text: &str| written::decorated(text, self.decimal).is_some();
        let is_padded = |text: &str| self.decimal.number(text).is_some() && !is_number(text);
        if 2 * share(&is_number) > count && share(&is_padded) == 0 {
            let cell = first(&|it| !is_number(it))
                .or_else(|| first(&|it| written::plain(it, self.decimal).is_none()))?;
            let way_out = flag(
                name,
                "number",
                if share(&is_number) == count {
                    "reads them"
                } else {
                    "reads them once that is mended"
                },
            );
            return Some(format!(
                "{name:?} seems to hold numbers, but was kept as text because of {cell}, so no comparison with a number will match; {way_out}"
            ));
        }
        // With points and a short year it is as likely a version.
        let is_version = |text: &str| {
            text.split('.').count() == 3 && text.split([' ', '.']).all(|part| part.len() <= 2)
        };
        let read = |order| {
            share(&|it| !dates::is_iso(it) && !is_version(it) && dates::read(it, order).is_some())
        };
        let [any, by_day, by_month] = [None, Some(Order::Day), Some(Order::Month)].map(read);
        let way_out = match by_day.cmp(&by_month) {
            _ if 2 * by_day.max(by_month) <= count => return None,
            std::cmp::Ordering::Greater => flag(name, "date:dmy", "reads them"),
            std::cmp::Ordering::Less => flag(name, "date:mdy", "reads them"),
            std::cmp::Ordering::Equal if any == by_day => flag(name, "date", "reads them"),
            std::cmp::Ordering::Equal => {
                flag(name, "date:dmy", "reads them day first, and date:mdy month first")
            }
        };
        let cell = first(&|it| !dates::is_iso(it))?;
        Some(format!(
            "{name:?} seems to hold dates, such as {cell}, which as text do not compare in time order; {way_out}"
        ))
    }
}
