//! The bytes of an input: a plain file, or a stream that has no length and cannot seek.

use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use flate2::bufread::MultiGzDecoder;
use kithdb::{Error, Progress};

const BUFFER_BYTES: usize = 1 << 16;
pub const CUT_SHORT: &str = "the file is cut short; copy or write it again";

pub struct Source {
    reader: Box<dyn Read>,
    /// A plain file that holds exactly these bytes.
    file: Option<File>,
    len: Option<u64>,
    buffer: Vec<u8>,
    consumed: usize,
}

impl Source {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        let mut source = if is_standard_input(path) {
            Self::stream(io::stdin(), None)
        } else {
            let file = File::open(path).context("cannot open it")?;
            if file.metadata()?.is_file() { Self::plain(file)? } else { Self::stream(file, None) }
        };
        ensure!(!source.is_at_end()?, "the file is empty");
        Ok(source)
    }

    pub fn plain(file: File) -> io::Result<Self> {
        let len = file.metadata()?.len();
        Ok(Self { file: Some(file.try_clone()?), ..Self::stream(file, Some(len)) })
    }

    pub fn stream(reader: impl Read + 'static, len: Option<u64>) -> Self {
        Self { reader: Box::new(reader), file: None, len, buffer: Vec::new(), consumed: 0 }
    }

    /// What gzip or zstd made these bytes of, or else the bytes themselves.
    pub fn unpacked(mut self) -> Result<Self> {
        Ok(match self.peek(4)? {
            [0x1f, 0x8b, 8, ..] => Self::stream(MultiGzDecoder::new(self), None),
            // The second is a skippable frame, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50, 0x2a, 0x4d, 0x18] => {
                Self::stream(zstd::Decoder::with_buffer(self)?, None)
            }
            _ => self,
        })
    }

    /// The number of bytes in all, if that is known.
    pub fn len(&self) -> Option<u64> {
        self.len
    }

    /// The next `count` bytes, or all that are left, which stay to be read.
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        while self.buffer.len() - self.consumed < count && self.read_more().map_err(failure)? {}
        let ahead = &self.buffer[self.consumed..];
        Ok(&ahead[..count.min(ahead.len())])
    }

    pub fn is_at_end(&mut self) -> Result<bool> {
        Ok(self.peek(1)?.is_empty())
    }

    pub fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.read_exact(bytes).map_err(failure)
    }

    pub fn read_array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }

    /// Reads up to and including `end`, or `most` bytes if it does not come by then.
    pub fn read_through(&mut self, end: u8, most: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.take(most as u64).read_until(end, &mut bytes).map_err(failure)?;
        Ok(bytes)
    }

    /// A file that is positioned at the unread bytes. A stream is first copied to a nameless one.
    pub fn into_file(mut self, progress: &Progress) -> Result<File> {
        if let Some(mut file) = self.file {
            file.seek(SeekFrom::Current(-((self.buffer.len() - self.consumed) as i64)))?;
            return Ok(file);
        }
        const NO_COPY: &str = "it has to be copied to a temporary file, which failed; \
                               set TMPDIR to a folder with room, or give an unpacked file";
        progress.begin("Copying to a temporary file", 0).map_err(Error::from)?;
        let mut file = tempfile::tempfile().context(NO_COPY)?;
        while !self.is_at_end()? {
            progress.advance(0).map_err(Error::from)?;
            file.write_all(&self.buffer[self.consumed..]).context(NO_COPY)?;
            self.consumed = self.buffer.len();
        }
        file.rewind()?;
        Ok(file)
    }

    /// Adds to the buffer, and says whether there was anything to add.
    fn read_more(&mut self) -> io::Result<bool> {
        self.buffer.drain(..std::mem::take(&mut self.consumed));
        let old = self.buffer.len();
        self.buffer.resize(old + BUFFER_BYTES, 0);
        let read = loop {
            match self.reader.read(&mut self.buffer[old..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => break read,
            }
        };
        self.buffer.truncate(old + read.as_ref().map_or(0, |&read| read));
        Ok(read? > 0)
    }
}

impl Read for Source {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(bytes)?;
        self.consume(read);
        Ok(read)
    }
}

impl BufRead for Source {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.buffer.len() {
            self.read_more()?;
        }
        Ok(&self.buffer[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

/// A stretch of a file. It seeks before every read, so that several can share the file's cursor.
pub struct Section {
    file: File,
    offset: u64,
}

impl Section {
    pub fn of(file: &File, offset: u64, len: u64) -> Result<io::Take<Self>> {
        let end = offset.checked_add(len);
        let file_len = file.metadata()?.len();
        ensure!(end.is_some_and(|end| end <= file_len), CUT_SHORT);
        Ok(Self { file: file.try_clone()?, offset }.take(len))
    }
}

impl Read for Section {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.file.seek(SeekFrom::Start(self.offset))?;
        self.file.read(bytes).inspect(|&read| self.offset += read as u64)
    }
}

/// Fails if a `mark` that ends one file is followed by that which starts another, between `from` and
/// `to`. A format that is read from its footer would otherwise give one file's rows and drop the rest.
pub fn check_not_joined(file: &File, mark: &[u8], from: u64, to: u64) -> Result<()> {
    let (joint, mut gap) =
        (mark.repeat(2), Source::stream(Section::of(file, from, to.saturating_sub(from))?, None));
    while let Ok(ahead) = gap.peek(BUFFER_BYTES)
        && ahead.len() >= joint.len()
    {
        ensure!(
            !ahead.windows(joint.len()).any(|it| it == joint),
            "it is several files joined end to end, which this format does not allow; import the files themselves"
        );
        let passed = ahead.len() + 1 - joint.len();
        gap.consume(passed);
    }
    Ok(())
}

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn failure(error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => anyhow!(CUT_SHORT),
        _ => error.into(),
    }
}
