//! Cutting a filter's text into tokens.

use super::Scalar;
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// A keyword or a plain field name.
    Word(&'a str),
    /// A field name in double quotes.
    Name(String),
    /// A string or a number.
    Value(Scalar),
    Symbol(&'static str),
    End,
}

/// Longer symbols first.
const SYMBOLS: [&str; 12] = ["<=", ">=", "<>", "!=", "==", "=", "<", ">", "(", ")", ",", "."];

pub(super) struct Lexer<'a> {
    text: &'a str,
    /// Where the token last returned starts and ends.
    start: usize,
    end: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, start: 0, end: 0 }
    }

    pub fn next(&mut self) -> Result<Token<'a>> {
        let rest = self.text[self.end..].trim_start();
        self.start = self.text.len() - rest.len();
        let in_word = |character: char| character.is_alphanumeric() || character == '_';
        let (token, len) = match rest.chars().next() {
            None => (Token::End, 0),
            Some('\'') => {
                self.quoted(rest, '\'').map(|(text, len)| (Token::Value(text.into()), len))?
            }
            Some('"') => self.quoted(rest, '"').map(|(name, len)| (Token::Name(name), len))?,
            Some('0'..='9' | '-' | '+') => self.number(rest)?,
            Some(first) if in_word(first) || first == '$' => {
                let tail = rest[first.len_utf8()..].trim_start_matches(in_word);
                (Token::Word(&rest[..rest.len() - tail.len()]), rest.len() - tail.len())
            }
            Some(other) => match SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
                Some(symbol) => (Token::Symbol(symbol), symbol.len()),
                None if "&|!".contains(other) => {
                    return Err(self.error("write AND, OR and NOT as words"));
                }
                None if "‘’“”".contains(other) => {
                    return Err(self.error("use straight quotes: 'text'"));
                }
                None => return Err(self.error(&format!("{other:?} has no meaning here"))),
            },
        };
        self.end = self.start + len;
        Ok(token)
    }

    /// The text between quotes, in which a doubled quote stands for one; and the token's length.
    fn quoted(&self, rest: &str, quote: char) -> Result<(String, usize)> {
        let (mut text, mut at) = (String::new(), 1);
        loop {
            let len =
                rest[at..].find(quote).ok_or_else(|| self.error("this quote is never closed"))?;
            text.push_str(&rest[at..at + len]);
            at += len + 1;
            if !rest[at..].starts_with(quote) {
                return Ok((text, at));
            }
            text.push(quote);
            at += 1;
        }
    }

    fn number(&self, rest: &str) -> Result<(Token<'a>, usize)> {
        let text = rest
            .split(|c: char| !c.is_ascii_alphanumeric() && !"+-.".contains(c))
            .next()
            .unwrap_or(rest);
        let number = Scalar::number(text).ok_or_else(|| {
            self.error("this is no number; put a string or a date in single quotes")
        })?;
        Ok((Token::Value(number), text.len()))
    }

    /// An error that points at the current token.
    pub fn error(&self, problem: &str) -> Error {
        const CONTEXT: usize = 40;
        let (before, after) = self.text.split_at(self.start);
        let column = before.chars().count();
        let shown =
            before.chars().skip(column.saturating_sub(CONTEXT)).chain(after.chars().take(CONTEXT));
        let shown: String =
            shown.map(|character| if character.is_control() { ' ' } else { character }).collect();
        let (column, indent) = (column + 1, " ".repeat(column.min(CONTEXT)));
        Error::InvalidArgument(format!(
            "filter, at character {column}: {problem}\n  {shown}\n  {indent}^"
        ))
    }
}
