//! Cutting a stream of JSON into values, so that no more than one row is ever held.
//!
//! It only finds where a value ends. `serde_json` then judges each.

use std::io::BufRead;

use anyhow::{Context, Result, bail, ensure};

use crate::read::Source;
use crate::read::source::{CUT_SHORT, failure};
use crate::read::text::{MOST_ROW_BYTES, utf8};

/// Follows strings through JSON, a byte at a time.
#[derive(Default)]
pub struct Quoting {
    in_string: bool,
    escaped: bool,
}

impl Quoting {
    /// Whether `byte` is part of a string, as its quotes are.
    pub fn covers(&mut self, byte: u8) -> bool {
        let was_in_string = self.in_string;
        if !std::mem::take(&mut self.escaped) {
            self.escaped = self.in_string && byte == b'\\';
            self.in_string ^= byte == b'"';
        }
        was_in_string || self.in_string
    }
}

pub struct Scanner {
    text: Source,
    pub line: u64,
}

impl Scanner {
    pub fn new(text: Source, line: u64) -> Self {
        Self { text, line }
    }

    /// The next byte that is not white space, which stays to be read.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match *self.text.peek(3)? {
                // Files that were joined keep their byte-order marks.
                [0xef, 0xbb, 0xbf] => self.text.consume(3),
                [byte, ..] if byte.is_ascii_whitespace() => {
                    self.line += u64::from(byte == b'\n');
                    self.text.consume(1);
                }
                ref ahead => return Ok(ahead.first().copied()),
            }
        }
    }

    /// Reads `wanted` if it comes next.
    pub fn eat(&mut self, wanted: u8) -> Result<bool> {
        let found = self.peek()? == Some(wanted);
        self.text.consume(usize::from(found));
        Ok(found)
    }

    pub fn expect(&mut self, wanted: u8) -> Result<()> {
        if !self.eat(wanted)? {
            let found = self.peek()?.context(CUT_SHORT)?.escape_ascii();
            bail!("it is not valid JSON: expected `{}`, but found `{found}`", char::from(wanted));
        }
        Ok(())
    }

    /// The name of a field, and its colon.
    pub fn name(&mut self) -> Result<String> {
        let name =
            serde_json::from_str(&self.value()?).context("a field's name is not valid JSON")?;
        self.expect(b':').map(|()| name)
    }

    pub fn value(&mut self) -> Result<String> {
        self.peek()?;
        let (mut value, mut quoting, mut depth) = (Vec::new(), Quoting::default(), 0usize);
        let (mut is_whole, mut has_words) = (false, false);
        while !is_whole {
            let ahead = self.text.fill_buf().map_err(failure)?;
            let mut taken = 0;
            is_whole = ahead.is_empty();
            for &byte in ahead {
                if quoting.covers(byte) {
                    is_whole = depth == 0 && !quoting.in_string;
                } else if depth == 0 && (b",]}".contains(&byte) || byte.is_ascii_whitespace()) {
                    is_whole = true;
                    break;
                } else {
                    match byte {
                        b'[' | b'{' => depth += 1,
                        b']' | b'}' => (depth, is_whole) = (depth - 1, depth == 1),
                        b'\n' => self.line += 1,
                        b'N' | b'I' => has_words = true,
                        _ => {}
                    }
                }
                taken += 1;
                if is_whole {
                    break;
                }
            }
            value.extend_from_slice(&ahead[..taken]);
            self.text.consume(taken);
            ensure!(
                value.len() <= MOST_ROW_BYTES,
                "a value has no end within 64 MiB; write one object for each row"
            );
        }
        ensure!(
            depth == 0 && !quoting.in_string,
            "a bracket or quote is never closed, or {CUT_SHORT}"
        );
        ensure!(!value.is_empty(), "it is not valid JSON: a value is missing");
        Ok(utf8(&if has_words { without_nan(&value) } else { value })?.to_owned())
    }
}

/// Python writes `NaN` and `Infinity`, which JSON lacks. They become null, as from other formats.
pub fn without_nan(mut json: &[u8]) -> Vec<u8> {
    let (mut valid, mut quoting) = (Vec::with_capacity(json.len()), Quoting::default());
    while let Some(&byte) = json.first() {
        let words: &[&[u8]] =
            if quoting.covers(byte) { &[] } else { &[b"NaN", b"Infinity", b"-Infinity"] };
        let word = words.iter().find(|word| json.starts_with(word));
        valid.extend_from_slice(if word.is_some() { b"null" } else { &json[..1] });
        json = &json[word.map_or(1, |word| word.len())..];
    }
    valid
}
