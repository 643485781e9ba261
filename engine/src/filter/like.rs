//! The patterns of `LIKE` and `ILIKE`.

use std::borrow::Cow;

/// Pieces that must come in this order, with any text between them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pattern {
    /// At least one. The first starts the text, and the last ends it.
    pieces: Vec<Piece>,
    ignores_case: bool,
}

/// Texts with any one character between each and the next. There is at least one.
type Piece = Vec<String>;

impl Pattern {
    /// `None` if the pattern ends with its `escape`.
    pub fn new(pattern: &str, escape: char, ignores_case: bool) -> Option<Self> {
        let (mut pieces, mut characters) = (vec![vec![String::new()]], pattern.chars());
        while let Some(character) = characters.next() {
            let piece = pieces.last_mut()?;
            let literal = match character {
                _ if character == escape => characters.next()?,
                '%' | '_' => {
                    if character == '%' {
                        pieces.push(vec![String::new()])
                    } else {
                        piece.push(String::new())
                    }
                    continue;
                }
                _ => character,
            };
            piece.last_mut()?.push(if ignores_case { fold(literal) } else { literal });
        }
        Some(Self { pieces, ignores_case })
    }

    /// `text` as a pattern that matches nothing else.
    pub fn escaped(text: &str) -> String {
        text.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_")
    }

    /// What every match begins with.
    pub fn prefix(&self) -> &str {
        if self.ignores_case { "" } else { &self.pieces[0][0] }
    }

    pub fn matches(&self, text: &str) -> bool {
        let text: Cow<'_, str> = match self.ignores_case {
            false => text.into(),
            true if text.is_ascii() => text.to_ascii_lowercase().into(),
            true => text.chars().map(fold).collect(),
        };
        let Some(rest) = strip(&self.pieces[0], &text) else { return false };
        let [_, between @ .., last] = &self.pieces[..] else { return rest.is_empty() };
        // The earliest place for each piece leaves the most for the others.
        between
            .iter()
            .try_fold(rest, |rest, piece| find(piece, rest))
            .is_some_and(|rest| ends_with(last, rest))
    }
}

/// One character for all the cases of a letter, so that `_` still stands for one.
fn fold(character: char) -> char {
    let mut upper = character.to_uppercase();
    let upper = if upper.len() == 1 { upper.next() } else { None };
    upper.unwrap_or(character).to_lowercase().next().unwrap_or(character)
}

/// What follows `piece` at the start of `text`.
fn strip<'a>(piece: &Piece, text: &'a str) -> Option<&'a str> {
    piece[1..].iter().try_fold(text.strip_prefix(&piece[0])?, |rest, part| {
        without_first(rest)?.strip_prefix(part)
    })
}

/// What follows the first `piece` in `text`.
fn find<'a>(piece: &Piece, mut text: &'a str) -> Option<&'a str> {
    loop {
        text = &text[text.find(&piece[0])?..];
        match strip(piece, text) {
            None => text = without_first(text)?,
            found => return found,
        }
    }
}

fn ends_with(piece: &Piece, text: &str) -> bool {
    let characters = piece.iter().map(|part| part.chars().count() + 1).sum::<usize>() - 1;
    let start = text.char_indices().map(|(at, _)| at).chain([text.len()]).nth_back(characters);
    start.and_then(|start| strip(piece, &text[start..])).is_some()
}

fn without_first(text: &str) -> Option<&str> {
    text.strip_prefix(|_| true)
}
