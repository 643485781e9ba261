//! The terms in order, each with the place of its list.
//!
//! A term is written as what it adds to the one before. Every group of them starts afresh, so a
//! look-up bisects the groups and reads through one.

use std::io;

use kithdb_formats::{MemoryBudget, Result, Spool};

use super::analysis::MOST_FORM_BYTES;
use super::{List, TextIndex, varint};

/// Part of the format. A look-up bisects the groups, and then reads through one.
const GROUP_TERMS: usize = 32;

/// Where a group starts among the terms, and its first list among the postings and the positions.
pub(super) type Group = [u64; 3];

pub(super) struct DictionaryWriter {
    pub terms: Spool<u8>,
    /// With one more for the end, once it is finished.
    pub groups: Spool<Group>,
    next: Group,
    count: usize,
    previous: Vec<u8>,
    entry: Vec<u8>,
}

impl DictionaryWriter {
    pub fn new(budget: &MemoryBudget) -> Self {
        let (terms, groups) = (Spool::new(budget.share(2)), Spool::new(budget.share(2)));
        Self { terms, groups, next: [0; 3], count: 0, previous: Vec::new(), entry: Vec::new() }
    }

    /// Adds the next term, whose list has so many `rows` and takes these `bytes` of postings and positions.
    pub fn push(&mut self, term: &[u8], rows: u32, bytes: [usize; 2]) -> io::Result<()> {
        if self.count.is_multiple_of(GROUP_TERMS) {
            self.groups.extend(&[self.next])?;
            self.previous.clear();
        }
        let shared = term.iter().zip(&self.previous).take_while(|(a, b)| a == b).count();
        self.entry.clear();
        self.entry.push(shared as u8);
        varint::put_bytes(&mut self.entry, &term[shared..]);
        for number in [rows as usize, bytes[0], bytes[1]] {
            varint::put(&mut self.entry, number as u64);
        }
        let sizes = [self.entry.len(), bytes[0], bytes[1]];
        self.next = std::array::from_fn(|at| self.next[at] + sizes[at] as u64);
        self.count += 1;
        term.clone_into(&mut self.previous);
        self.terms.extend(&self.entry)
    }

    pub fn finish(&mut self) -> io::Result<()> {
        self.groups.extend(&[self.next])
    }
}

/// A pass over the terms.
pub(super) struct Terms<'a> {
    index: &'a TextIndex,
    next_group: usize,
    /// What is left of the group.
    bytes: &'a [u8],
    term: [u8; MOST_FORM_BYTES + 1],
    len: usize,
    rows: u32,
    /// Of the term's list, in the postings and in the positions.
    starts: [usize; 2],
    ends: [usize; 2],
}

impl<'a> Terms<'a> {
    /// At the first term that is not below `least`, if there is one.
    pub fn from(index: &'a TextIndex, least: &[u8]) -> Result<Option<Self>> {
        let (mut low, mut high) = (0, index.groups.len().saturating_sub(1));
        while high - low > 1 {
            let middle = low.midpoint(high);
            let first =
                group(index, middle)?.get(1..).and_then(|mut it| varint::take_bytes(&mut it));
            if first.ok_or_else(|| corrupt(index))? <= least { low = middle } else { high = middle }
        }
        let (term, starts, ends) = ([0; _], [0; 2], [0; 2]);
        let mut terms =
            Self { index, next_group: low, bytes: &[], term, len: 0, rows: 0, starts, ends };
        while terms.advance()? {
            if terms.term() >= least {
                return Ok(Some(terms));
            }
        }
        Ok(None)
    }

    /// Moves to the next term, and returns whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        if self.bytes.is_empty() {
            if self.next_group + 1 >= self.index.groups.len() {
                return Ok(false);
            }
            let [_, postings, positions] = self.index.groups.get(self.next_group)?;
            self.bytes = group(self.index, self.next_group)?;
            self.ends = [postings as usize, positions as usize];
            (self.next_group, self.len) = (self.next_group + 1, 0);
        }
        self.read_entry().map(|()| true).ok_or_else(|| corrupt(self.index))
    }

    pub fn term(&self) -> &[u8] {
        &self.term[..self.len]
    }

    pub fn list(&self) -> Result<List<'a>> {
        let [postings, positions] = [0, 1].map(|at| self.starts[at]..self.ends[at]);
        List::stored(self.index, self.rows, postings, positions)
    }

    fn read_entry(&mut self) -> Option<()> {
        let shared = usize::from(*self.bytes.split_off_first()?);
        let rest = varint::take_bytes(&mut self.bytes).filter(|_| shared <= self.len)?;
        self.term.get_mut(shared..shared + rest.len())?.copy_from_slice(rest);
        self.len = shared + rest.len();
        self.rows = varint::take(&mut self.bytes)?.try_into().ok().filter(|&rows| rows > 0)?;
        self.starts = self.ends;
        for end in &mut self.ends {
            *end = end.checked_add(varint::take(&mut self.bytes)?.try_into().ok()?)?;
        }
        Some(())
    }
}

fn group(index: &TextIndex, group: usize) -> Result<&[u8]> {
    let bounds = index.groups.slice(group..group + 2)?;
    index.terms.slice(bounds[0][0] as usize..bounds[1][0] as usize)
}

#[cold]
fn corrupt(index: &TextIndex) -> kithdb_formats::FormatError {
    index.terms.corrupt(0, "the dictionary is malformed")
}
