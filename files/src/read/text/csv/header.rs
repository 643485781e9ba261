//! Telling titles, the header and the first row of data apart.

use std::cmp::Reverse;

use anyhow::{Result, bail, ensure};

use super::dialect::{is_bracketed, is_number, is_value};
use crate::phrases::shortened;
use crate::read::Hints;
use crate::read::table::names;
use crate::read::text::{commonest, counts_up_from};

/// How far down a header is looked for by its names.
pub const MOST_TITLES: usize = 10;

/// What comes before the data, in rows that are not empty.
pub struct Top {
    pub titles: usize,
    pub has_header: bool,
    /// The cells in a row of data.
    pub width: usize,
}

impl Top {
    pub fn of(rows: &[Vec<String>], hints: &Hints) -> Result<Self> {
        let width = commonest(rows[rows.len() / 2..].iter().map(Vec::len)).unwrap_or(0);
        let top = |titles, has_header| Ok(Self { titles, has_header, width });
        let columns = value_columns(rows, width);
        // A title may hold a number, but it is shorter than the rows of the table.
        let first_full = rows.iter().take(MOST_TITLES).position(|row| filled(row) >= width);
        let is_familiar =
            |&at: &usize| has_known_name(&rows[at]) && !rows[at].iter().any(|it| is_value(it));
        let start = first_full.filter(is_familiar);
        let first_data = (start.unwrap_or(0)..rows.len()).find(|&at| is_data(&rows[at], &columns));
        let Some(first_data) = first_data else { return top(0, !hints.no_header) };
        // With --skip-lines the user has said where the table starts.
        let above = if hints.skip_lines.is_some() {
            &rows[..first_data.min(1)]
        } else {
            &rows[..first_data]
        };
        let headers = || (0..above.len()).filter(|&at| could_be_header(&above[at], width));
        let familiar = headers().filter(|&at| has_known_name(&rows[at]));
        let fullest = familiar.min_by_key(|&at| Reverse(filled(&rows[at])));
        // Otherwise the first, so that a damaged row below the header is not taken for it.
        let header = fullest.or_else(|| headers().next());
        if let Some(header) = header {
            return top(header, !hints.no_header);
        }
        if let Some(last) = above.last().filter(|row| filled(row) > 1 && !row[0].starts_with('#')) {
            bail!(
                "the row that starts with {:?} has {} cells, but those below it have {width}; put \
                 quotes around cells that hold the delimiter, or pass over a title with --skip-lines",
                shortened(&last[0], 40),
                last.len()
            );
        }
        ensure!(
            columns.contains(&0) || above.last().is_none_or(|row| row.len() != width),
            "its first row could be a title, or a key whose vector is missing; \
             pass over a title with --skip-lines"
        );
        let (first, below) = (&rows[first_data], &rows[first_data + 1..]);
        let is_told = hints.header || hints.no_header;
        top(
            above.len(),
            if is_told { hints.header } else { is_header_of_numbers(first, below, &columns)? },
        )
    }
}

/// The columns in which most of the later rows have a number or a vector.
fn value_columns(rows: &[Vec<String>], width: usize) -> Vec<usize> {
    let later: Vec<_> = rows[rows.len() / 2..].iter().filter(|row| row.len() == width).collect();
    let holds_values =
        |&at: &usize| 2 * later.iter().filter(|row| is_value(&row[at])).count() >= later.len();
    (0..width).filter(holds_values).collect()
}

fn is_data(row: &[String], value_columns: &[usize]) -> bool {
    let cells = || value_columns.iter().filter_map(|&at| row.get(at));
    let is_missing = |cell: &&String| {
        ["NA", "N/A", "#N/A", "null", "NULL", "None", "\\N"].contains(&cell.trim())
    };
    let values = cells().filter(|cell| is_value(cell) || is_missing(cell)).count();
    values > 0 && 2 * values >= cells().count().min(filled(row))
        || cells().any(|cell| is_bracketed(cell))
}

fn filled(row: &[String]) -> usize {
    row.iter().filter(|cell| !cell.trim().is_empty()).count()
}

/// R leaves out the name of the first column, and spreadsheets pad a title with empty cells.
fn could_be_header(row: &[String], width: usize) -> bool {
    let is_padded_title = width > 1 && filled(row) == 1 && !row[0].trim().is_empty();
    let spare = row.iter().skip(width).all(|cell| cell.trim().is_empty());
    row.len() + 1 >= width
        && spare
        && (!is_padded_title || row.len() == 1 && is_known_name(&row[0]))
}

fn is_known_name(cell: &str) -> bool {
    let name = cell.trim();
    !name.contains(' ')
        && (names::is_key(name) || names::may_be_key(name) || names::is_vector(name))
}

pub fn has_known_name(row: &[String]) -> bool {
    row.iter().any(|cell| is_known_name(cell))
}

/// Whether the first row that looks like data is a header after all, as the `0,1,2` of pandas is.
fn is_header_of_numbers(
    first: &[String],
    below: &[Vec<String>],
    value_columns: &[usize],
) -> Result<bool> {
    let numbers: Vec<_> =
        first.iter().map(|cell| cell.trim()).filter(|cell| is_number(cell)).collect();
    let (from_0, from_1) = (counts_up_from(0, &numbers), counts_up_from(1, &numbers));
    let has_text_above_values = value_columns
        .iter()
        .filter_map(|&at| first.get(at))
        .any(|cell| !is_value(cell) && !cell.trim().is_empty());
    let is_labelled = first[0].trim().is_empty() || has_known_name(first);
    let has_fractions_below =
        below.iter().flatten().any(|cell| is_number(cell) && cell.contains(['.', ',']));
    let is_long_run = numbers.len() > 3 && has_fractions_below;
    if (from_0 || from_1) && (is_labelled || has_text_above_values) || from_0 && is_long_run {
        return Ok(true);
    }
    ensure!(
        !(from_0
            || from_1 && is_long_run
            || has_text_above_values
            || names::is_key(first[0].trim())),
        "its first row, {}, could be a header or data; give --header or --no-header",
        shortened(&first.join(","), 40)
    );
    Ok(false)
}
