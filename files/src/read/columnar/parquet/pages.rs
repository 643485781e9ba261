//! The sizes in the headers of pages. The decoder reserves whatever they claim, so they are checked first.
//!
//! A header is a struct in Thrift's compact protocol.

use std::fs::File;
use std::io::{self, BufReader, Read};

use anyhow::{Result, bail, ensure};
use parquet::basic::CompressionCodec;
use parquet::file::metadata::ColumnChunkMetaData;

use crate::read::source::Section;

/// Reserving this much does no harm, and some writers' totals are off.
const HARMLESS_BYTES: u64 = 16 << 20;
const DEEPEST: usize = 8;
/// The fields of a header, by their numbers from the outermost struct inwards.
const UNPACKED_BYTES: &[i64] = &[2];
const PACKED_BYTES: &[i64] = &[3];
const DICTIONARY_VALUES: &[i64] = &[7, 1];

pub fn check(file: &File, chunk: &ColumnChunkMetaData) -> Result<()> {
    let (mut at, bytes) = chunk.byte_range();
    // The most that each codec can make of a byte, rounded up.
    let most_gain = match chunk.compression_codec() {
        CompressionCodec::UNCOMPRESSED => 1,
        CompressionCodec::SNAPPY => 32,
        CompressionCodec::LZ4 | CompressionCodec::LZ4_RAW => 256,
        CompressionCodec::GZIP => 1040,
        CompressionCodec::ZSTD => 1 << 15,
        _ => u64::MAX,
    };
    let end = at + bytes;
    while at < end {
        let input = BufReader::with_capacity(512, Section::of(file, at, end - at)?).take(end - at);
        let mut header =
            Header { input, path: Vec::new(), packed: 0, unpacked: 0, dictionary_values: 0 };
        header.read_struct()?;
        let (Header { packed, unpacked, dictionary_values, .. }, left) =
            (&header, header.input.limit());
        let most = packed.saturating_mul(most_gain).min(chunk.uncompressed_size().unsigned_abs());
        ensure!(
            *packed <= left
                && *unpacked <= most.max(HARMLESS_BYTES)
                && *dictionary_values <= unpacked.saturating_mul(8),
            "the page at byte {at} claims more than it can hold: {packed} bytes that unpack to {unpacked}"
        );
        at = end - left + packed;
    }
    Ok(())
}

struct Header<R> {
    input: io::Take<R>,
    path: Vec<i64>,
    packed: u64,
    unpacked: u64,
    dictionary_values: u64,
}

impl<R: Read> Header<R> {
    fn read_struct(&mut self) -> Result<()> {
        ensure!(self.path.len() < DEEPEST, "a page's header is nested too deep");
        let mut field = 0i64;
        loop {
            let (step, kind) = match self.byte()? {
                0 => return Ok(()),
                byte => (byte >> 4, byte & 15),
            };
            field = if step == 0 { self.signed()? } else { field.wrapping_add(step.into()) };
            self.path.push(field);
            self.read_value(kind)?;
            self.path.pop();
        }
    }

    /// No header has a list, a set or a map.
    fn read_value(&mut self, kind: u8) -> Result<()> {
        let bytes = match kind {
            1 | 2 => 0,
            3 => 1,
            4..=6 => {
                let value = self.signed()? as u64;
                match &self.path[..] {
                    UNPACKED_BYTES => self.unpacked = value,
                    PACKED_BYTES => self.packed = value,
                    DICTIONARY_VALUES => self.dictionary_values = value,
                    _ => {}
                }
                0
            }
            7 => 8,
            8 => self.unsigned()?,
            12 => return self.read_struct(),
            _ => bail!("a page's header is unreadable"),
        };
        Ok(io::copy(&mut self.input.by_ref().take(bytes), &mut io::sink()).map(drop)?)
    }

    fn signed(&mut self) -> Result<i64> {
        self.unsigned().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    fn unsigned(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 127) << shift;
            if byte < 128 {
                return Ok(value);
            }
        }
        bail!("a page's header is unreadable")
    }

    fn byte(&mut self) -> Result<u8> {
        let mut byte = [0];
        ensure!(self.input.read(&mut byte)? == 1, "a page's header has no end");
        Ok(byte[0])
    }
}
