//! Matching the positions of a phrase's words.

use kithdb_formats::FormatError;

use super::List;
use super::postings::{Cursor, END};

/// The rows that have some terms at some distances from each other, each with how often.
pub(super) struct Phrase<'a> {
    /// The rarest first, each with its position in the phrase.
    words: Vec<(Cursor<'a>, u32)>,
    next_row: u32,
    starts: Vec<u32>,
    positions: Vec<u32>,
}

impl<'a> Phrase<'a> {
    pub fn new(words: &[(&'a List<'a>, u32)]) -> Self {
        let mut words = words.to_vec();
        words.sort_by_key(|(list, _)| list.len());
        let words = words.into_iter().map(|(list, offset)| (Cursor::new(list), offset)).collect();
        Self { words, next_row: 0, starts: Vec::new(), positions: Vec::new() }
    }

    /// How often `row` has it. Rows must be asked for in order.
    pub fn frequency_in(&mut self, row: u32) -> Result<u32, FormatError> {
        for (cursor, _) in &mut self.words {
            if cursor.seek(row)? != row {
                return Ok(0);
            }
        }
        self.frequency()
    }

    fn find_next(&mut self) -> Result<Option<(u32, u32)>, FormatError> {
        'rows: loop {
            let row = self.words[0].0.seek(self.next_row)?;
            if row == END {
                return Ok(None);
            }
            for (cursor, _) in &mut self.words[1..] {
                self.next_row = cursor.seek(row)?;
                if self.next_row != row {
                    continue 'rows;
                }
            }
            self.next_row = row + 1;
            if let frequency @ 1.. = self.frequency()? {
                return Ok(Some((row, frequency)));
            }
        }
    }

    /// In the row at which all the cursors are.
    fn frequency(&mut self) -> Result<u32, FormatError> {
        let Self { words, starts, positions, .. } = self;
        for (at, (cursor, offset)) in words.iter_mut().enumerate() {
            cursor.positions(positions)?;
            let mut own = positions.iter().filter_map(|it| it.checked_sub(*offset)).peekable();
            if at == 0 {
                starts.clear();
                starts.extend(own);
            } else {
                starts.retain(|start| {
                    while own.next_if(|own| own < start).is_some() {}
                    own.peek() == Some(start)
                });
            }
            if starts.is_empty() {
                break;
            }
        }
        Ok(starts.len() as u32)
    }
}

impl Iterator for Phrase<'_> {
    type Item = Result<(u32, u32), FormatError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.find_next().transpose()
    }
}
