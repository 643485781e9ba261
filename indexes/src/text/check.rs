//! Verifying a text index against the texts, with next to no memory.

use std::hash::BuildHasher;
use std::num::Wrapping;

use foldhash::HashMap;
use foldhash::quality::RandomState;
use kithdb_formats::FormatError;

use super::TextIndex;
use super::analysis::{form_of_key, key_of_form, stem, tokenize};
use super::dictionary::Terms;
use super::postings::{Cursor, END, Peak};
use crate::{Progress, Result};

/// A fingerprint of the words of some rows, whatever their order.
#[derive(Clone, Default)]
pub struct Digest {
    hasher: RandomState,
    sum: Wrapping<u64>,
    /// For the latest forms, the hashes of their stem and of their own key, and their last row.
    forms: HashMap<Box<str>, (u64, Option<u64>, u32)>,
}

impl Digest {
    /// Bounds the memory of the words whose analysis is remembered.
    const MOST_FORMS: usize = 30_000;

    /// Notes the `text` of a row. It fails if `index` has another length for it.
    pub fn push(&mut self, index: &TextIndex, row: u32, text: &str) -> Result<(), FormatError> {
        let Self { hasher, sum, forms } = self;
        if forms.len() > Self::MOST_FORMS {
            forms.clear();
        }
        let length = tokenize(text, |token| {
            if !forms.contains_key(token.form) {
                let stem = stem(index.spec.language, token.form);
                let own =
                    (stem != token.form).then(|| hasher.hash_one(&key_of_form(token.form)[..]));
                forms.insert(token.form.into(), (hasher.hash_one(stem.as_bytes()), own, END));
            }
            let (of_stem, own, last_row) = forms.get_mut(token.form).expect("it was put there");
            *sum += hasher.hash_one((*of_stem, row, token.position));
            if let Some(own) = own.filter(|_| std::mem::replace(last_row, row) != row) {
                *sum += hasher.hash_one((own, row, 0u32));
            }
        });
        if index.length(row)? == length { Ok(()) } else { Err(index.mismatch()) }
    }

    /// The digest of the rows of both. They must be clones of one that had no rows.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, ..self }
    }
}

impl TextIndex {
    /// Verifies its order, its totals and its peaks, and that it has just the words of `expected`.
    pub fn check(&self, expected: &Digest, progress: &Progress) -> Result<()> {
        let mut totals = [0; 2];
        for row in 0..self.rows() {
            let length = u64::from(self.length(row)?);
            totals = [totals[0] + length.min(1), totals[1] + length];
        }
        let (mut sum, mut previous, mut positions) = (Wrapping(0), Vec::new(), vec![0]);
        let mut terms = Terms::from(self, &[])?;
        while let Some(at) = &mut terms {
            let (key, list) = (at.term(), at.list()?);
            if key <= &previous[..] {
                return Err(self.terms.corrupt(0, "the terms are out of order").into());
            }
            key.clone_into(&mut previous);
            let (hash, mut cursor) = (expected.hasher.hash_one(key), Cursor::new(&list));
            let (mut row, mut rows) = (cursor.seek(0)?, 0);
            while row != END {
                match form_of_key(key) {
                    Some(_) => positions = vec![0],
                    None => cursor.positions(&mut positions)?,
                }
                let own = Peak::of(cursor.frequency(), self.length(row)?);
                if cursor.skip_to(row).is_none_or(|(_, peak)| peak.or(own) != peak) {
                    return Err(list.corrupt().into());
                }
                positions.iter().for_each(|&it| sum += expected.hasher.hash_one((hash, row, it)));
                (row, rows) = (cursor.seek(row + 1)?, rows + 1);
            }
            if rows != list.len() {
                return Err(list.corrupt().into());
            }
            progress.advance(0)?;
            if !at.advance()? {
                break;
            }
        }
        let agrees = sum == expected.sum && totals == self.totals();
        if agrees { Ok(()) } else { Err(self.mismatch().into()) }
    }

    #[cold]
    fn mismatch(&self) -> FormatError {
        let problem = match self.has_other_unicode() {
            true => "it was built with another version of Unicode, which reads some text otherwise",
            false => "it does not match the metadata",
        };
        self.postings.corrupt(0, problem)
    }
}
