//! Bounds-checked reading of variable-length structures.

use std::path::Path;

use zerocopy::FromBytes;
use zerocopy::little_endian::{U32, U64};

use crate::{FormatError, Result};

/// A position in bytes that came from `offset` in `file`.
pub(crate) struct Cursor<'a, 'f> {
    rest: &'a [u8],
    file: &'f Path,
    offset: u64,
}

impl<'a, 'f> Cursor<'a, 'f> {
    pub fn new(bytes: &'a [u8], file: &'f Path, offset: u64) -> Self {
        Self { rest: bytes, file, offset }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn corrupt(&self, problem: impl Into<String>) -> FormatError {
        FormatError::corrupt(self.file, self.offset, problem)
    }

    pub fn ensure(&self, holds: bool, problem: &str) -> Result<()> {
        if holds { Ok(()) } else { Err(self.corrupt(problem)) }
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(len).ok_or_else(|| {
            self.corrupt(format!("expected {len} more bytes, found {}", self.rest.len()))
        })?;
        self.rest = rest;
        self.offset += len as u64;
        Ok(taken)
    }

    pub fn read<T: FromBytes>(&mut self) -> Result<T> {
        let bytes = self.take(size_of::<T>())?;
        T::read_from_bytes(bytes).map_err(|_| self.corrupt("a field has the wrong size"))
    }

    pub fn u32(&mut self) -> Result<u32> {
        Ok(self.read::<U32>()?.get())
    }

    pub fn u64(&mut self) -> Result<u64> {
        Ok(self.read::<U64>()?.get())
    }

    /// UTF-8 text of at most `limit` bytes, after its `u32` length.
    pub fn text(&mut self, limit: usize) -> Result<&'a str> {
        let len = self.u32()? as usize;
        if len > limit {
            return Err(self.corrupt(format!("a text of {len} bytes exceeds its limit, {limit}")));
        }
        let bytes = self.take(len)?;
        str::from_utf8(bytes).map_err(|_| self.corrupt("a text is not UTF-8"))
    }

    /// Items after their `u32` count. A false count runs out of bytes before it allocates much.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.u32()?).map(|_| item(self)).collect()
    }

    /// A list of one item or none.
    pub fn optional<T>(&mut self, item: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        match self.u32()? {
            0 => Ok(None),
            1 => item(self).map(Some),
            _ => Err(self.corrupt("a list has more than the one item that it may")),
        }
    }
}

/// Appends what [`Cursor::text`] reads.
pub(crate) fn put_text(out: &mut Vec<u8>, text: &str) {
    out.extend((text.len() as u32).to_le_bytes());
    out.extend(text.as_bytes());
}

/// Appends what [`Cursor::list`] reads.
pub(crate) fn put_list<T>(out: &mut Vec<u8>, items: &[T], put: impl Fn(&T, &mut Vec<u8>)) {
    out.extend((items.len() as u32).to_le_bytes());
    items.iter().for_each(|item| put(item, out));
}
