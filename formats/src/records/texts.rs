//! Strings laid end to end. String `i` lies between offsets `i` and `i + 1`.

use std::io;

use bytemuck::cast_slice;

use crate::budget::Spool;
use crate::page::{Array, PageFile, SectionId, SectionSink};
use crate::{MemoryBudget, Result};

/// Strings on their way into a file.
pub(super) struct TextSpool {
    text: Spool<u8>,
    offsets: Spool<u64>,
}

impl TextSpool {
    pub fn new(budget: &MemoryBudget) -> io::Result<Self> {
        let mut texts =
            Self { text: Spool::new(budget.clone()), offsets: Spool::new(budget.clone()) };
        texts.offsets.extend(&[0]).map(|()| texts)
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn are_all_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub fn push(&mut self, text: &[u8]) -> io::Result<()> {
        self.text.extend(text)?;
        self.offsets.extend(&[self.text.len() as u64])
    }

    pub fn get(&self, index: usize) -> &[u8] {
        &self.text[self.offsets[index] as usize..self.offsets[index + 1] as usize]
    }

    pub fn write(
        &self,
        sink: &mut dyn SectionSink,
        text: SectionId,
        at: SectionId,
    ) -> io::Result<()> {
        sink.section(text, &self.text)?;
        sink.section(at, cast_slice(&self.offsets))
    }
}

/// Stored strings, read in place.
pub(super) struct Texts {
    pub text: Array<u8>,
    pub offsets: Array<u64>,
}

impl Texts {
    pub fn open(file: &PageFile, text: SectionId, offsets: SectionId, len: usize) -> Result<Self> {
        Ok(Self { text: file.list(text)?, offsets: file.array(offsets, len + 1)? })
    }

    pub fn get(&self, row: u32, limit: usize) -> Result<&str> {
        let row = row as usize;
        let range = self.offsets.get(row)? as usize..self.offsets.get(row + 1)? as usize;
        if range.len() > limit {
            return Err(self.offsets.corrupt(row, format!("a text exceeds {limit} bytes")));
        }
        str::from_utf8(self.text.slice(range.clone())?)
            .map_err(|_| self.text.corrupt(range.start, "a text is not UTF-8"))
    }
}
