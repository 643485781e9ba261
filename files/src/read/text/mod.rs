//! Text formats, and what they share: encodings, and telling one from another.

pub mod csv;
mod encoding;
mod invalid;
pub mod json;
pub mod words;

use anyhow::{Result, anyhow};

pub use self::invalid::InvalidText;
use super::format::Format;
use super::{Hints, Source};

/// The start of a file, from which its form is judged. It holds two rows of the widest vectors.
const HEAD_BYTES: usize = 4 << 20;
/// Bounds the memory that a missing quote, bracket or line end can cost.
const MOST_ROW_BYTES: usize = 64 << 20;

/// The format of a file that is text, or that starts as word2vec's binary form does.
pub fn recognise(source: &mut Source, hints: &Hints) -> Result<Option<Format>> {
    let head = source.peek(HEAD_BYTES)?;
    if words::is_binary(head) {
        return Ok(Some(Format::Word2vec));
    }
    let (head, ..) = encoding::of(head, hints)?.decode(head);
    let lines = head.split_inclusive('\n').skip(hints.skip_lines.unwrap_or(0) as usize);
    let head: String = lines.collect();
    let is_binary = |c: char| c < ' ' && !c.is_whitespace();
    Ok(if head.chars().take(1024).any(is_binary) {
        None
    } else if hints.delimiter.is_none() && words::is_text(&head) {
        Some(Format::Word2vec)
    } else if hints.delimiter.is_none() && head.trim_start().starts_with(['{', '[']) {
        Some(Format::Json)
    } else {
        Some(Format::Csv)
    })
}

/// The text as UTF-8 after any lines to skip, and the number of its first line.
fn decoded(source: Source, hints: &Hints) -> Result<(Source, u64)> {
    after_skipped_lines(encoding::as_utf8(source, hints)?, hints)
}

fn after_skipped_lines(mut text: Source, hints: &Hints) -> Result<(Source, u64)> {
    let mut line = 1;
    while line <= hints.skip_lines.unwrap_or(0) && !text.is_at_end()? {
        line += u64::from(text.read_through(b'\n', MOST_ROW_BYTES)?.ends_with(b"\n"));
    }
    Ok((text, line))
}

fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|error| {
        anyhow!(
            "the byte {:#04x} is not UTF-8; name the encoding, as in --encoding windows-1252",
            bytes[error.valid_up_to()]
        )
    })
}

/// Whether these are 0, 1, 2... or 1, 2, 3..., as the names of numbered columns are.
fn counts_up_from(start: usize, cells: &[&str]) -> bool {
    cells.len() > 1 && cells.iter().zip(start..).all(|(cell, number)| *cell == number.to_string())
}

/// The commonest of `counts`, or the largest of those.
fn commonest(counts: impl Iterator<Item = usize>) -> Option<usize> {
    let mut counts: Vec<_> = counts.collect();
    counts.sort_unstable();
    counts.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map(|run| run[0])
}
