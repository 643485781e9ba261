//! NumPy's npz: a zip archive of npy files.

use std::fs::File;
use std::io::{self, Read};

use anyhow::{Context, Result, bail};
use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::{bundle, npy};
use crate::read::source::Section;
use crate::read::{Hints, Reader, Source};

const DAMAGED: &str = "it is not an npz file, or is cut short or damaged";

pub(in crate::read) fn open(source: Source, hints: &Hints) -> Result<Reader> {
    let file = source.into_file(&hints.progress)?;
    let mut archive = ZipArchive::new(file.try_clone()?).context(DAMAGED)?;
    let names = archive.file_names().map(|name| Ok(name?.into_owned()));
    let names: Vec<String> = names.collect::<Result<_>>().context(DAMAGED)?;
    let arrays = names.iter().filter_map(|name| Some(name.strip_suffix(".npy")?.to_owned()));
    let open_array = |name: &str| {
        let mut source = member(&file, &mut archive, &format!("{name}.npy"))?;
        Ok((npy::read_header(&mut source)?, source))
    };
    bundle::open(arrays.collect(), open_array, hints)
}

/// `zip` lends out one member at a time, but the keys are read side by side with the vectors.
fn member(file: &File, archive: &mut ZipArchive<File>, name: &str) -> Result<Source> {
    let index = archive.index_for_name(name).context(DAMAGED)?;
    let entry = archive.by_index_raw(index).context(DAMAGED)?;
    let packed = Section::of(file, entry.data_start().context(DAMAGED)?, entry.compressed_size())?;
    let bytes: Box<dyn Read> = match entry.compression() {
        CompressionMethod::STORE => Box::new(packed),
        method if method == CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(packed)),
        method => bail!("it is compressed by {method}; write it with numpy.savez_compressed"),
    };
    let checked = Checked { bytes: CrcReader::new(bytes), expected: entry.crc32() };
    Ok(Source::stream(checked, Some(entry.size())))
}

/// Fails at its end unless the bytes had the checksum that the archive gives.
struct Checked {
    bytes: CrcReader<Box<dyn Read>>,
    expected: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.bytes.read(buffer)? {
            0 if self.bytes.crc().sum() != self.expected => {
                Err(io::Error::other("its checksum is wrong; copy or write the file again"))
            }
            read => Ok(read),
        }
    }
}
