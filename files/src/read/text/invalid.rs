//! Rows whose bytes are not UTF-8, such as a word that was cut inside a character.

use std::borrow::Cow;

use anyhow::{Result, anyhow};

use super::utf8;
use crate::phrases::{count, shortened};
use crate::read::Hints;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum InvalidText {
    /// Write each such byte as \xNN, which keeps different words apart
    Mend,
    /// Leave the row out
    Skip,
}

/// Deals with such rows as the user has asked, and counts them.
pub struct Mender {
    action: Option<InvalidText>,
    rows: usize,
    first: Option<String>,
}

impl Mender {
    pub fn new(hints: &Hints) -> Self {
        Self { action: hints.invalid_text, rows: 0, first: None }
    }

    /// The texts of one row, unless it is to be left out.
    pub fn row<'a>(&mut self, texts: &[&'a [u8]]) -> Result<Option<Vec<Cow<'a, str>>>> {
        let error = match texts.iter().map(|text| utf8(text).map(Cow::from)).collect() {
            Ok(texts) => return Ok(Some(texts)),
            Err(error) => error,
        };
        let action = self.action.ok_or_else(|| {
            anyhow!("{error}, or give --invalid-text mend or --invalid-text skip")
        })?;
        let invalid = texts.iter().find(|text| str::from_utf8(text).is_err());
        self.first = self.first.take().or(invalid.map(|text| shortened(&mended(text), 40)));
        self.rows += 1;
        Ok((action == InvalidText::Mend)
            .then(|| texts.iter().map(|text| mended(text).into()).collect()))
    }

    pub fn warning(&self) -> Option<String> {
        let verb = if self.action? == InvalidText::Mend { "mended" } else { "left out" };
        Some(format!(
            "{verb} {} whose text is not UTF-8, such as \"{}\"",
            count(self.rows, "row"),
            self.first.as_ref()?
        ))
    }
}

fn mended(bytes: &[u8]) -> String {
    bytes
        .utf8_chunks()
        .map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()))
        .collect()
}
