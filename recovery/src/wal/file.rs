//! Writing one log file.

use std::io::Write;
use std::path::PathBuf;

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{LogEntry, Manifest};
use kithdb_formats::page::PAGE_SIZE;
use kithdb_formats::wal::{self, Record, file_header};

use crate::fs::{FileId, Stat, WriteFile};
use crate::{Error, IoContext, Ledger, Result, Staging};

/// A log file being appended to.
pub(super) struct LogFile {
    pub entry: LogEntry,
    path: PathBuf,
    file: Box<dyn WriteFile>,
    pub id: FileId,
    pub written: u64,
    buffer: Vec<u8>,
}

impl LogFile {
    const BUFFER_BYTES: usize = 1 << 20;

    pub fn create(staging: &mut Staging, manifest: &Manifest, first_sequence: u64) -> Result<Self> {
        let (name, path, file) = staging.create(FileKind::Wal)?;
        let id = staging.directory().stat(name)?.id;
        let salt = wal::salt(rand::random(), &manifest.schema);
        let entry =
            LogEntry { number: name.number, salt, first_sequence, durable_bytes: 0, open: true };
        let buffer = file_header(manifest.store, salt, first_sequence);
        Ok(Self { entry, path, file, id, written: 0, buffer })
    }

    /// One that a manifest may name.
    pub fn start(staging: &mut Staging, manifest: &Manifest, first_sequence: u64) -> Result<Self> {
        let mut file = Self::create(staging, manifest, first_sequence)?;
        // The manifest is about to call the header durable.
        file.flush()?;
        file.sync()?;
        Ok(file)
    }

    pub fn reopen(ledger: &Ledger, closed: LogEntry) -> Result<Self> {
        let path = ledger.directory().path_of(closed.name());
        ledger.verify()?;
        let file = ledger.directory().folder().append(&closed.name().to_string());
        let (file, id) = (file.cannot("open", &path)?, ledger.directory().stat(closed.name())?.id);
        let entry = LogEntry { open: true, ..closed };
        Ok(Self { entry, path, file, id, written: closed.durable_bytes, buffer: Vec::new() })
    }

    /// Has the lock look out for this very file, with what has been written to it.
    pub fn register(&self, ledger: &Ledger) {
        ledger
            .lock()
            .expect_log(Some((self.entry.name(), Stat { id: self.id, size: self.written })));
    }

    /// Writes one record for each of `payloads`, which follow the commit `last`.
    pub fn append(&mut self, last: u64, durable: u64, payloads: &[Vec<u8>]) -> Result<()> {
        let mut records = (last + 1..).zip(payloads);
        records
            .try_for_each(|(sequence, payload)| self.push(Record { sequence, durable, payload }))?;
        self.flush()
    }

    pub fn push(&mut self, record: Record<'_>) -> Result<()> {
        record.encode(self.entry.salt, self.written + self.buffer.len() as u64, &mut self.buffer);
        if self.buffer.len() >= Self::BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        self.file.write_all(&self.buffer).cannot("write", &self.path)?;
        self.written += self.buffer.len() as u64;
        self.buffer.clear();
        self.buffer.shrink_to(2 * Self::BUFFER_BYTES);
        Ok(())
    }

    #[track_caller]
    pub fn sync(&mut self) -> Result<()> {
        self.file.sync().cannot("sync", &self.path)?;
        self.entry.durable_bytes = self.written;
        Ok(())
    }
}

/// Fails if so many `bytes` more cannot fit on the disk, after those of `file`. Trying to append them
/// would poison the store for records that can.
pub(super) fn ensure_space(ledger: &Ledger, file: Option<&LogFile>, bytes: usize) -> Result<()> {
    let written = file.map_or(0, |file| file.written);
    let pages = |bytes: u64| bytes.next_multiple_of(PAGE_SIZE as u64);
    let growth = pages(written + bytes as u64) - pages(written);
    let directory = ledger.directory();
    let Some(space) = (growth > 0).then(|| directory.space()).transpose()?.flatten() else {
        return Ok(());
    };
    // A close that cannot publish a manifest leaves a log which the next writer has to copy.
    match (growth + ledger.manifest_size()).saturating_sub(space.at_most) {
        0 => Ok(()),
        missing => Err(Error::NoSpace(directory.path().to_owned(), missing)),
    }
}
