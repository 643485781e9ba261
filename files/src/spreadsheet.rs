//! The escape that keeps a key text when a spreadsheet opens an exported CSV file.

use std::borrow::Cow;

/// Only under this header is the escape undone.
pub const HEADER: [&str; 3] = ["key", "vector", "metadata"];

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// `text`, after an apostrophe if it could be taken for a formula, a number, a date or a Boolean.
pub fn escaped(text: &str) -> Cow<'_, str> {
    if needs_escape(text) { format!("'{text}").into() } else { text.into() }
}

/// The text of a cell that [`escaped`] has changed. Any other apostrophe, as in `'tis`, is text.
pub fn unescaped(cell: &str) -> Option<&str> {
    cell.strip_prefix('\'').filter(|text| needs_escape(text))
}

fn needs_escape(text: &str) -> bool {
    let lower = text.trim_end().to_lowercase();
    let may_be_a_date =
        MONTHS.iter().any(|month| lower.starts_with(month)) && lower.ends_with(char::is_numeric);
    !text.starts_with(char::is_alphabetic)
        || may_be_a_date
        || ["true", "false", "nan", "inf", "infinity"].contains(&lower.as_str())
}
