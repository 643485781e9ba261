//! The text that PostgreSQL's `COPY` writes: tabs between cells, no quotes, and backslashes that escape.

use super::dialect::Dialect;
use crate::read::Hints;

pub const NULL: &[u8] = b"\\N";
/// Ends the data in a dump.
pub const END: &[u8] = b"\\.";
const LETTERS: &[u8] = b"btnvfr";

/// Whether backslashes escape in a file that starts with `head`, and has these first `rows`.
pub fn are_used(head: &[u8], dialect: Dialect, rows: &[Vec<String>], hints: &Hints) -> bool {
    if hints.escapes || hints.no_escapes || dialect.delimiter != b'\t' {
        return hints.escapes;
    }
    let cells = || head.split(|byte| b"\t\r\n".contains(byte));
    // pgvector writes no space in a vector, and PostgreSQL no header unless it is asked to.
    let is_compact = |cell: &String| {
        cell.starts_with('[') && cell.ends_with(']') && cell.contains(',') && !cell.contains(' ')
    };
    let is_alike = rows.first().is_some_and(|first| first.iter().any(is_compact))
        && !cells().any(|cell| cell.starts_with(b"\""));
    (is_alike || cells().any(|cell| cell == NULL)) && cells().all(is_sound)
}

fn is_sound(cell: &[u8]) -> bool {
    let mut bytes = cell.iter();
    while bytes.any(|&byte| byte == b'\\') {
        if bytes.next().is_some_and(|byte| *byte != b'\\' && !LETTERS.contains(byte)) {
            return [NULL, END].contains(&cell);
        }
    }
    true
}

/// A backslash before any other character stays, since `COPY` writes none such.
pub fn unescaped(cell: &str) -> String {
    let (mut text, mut characters) = (String::new(), cell.chars().peekable());
    while let Some(character) = characters.next() {
        let letter = characters.next_if(|&next| {
            character == '\\'
                && (next == '\\' || next.is_ascii() && LETTERS.contains(&(next as u8)))
        });
        // The letters stand for the control codes from 8 to 13.
        let code = letter.and_then(|letter| LETTERS.iter().position(|&it| it == letter as u8));
        text.push(code.map_or(character, |at| char::from(8 + at as u8)));
    }
    text
}
