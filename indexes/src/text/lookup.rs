//! Finding the rows of a clause. Those of a prefix are worked out, and make a list like a term's.

use kithdb_formats::{FormatError, memory, set_bits};

use super::analysis::{form_of_key, key_of_form, stem};
use super::dictionary::Terms;
use super::phrase::Phrase;
use super::postings::Cursor;
use super::{Clause, List, TextIndex};
use crate::Result;

/// One clause in one index.
pub struct Found<'a> {
    /// The lists whose rows are counted for its weight; see [`Clause::counts`].
    pub counted: Vec<List<'a>>,
    /// Their positions in the phrase, if they are several.
    offsets: Vec<u32>,
}

impl<'a> Found<'a> {
    /// The rows that have the clause, ascending.
    pub fn rows(&self) -> Box<dyn Iterator<Item = Result<u32, FormatError>> + '_> {
        match self.phrase() {
            Some(phrase) => Box::new(phrase.map(|found| found.map(|(row, _)| row))),
            None => Box::new(self.rarest().rows()),
        }
    }

    /// A list that has every row of the clause, at least as often.
    pub(super) fn rarest(&self) -> &List<'a> {
        let first = &self.counted[0];
        self.counted.iter().fold(first, |least, it| if it.len() < least.len() { it } else { least })
    }

    pub(super) fn phrase(&self) -> Option<Phrase<'_>> {
        let words = self.counted.iter().zip(self.offsets.iter().copied());
        (self.counted.len() > 1).then(|| Phrase::new(&Vec::from_iter(words)))
    }
}

impl TextIndex {
    /// Looks a clause up.
    pub fn find(&self, clause: &Clause) -> Result<Found<'_>> {
        let lists = clause.terms.iter().map(|(term, _)| self.list(term.as_bytes()));
        let lists: Vec<_> = lists.collect::<Result<_, _>>()?;
        let offsets = clause.terms.iter().map(|&(_, offset)| offset);
        let Some((prefix, offset)) = &clause.prefix else {
            let offsets = if lists.len() > 1 { offsets.collect() } else { Vec::new() };
            return Ok(Found { counted: lists, offsets });
        };
        let lead = Vec::from_iter(lists.iter().zip(offsets));
        Ok(Found { counted: vec![self.prefixed(&lead, prefix, *offset)?], offsets: Vec::new() })
    }

    /// The rows in which the `lead`, if there is any, is followed at `offset` by a word whose stem or form
    /// begins with `prefix`.
    fn prefixed(&self, lead: &[(&List<'_>, u32)], prefix: &str, offset: u32) -> Result<List<'_>> {
        memory::claim(self.rows() as usize / 8)?;
        let mut bitmap = vec![0u64; self.rows().div_ceil(64) as usize];
        let mut insert = |row: u32| bitmap[row as usize / 64] |= 1 << (row % 64);
        for start in [prefix.as_bytes(), &key_of_form(prefix)] {
            let Some(mut terms) = Terms::from(self, start)? else { continue };
            while terms.term().starts_with(start) {
                let list = terms.list()?;
                if lead.is_empty() {
                    list.rows().try_for_each(|row| row.map(&mut insert))?;
                } else {
                    // A form has no positions, but its stem does.
                    let form = form_of_key(terms.term()).map(String::from_utf8_lossy);
                    let placed = form.map(|it| self.list(stem(self.spec.language, &it).as_bytes()));
                    let (placed, mut own) = (placed.transpose()?, Cursor::new(&list));
                    let last = (placed.as_ref().unwrap_or(&list), offset);
                    for found in Phrase::new(&[lead, &[last]].concat()) {
                        let (row, _) = found?;
                        (own.seek(row)? == row).then(|| insert(row));
                    }
                }
                if !terms.advance()? {
                    break;
                }
            }
        }
        let words = (0..).step_by(64).zip(bitmap);
        List::of(
            self,
            words.flat_map(|(first, word)| set_bits(word).map(move |bit| Ok((first + bit, 1)))),
        )
    }
}
