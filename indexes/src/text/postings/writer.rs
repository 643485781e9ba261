//! Encoding a list.

use std::io;

use bitpacking::{BitPacker, BitPacker4x};
use kithdb_formats::memory;

use super::{BLOCK_ROWS, Header, Peak};
use crate::text::varint;

/// Encodes one list after another. Its owner may take away the output at any time.
#[derive(Default)]
pub(in crate::text) struct ListWriter {
    pub postings: Vec<u8>,
    pub positions: Vec<u8>,
    headers: Vec<Header>,
    /// What the blocks of this list so far take, in the postings and in the positions.
    written: [usize; 2],
    /// The open block.
    rows: Vec<u32>,
    frequencies: Vec<u32>,
    gaps: Vec<u32>,
    peak: Option<Peak>,
}

impl ListWriter {
    /// Adds the next row, which is of `length`. There is a position for each of its `frequency`, or none.
    pub fn push(
        &mut self,
        row: u32,
        frequency: u32,
        length: u32,
        positions: &[u32],
    ) -> io::Result<()> {
        self.rows.push(row);
        self.frequencies.push(frequency - 1);
        self.peak = Some(self.peak.unwrap_or(Peak::NONE).or(Peak::of(frequency, length)));
        memory::reserve(&mut self.gaps, positions.len())?;
        self.gaps.extend(positions.first());
        self.gaps.extend(positions.windows(2).map(|pair| pair[1] - pair[0] - 1));
        if self.rows.len() == BLOCK_ROWS { self.end_block() } else { Ok(()) }
    }

    /// Ends the list, and returns the number of its rows.
    pub fn finish(&mut self) -> io::Result<u32> {
        let rows = self.headers.len() * BLOCK_ROWS + self.rows.len();
        self.end_block()?;
        if rows >= BLOCK_ROWS {
            self.postings.extend_from_slice(bytemuck::cast_slice(&self.headers));
        }
        self.headers.clear();
        self.written = [0; 2];
        Ok(rows as u32)
    }

    fn end_block(&mut self) -> io::Result<()> {
        let (Some(&last_row), Some(peak)) = (self.rows.last(), self.peak.take()) else {
            return Ok(());
        };
        let [Ok(offset), Ok(positions)] = self.written.map(u32::try_from) else {
            let problem = "one word takes over 4 GB in a segment; lower the memory budget";
            return Err(io::Error::other(problem));
        };
        memory::reserve(&mut self.postings, 10 * BLOCK_ROWS)?;
        memory::reserve(&mut self.positions, 4 * self.gaps.len() + 1)?;
        let (before, previous) = (
            [self.postings.len(), self.positions.len()],
            self.headers.last().map(|it| it.last_row),
        );
        match self.rows.len() {
            BLOCK_ROWS => self.pack_rows(previous),
            _ => self.list_rows(previous),
        }
        self.pack_gaps();
        self.written[0] += self.postings.len() - before[0];
        self.written[1] += self.positions.len() - before[1];
        self.headers.push(Header { last_row, offset, positions, peak });
        [&mut self.rows, &mut self.frequencies, &mut self.gaps].into_iter().for_each(Vec::clear);
        Ok(())
    }

    fn pack_rows(&mut self, previous: Option<u32>) {
        let (packer, mut packed) = (BitPacker4x::new(), [0; 4 * BLOCK_ROWS]);
        let row_bits = packer.num_bits_strictly_sorted(previous, &self.rows);
        let frequency_bits = packer.num_bits(&self.frequencies);
        self.postings.extend([row_bits, frequency_bits]);
        let len = packer.compress_strictly_sorted(previous, &self.rows, &mut packed, row_bits);
        self.postings.extend_from_slice(&packed[..len]);
        let len = packer.compress(&self.frequencies, &mut packed, frequency_bits);
        self.postings.extend_from_slice(&packed[..len]);
    }

    fn list_rows(&mut self, previous: Option<u32>) {
        let mut least = previous.map_or(0, |row| row + 1);
        for (&row, &more) in self.rows.iter().zip(&self.frequencies) {
            varint::put(&mut self.postings, u64::from(row - least) << 1 | u64::from(more > 0));
            if more > 0 {
                varint::put(&mut self.postings, more.into());
            }
            least = row + 1;
        }
    }

    /// All of one width, so that a phrase reads only the positions of the rows that have all its words.
    fn pack_gaps(&mut self) {
        let Some(largest) = self.gaps.iter().max() else { return };
        let (width, mut pending, mut bits) = (u32::BITS - largest.leading_zeros(), 0u64, 0);
        self.positions.push(width as u8);
        for &gap in &self.gaps {
            (pending, bits) = (pending | u64::from(gap) << bits, bits + width);
            while bits >= 8 {
                self.positions.push(pending as u8);
                (pending, bits) = (pending >> 8, bits - 8);
            }
        }
        self.positions.extend((bits > 0).then_some(pending as u8));
    }
}
