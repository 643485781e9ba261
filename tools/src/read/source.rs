//! The bytes of an input: a plain file, or a pipe that has no length and cannot seek.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

const BUFFER_BYTES: usize = 1 << 16;

pub struct Source {
    file: BufReader<File>,
    len: Option<u64>,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).context("cannot open it")?;
        let metadata = file.metadata()?;
        ensure!(!metadata.is_dir(), "it is a folder; name the files in it");
        let len = metadata.is_file().then_some(metadata.len());
        let mut source = Self { file: BufReader::with_capacity(BUFFER_BYTES, file), len };
        ensure!(!source.is_at_end()?, "the file is empty");
        Ok(source)
    }

    /// The number of bytes in all, unless this is a pipe.
    pub fn len(&self) -> Option<u64> {
        self.len
    }

    pub fn is_at_end(&mut self) -> Result<bool> {
        Ok(self.file.fill_buf()?.is_empty())
    }

    pub fn read(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.file.read_exact(bytes).map_err(failure)
    }

    pub fn read_array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.read(&mut bytes).map(|()| bytes)
    }

    /// Reads from `offset`, and nothing ahead: the next read is likely to be far away.
    pub fn read_at(&mut self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.get_mut().read_exact(bytes).map_err(failure)
    }
}

fn failure(error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => anyhow!("the file is cut short; copy or write it again"),
        _ => error.into(),
    }
}
