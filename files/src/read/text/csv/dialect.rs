//! The delimiter and the decimal mark of a CSV file, judged by its first rows.

use anyhow::{Result, bail};

use super::header::{MOST_TITLES, has_known_name};
use crate::read::Hints;
use crate::read::numbers::{self, Decimal};
use crate::read::table::written;
use crate::read::text::{HEAD_BYTES, commonest};

const SAMPLE_ROWS: usize = 60;
const ADVICE: &str = "give --decimal comma or --decimal point";
/// Of those that do equally well, the last wins.
const DELIMITERS: [u8; 5] = *b" |;\t,";

#[derive(Clone, Copy)]
pub struct Dialect {
    pub delimiter: u8,
    pub has_quotes: bool,
}

impl Dialect {
    /// The delimiter that turns the most text into numbers and vectors, and the rows that it gives.
    pub fn of(head: &[u8], hints: &Hints) -> (Self, Vec<Vec<String>>) {
        let try_out = |delimiter| {
            let dialect = Self { delimiter, has_quotes: !hints.no_quoting && !hints.escapes };
            let rows = dialect.first_rows(head);
            (score(&rows, delimiter), dialect, rows)
        };
        let mut best = try_out(hints.delimiter.unwrap_or(DELIMITERS[0]));
        for &delimiter in DELIMITERS[1..].iter().filter(|_| hints.delimiter.is_none()) {
            let other = try_out(delimiter);
            if other.0 >= best.0 {
                best = other;
            }
        }
        (best.1, best.2)
    }

    pub fn reader<R: std::io::Read>(self, text: R) -> csv::Reader<R> {
        (csv::ReaderBuilder::new().has_headers(false).flexible(true))
            .delimiter(self.delimiter)
            .quoting(self.has_quotes)
            .from_reader(text)
    }

    /// The cells of a record, or `None` for an empty row. Spaces that align columns make no cells.
    pub fn cells(self, record: &csv::ByteRecord) -> Option<impl Iterator<Item = &[u8]>> {
        let cells = record.iter().filter(move |cell| self.delimiter != b' ' || !cell.is_empty());
        record.iter().any(|cell| !cell.trim_ascii().is_empty()).then_some(cells)
    }

    fn first_rows(self, head: &[u8]) -> Vec<Vec<String>> {
        let (mut reader, mut record) = (self.reader(head), csv::ByteRecord::new());
        let mut rows = Vec::new();
        while rows.len() < SAMPLE_ROWS && reader.read_byte_record(&mut record).unwrap_or(false) {
            let is_cut = reader.position().byte() == HEAD_BYTES as u64 && !rows.is_empty();
            let text = |cell| String::from_utf8_lossy(cell).into_owned();
            rows.extend(self.cells(&record).filter(|_| !is_cut).map(|it| it.map(text).collect()));
        }
        rows
    }
}

/// Whether there is a familiar header, the share of the text that is in values, and whether there
/// are columns at all.
fn score(rows: &[Vec<String>], delimiter: u8) -> (bool, f64, bool) {
    // Spaces would find the numbers in a sentence or in a printed array, too.
    let has_other_delimiter = |cell: &String| cell.contains('\t') || cell.contains(",\"");
    if delimiter == b' ' && rows.iter().flatten().any(has_other_delimiter) {
        return (false, 0.0, false);
    }
    let (mut in_values, mut in_all) = (0, 1);
    for row in rows {
        for cell in row {
            // A line of bare numbers would pass for one vector under every wrong delimiter.
            let counts = if row.len() > 1 { is_value(cell) } else { is_bracketed(cell) };
            in_values += if counts { cell.len() + 1 } else { 0 };
            in_all += cell.len() + 1;
        }
    }
    let width = commonest(rows.iter().map(Vec::len)).filter(|&width| width > 1);
    let is_familiar = |row: &Vec<String>| Some(row.len()) == width && has_known_name(row);
    let has_header = in_values > 0 && rows.iter().take(MOST_TITLES).any(is_familiar);
    (has_header, in_values as f64 / in_all as f64, width.is_some())
}

pub fn is_number(cell: &str) -> bool {
    [Decimal::Point, Decimal::Comma].iter().any(|decimal| decimal.number(cell).is_some())
}

/// Whether a cell is a number or a vector, which no column's name is likely to be.
pub fn is_value(cell: &str) -> bool {
    // Any other two numbers may be the halves of two cells with decimal commas.
    let is_a_pair = cell.contains('.') && !cell.contains(';');
    is_number(cell)
        || is_bracketed(cell)
        || numbers::sparse(cell).is_some()
        || numbers::vector(cell)
            .is_ok_and(|vector| vector.len() > 2 || vector.len() == 2 && is_a_pair)
        || (cell.len() >= 16 || cell.ends_with('='))
            && numbers::base64(cell).is_some_and(|it| it.is_ok())
}

pub fn is_bracketed(cell: &str) -> bool {
    numbers::starts_as_a_vector(cell) && cell.trim_end().ends_with([']', ')', '}'])
}

/// The decimal mark of these rows, which are data.
pub fn decimal(rows: &[Vec<String>], dialect: Dialect) -> Result<Decimal> {
    let cells = || rows.iter().flatten().map(|cell| cell.trim());
    let with = |mark, decimal: Decimal| {
        cells().filter(move |cell| cell.contains::<char>(mark) && decimal.number(cell).is_some())
    };
    let Some(comma) = with(',', Decimal::Comma).next() else {
        // Such as `1.230,75`, which no number with a decimal point looks like.
        let has_grouped = cells()
            .any(|cell| cell.contains(',') && written::grouped(cell, Decimal::Comma).is_some());
        let has_point =
            with('.', Decimal::Point).any(|cell| written::grouped(cell, Decimal::Comma).is_none());
        return Ok(if has_grouped && !has_point { Decimal::Comma } else { Decimal::Point });
    };
    let commas_may_group = with(',', Decimal::Comma).all(may_group_thousands);
    match with('.', Decimal::Point).next() {
        None if commas_may_group
            && cells().any(|cell| {
                cell.contains('.') && written::grouped(cell, Decimal::Point).is_some()
            }) =>
        {
            Ok(Decimal::Point)
        }
        None if !commas_may_group || dialect.delimiter == b';' => Ok(Decimal::Comma),
        None => bail!("the comma in {comma:?} could mark decimals or group thousands; {ADVICE}"),
        Some(_) if commas_may_group && !with('.', Decimal::Point).all(may_group_thousands) => {
            Ok(Decimal::Point)
        }
        // In a dimension of the vector, `1.250` would more likely be a slip than 1250.
        Some(_)
            if !commas_may_group
                && cells().any(is_bracketed)
                && dialect.delimiter == b';'
                && with('.', Decimal::Point).all(may_group_thousands) =>
        {
            Ok(Decimal::Comma)
        }
        Some(point) => bail!("it has both {comma:?} and {point:?}; {ADVICE}"),
    }
}

fn may_group_thousands(cell: &str) -> bool {
    let (whole, rest) = cell.trim_start_matches('-').split_once([',', '.']).unwrap_or_default();
    (1..=3).contains(&whole.len()) && !whole.starts_with('0') && rest.len() == 3
}

/// A decimal point that is taken for granted, until a cell bears it out or calls it into doubt.
pub enum AssumedPoint {
    Untested,
    Settled,
    Doubted(String),
}

impl AssumedPoint {
    pub fn see(&mut self, cell: &str) {
        let Self::Untested = self else { return };
        let cell = cell.trim();
        let is_number = |decimal: Decimal| {
            decimal.number(cell).is_some() || written::grouped(cell, decimal).is_some()
        };
        if cell.contains('.') && is_number(Decimal::Point) {
            *self = Self::Settled;
        } else if cell.contains(',') && may_group_thousands(cell) && is_number(Decimal::Comma) {
            *self = Self::Doubted(cell.to_owned());
        }
    }

    pub fn warning(&self) -> Option<String> {
        let Self::Doubted(cell) = self else { return None };
        Some(format!(
            "the first rows show no decimal mark, so the comma in {cell:?} was not taken for one; {ADVICE}"
        ))
    }
}
