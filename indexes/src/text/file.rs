//! The sections of a text index, read in place.

use bytemuck::{Pod, Zeroable};
use kithdb_formats::page::{Array, PageFile, SectionId};
use kithdb_formats::{Result, limits};

use super::analysis::UNICODE;
use super::dictionary::{Group, Terms};
use super::{List, TextSpec};

pub(super) const HEAD: SectionId = SectionId::new(b"TEXT", 1);
pub(super) const POSTINGS: SectionId = SectionId::new(b"POST", 1);
pub(super) const POSITIONS: SectionId = SectionId::new(b"POSI", 1);
pub(super) const TERMS: SectionId = SectionId::new(b"DICT", 1);
pub(super) const GROUPS: SectionId = SectionId::new(b"GRPS", 1);
pub(super) const LENGTHS: SectionId = SectionId::new(b"LENS", 1);
pub(super) const LONG_LENGTHS: SectionId = SectionId::new(b"LONG", 1);

/// Among the lengths, this stands for one that is among the long ones.
pub(super) const LONG: u16 = u16::MAX;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Head {
    /// The sum of the rows' lengths.
    pub words: u64,
    /// The rows whose length is not 0.
    pub texts: u32,
    pub analyser: u32,
    pub unicode: [[u8; 2]; 4],
}

/// The words of one field in a run of rows.
pub struct TextIndex {
    pub(super) spec: TextSpec,
    pub(super) head: Head,
    pub(super) postings: Array<u8>,
    pub(super) positions: Array<u8>,
    pub(super) terms: Array<u8>,
    pub(super) groups: Array<Group>,
    pub(super) lengths: Array<u16>,
    /// Rows, ascending, with their lengths.
    long_lengths: Array<[u32; 2]>,
}

impl TextIndex {
    /// Opens what a [`TextWriter`](super::TextWriter) wrote for so many `rows`, in constant time.
    pub fn open(file: &PageFile, spec: &TextSpec, rows: u32) -> Result<Self> {
        let head: Head = file.value(HEAD)?;
        let most_words = u64::from(head.texts) * limits::METADATA_BYTES as u64;
        let is_sound = head.analyser == spec.analyser
            && head.texts <= rows
            && (head.texts.into()..=most_words).contains(&head.words);
        if !is_sound {
            return Err(file.corrupt(HEAD, "the analyser or the totals are out of range"));
        }
        Ok(Self {
            spec: spec.clone(),
            head,
            postings: file.list(POSTINGS)?,
            positions: file.list(POSITIONS)?,
            terms: file.list(TERMS)?,
            groups: file.list(GROUPS)?,
            lengths: file.array(LENGTHS, rows as usize)?,
            long_lengths: file.list(LONG_LENGTHS)?,
        })
    }

    /// What it indexes, and how.
    pub fn spec(&self) -> &TextSpec {
        &self.spec
    }

    /// The number of rows.
    pub fn rows(&self) -> u32 {
        self.lengths.len() as u32
    }

    /// The rows that have a word, and the words of all rows.
    pub fn totals(&self) -> [u64; 2] {
        [self.head.texts.into(), self.head.words]
    }

    /// The words of a row.
    #[inline]
    pub fn length(&self, row: u32) -> Result<u32> {
        match self.lengths.get(row as usize)? {
            LONG => self.long_length(row),
            length => Ok(length.into()),
        }
    }

    #[cold]
    fn long_length(&self, row: u32) -> Result<u32> {
        let all = self.long_lengths.all()?;
        let found = all.binary_search_by_key(&row, |&[row, _]| row).ok().map(|at| all[at][1]);
        (found.filter(|&length| length as usize <= limits::METADATA_BYTES))
            .ok_or_else(|| self.long_lengths.corrupt(0, "a length is missing or out of range"))
    }

    /// Whether it was built by a program with other versions of Unicode. Characters that only one of
    /// the two knows may then not be found.
    pub fn has_other_unicode(&self) -> bool {
        self.head.unicode != UNICODE
    }

    /// A few words for people.
    pub fn describe(&self) -> String {
        let note =
            if self.has_other_unicode() { ", read by another version of Unicode" } else { "" };
        format!("{} words in {} texts{note}", self.head.words, self.head.texts)
    }

    pub(super) fn list(&self, key: &[u8]) -> Result<List<'_>> {
        let found = Terms::from(self, key)?.filter(|terms| terms.term() == key);
        found.map_or(Ok(List::empty(self)), |terms| terms.list())
    }
}
