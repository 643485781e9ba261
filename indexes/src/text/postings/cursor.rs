//! Reading a list front to back, and decoding only the blocks that are needed.

use bitpacking::{BitPacker, BitPacker4x};
use kithdb_formats::Result;

use super::{BLOCK_ROWS, Header, List, Peak};
use crate::text::varint;

/// The row after the last.
pub(in crate::text) const END: u32 = u32::MAX;

/// A place in a list. It never goes back.
pub(in crate::text) struct Cursor<'a> {
    list: &'a List<'a>,
    blocks: &'a [u8],
    headers: &'a [Header],
    block: usize,
    /// The rows of `block`, or 0 if it has not been decoded.
    len: usize,
    at: usize,
    rows: [u32; BLOCK_ROWS],
    /// Each less 1. Until one is asked for they are still in `packed`, with their width.
    frequencies: [u32; BLOCK_ROWS],
    packed: Option<(&'a [u8], u8)>,
    /// The block's positions once they are asked for, a place in the block, and the positions before it.
    gaps: Option<(&'a [u8], usize, usize)>,
    packer: BitPacker4x,
}

impl<'a> Cursor<'a> {
    pub fn new(list: &'a List<'a>) -> Self {
        let ((blocks, headers), packer) = (list.parts(), BitPacker4x::new());
        let (rows, frequencies) = ([END; _], [0; _]);
        let (packed, gaps) = (None, None);
        Self {
            list,
            blocks,
            headers,
            block: 0,
            len: 0,
            at: 0,
            rows,
            frequencies,
            packed,
            gaps,
            packer,
        }
    }

    /// Moves to the first row from `least` on, and returns that or [`END`].
    #[inline]
    pub fn seek(&mut self, least: u32) -> Result<u32> {
        if (self.len == 0 || self.rows[self.len - 1] < least) && !self.enter(least)? {
            return Ok(END);
        }
        if self.rows[self.at] < least {
            self.at = self.rows_before(least);
        }
        Ok(self.rows[self.at])
    }

    /// Two rounds of loads that do not wait for each other, where bisecting takes seven that do.
    #[inline(always)]
    fn rows_before(&self, end: u32) -> usize {
        let (groups, _) = self.rows.as_chunks::<16>();
        let whole = groups[..groups.len() - 1].iter().filter(|group| group[15] < end).count();
        16 * whole + groups[whole].iter().map(|&row| u32::from(row < end)).sum::<u32>() as usize
    }

    /// Decodes the block that has the first row from `least` on, if there is one.
    fn enter(&mut self, least: u32) -> Result<bool> {
        while self.skip_to(least).is_some() {
            if self.len == 0 && self.decode().is_none() {
                (self.block, self.len) = (self.headers.len(), 0);
                return Err(self.list.corrupt());
            }
            if self.rows[self.len - 1] >= least {
                return Ok(true);
            }
            (self.block, self.len) = (self.block + 1, 0);
        }
        Ok(false)
    }

    /// Passes the blocks that end before `least`, and returns the last row and the peak of the next.
    #[inline]
    pub fn skip_to(&mut self, least: u32) -> Option<(u32, Peak)> {
        loop {
            let header = self.headers.get(self.block)?;
            if header.last_row >= least {
                return Some((header.last_row, header.peak));
            }
            (self.block, self.len) = (self.block + 1, 0);
        }
    }

    /// What bounds its rows from `start` up to `end`, unless it surely has none there.
    pub fn peak_between(&mut self, start: u32, end: u32) -> Result<Option<Peak>> {
        let Some((last_row, mut peak)) = self.skip_to(start) else { return Ok(None) };
        // A block that reaches beyond is sparse, and decoding it once serves many such calls.
        if last_row >= end - 1 {
            return Ok((self.seek(start)? < end).then_some(peak));
        }
        for header in &self.headers[self.block + 1..] {
            peak = peak.or(header.peak);
            if header.last_row >= end - 1 {
                break;
            }
        }
        Ok(Some(peak))
    }

    /// How often the row that [`seek`](Self::seek) has found has the term.
    #[inline]
    pub fn frequency(&mut self) -> u32 {
        self.unpack_frequencies();
        self.frequencies[self.at].saturating_add(1)
    }

    /// That row and the next ones of its block that are before `end`, with their frequencies less 1.
    #[inline]
    pub fn run_before(&mut self, end: u32) -> (&[u32], &[u32]) {
        self.unpack_frequencies();
        let run = self.at..self.rows_before(end).max(self.at);
        (&self.rows[run.clone()], &self.frequencies[run])
    }

    /// Replaces `positions` with those of the term in that row, ascending.
    pub fn positions(&mut self, positions: &mut Vec<u32>) -> Result<()> {
        let frequency = self.frequency() as usize;
        let (gaps, from, mut before) = match self.gaps {
            Some(known) => known,
            None => (self.gaps_of_block()?, 0, 0),
        };
        let passed = self.frequencies[from..self.at].iter().map(|&more| more as usize + 1);
        before += passed.sum::<usize>();
        self.gaps = Some((gaps, self.at, before));
        let is_plausible = frequency <= self.list.index.length(self.rows[self.at])? as usize;
        (is_plausible.then(|| unpack_positions(gaps, before, frequency, positions)).flatten())
            .ok_or_else(|| self.list.corrupt())
    }

    fn gaps_of_block(&self) -> Result<&'a [u8]> {
        let all = &self.list.positions;
        let start = |block: usize| {
            let header = self.headers.get(block);
            header
                .map_or(all.end, |it| all.start.saturating_add(it.positions as usize).min(all.end))
        };
        self.list.index.positions.slice(start(self.block)..start(self.block + 1))
    }

    #[inline]
    fn unpack_frequencies(&mut self) {
        if let Some((packed, width)) = self.packed.take() {
            self.packer.decompress(packed, &mut self.frequencies, width);
        }
    }

    /// Decodes the rows of the block, unless they are malformed.
    fn decode(&mut self) -> Option<()> {
        let Header { last_row, offset, .. } = self.headers[self.block];
        let previous = self.block.checked_sub(1).map(|block| self.headers[block].last_row);
        let len = BLOCK_ROWS.min(self.list.rows as usize - self.block * BLOCK_ROWS);
        let bytes = self.blocks.get(offset as usize..)?;
        (self.at, self.packed, self.gaps) = (0, None, None);
        match len {
            _ if previous >= Some(self.list.index.rows()) => return None,
            BLOCK_ROWS => self.unpack_rows(bytes, previous)?,
            _ => self.read_rows(bytes, previous, len)?,
        }
        let found = self.rows[len - 1];
        let is_short = (self.list.rows as usize) < BLOCK_ROWS;
        (found < self.list.index.rows() && (is_short || found == last_row)).then(|| self.len = len)
    }

    fn unpack_rows(&mut self, bytes: &'a [u8], previous: Option<u32>) -> Option<()> {
        let (&[row_bits, frequency_bits], mut bytes) = bytes.split_first_chunk()?;
        let mut take =
            |bits: u8| bytes.split_off(..BLOCK_ROWS / 8 * usize::from(bits)).filter(|_| bits <= 32);
        self.packer.decompress_strictly_sorted(previous, take(row_bits)?, &mut self.rows, row_bits);
        self.packed = Some((take(frequency_bits)?, frequency_bits));
        // Narrow gaps cannot add up to an overflow.
        let ascends = || previous < Some(self.rows[0]) && self.rows.is_sorted_by(|a, b| a < b);
        (row_bits < 24 || ascends()).then_some(())
    }

    fn read_rows(&mut self, mut bytes: &[u8], previous: Option<u32>, len: usize) -> Option<()> {
        let mut least = previous.map_or(0, |row| u64::from(row) + 1);
        for (row, more) in self.rows.iter_mut().zip(&mut self.frequencies).take(len) {
            let word = varint::take(&mut bytes)?;
            *row = (least + (word >> 1)).try_into().ok()?;
            *more = if word & 1 == 1 { varint::take(&mut bytes)?.try_into().ok()? } else { 0 };
            least = u64::from(*row) + 1;
        }
        self.rows[len..].fill(END);
        Some(())
    }
}

fn unpack_positions(gaps: &[u8], before: usize, count: usize, out: &mut Vec<u32>) -> Option<()> {
    let (&width, gaps) = gaps.split_first().filter(|&(&width, _)| width <= 32)?;
    let (width, mask) = (usize::from(width), (1u64 << width) - 1);
    if (before + count) * width > 8 * gaps.len() {
        return None;
    }
    out.clear();
    let mut least = 0u32;
    for bit in (before..before + count).map(|at| at * width) {
        let rest = &gaps[bit / 8..];
        let word = match rest.first_chunk() {
            Some(&bytes) => u64::from_le_bytes(bytes),
            None => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        let position = least.checked_add((word >> (bit % 8) & mask) as u32)?;
        out.push(position);
        least = position.checked_add(1)?;
    }
    Some(())
}
