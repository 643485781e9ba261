//! Metadata that is compressed, a few rows at a time. A row's offset is that of its block.

use std::cell::RefCell;
use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::Compression;
use flate2::bufread::DeflateDecoder;
use flate2::write::DeflateEncoder;

use super::texts::{TextSpool, Texts};
use crate::{Result, limits};

/// A block ends once it has so many bytes. Reading a row inflates its whole block, and English in
/// blocks of four times the size is only a sixth smaller.
const BLOCK_BYTES: usize = 4096;
const MOST_BLOCK_BYTES: usize = BLOCK_BYTES + limits::METADATA_BYTES;
/// The first level has a fixed code, which cannot shrink text that has no repeats.
const LEVEL: Compression = Compression::new(3);

/// Compresses rows on their way into a [`TextSpool`].
pub(super) struct BlockWriter {
    /// The rows of the open block, each with a line feed after it. Metadata has none inside.
    lines: Vec<u8>,
    rows: u32,
    encoder: DeflateEncoder<Vec<u8>>,
}

impl BlockWriter {
    pub fn new() -> Self {
        Self { lines: Vec::new(), rows: 0, encoder: DeflateEncoder::new(Vec::new(), LEVEL) }
    }

    pub fn push(&mut self, text: &[u8], spool: &mut TextSpool) -> io::Result<()> {
        self.lines.extend_from_slice(text);
        self.lines.push(b'\n');
        self.rows += 1;
        if self.lines.len() >= BLOCK_BYTES { self.end_block(spool) } else { Ok(()) }
    }

    pub fn end_block(&mut self, spool: &mut TextSpool) -> io::Result<()> {
        if self.rows == 0 {
            return Ok(());
        }
        self.encoder.write_all(&self.lines)?;
        let deflated = self.encoder.reset(Vec::new())?;
        let header = [spool.len() as u32, deflated.len() as u32].map(u32::to_le_bytes);
        (1..std::mem::take(&mut self.rows)).try_for_each(|_| spool.push(&[]))?;
        self.lines.clear();
        spool.push(&[header.as_flattened(), &deflated].concat())
    }
}

/// Reads what a [`BlockWriter`] wrote.
pub(super) struct BlockReader {
    /// Tells its blocks from those of every other file in this process.
    id: u64,
}

/// The block that this thread has read last, so that a pass inflates each only once.
#[derive(Default)]
struct Inflated {
    /// The reader, and the block's offset.
    place: Option<(u64, usize)>,
    lines: String,
}

impl BlockReader {
    pub fn new() -> Self {
        static READERS: AtomicU64 = AtomicU64::new(0);
        Self { id: READERS.fetch_add(1, Ordering::Relaxed) }
    }

    pub fn get(&self, Texts { text, offsets }: &Texts, row: u32) -> Result<String> {
        thread_local!(static LAST: RefCell<Inflated> = RefCell::default());
        let start = offsets.get(row as usize)? as usize;
        let body = start.saturating_add(8);
        let [first_row, len]: [u32; 2] = bytemuck::pod_read_unaligned(text.slice(start..body)?);
        LAST.with_borrow_mut(|Inflated { place, lines }| {
            if *place != Some((self.id, start)) {
                let deflated = text.slice(body..body + len as usize)?;
                *place = None;
                lines.clear();
                let mut inflating = DeflateDecoder::new(deflated).take(MOST_BLOCK_BYTES as u64 + 1);
                if inflating.read_to_string(lines).is_err() || lines.len() > MOST_BLOCK_BYTES {
                    return Err(text.corrupt(start, "a block does not inflate to text"));
                }
                *place = Some((self.id, start));
            }
            let line = row.checked_sub(first_row);
            let line = line.and_then(|at| lines.split_inclusive('\n').nth(at as usize));
            let line = line.and_then(|line| line.strip_suffix('\n'));
            line.map(str::to_owned).ok_or_else(|| text.corrupt(start, "a block lacks a row"))
        })
    }
}
