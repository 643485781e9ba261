//! Appending to the log, starting new log files, and taking over after a crash.

use std::io::Write;
use std::path::PathBuf;

use kithdb_formats::FileKind;
use kithdb_formats::manifest::{LogEntry, Manifest};
use kithdb_formats::page::PAGE_SIZE;
use kithdb_formats::wal::{self, Record, file_header};

use super::{Position, Replay};
use crate::fs::{FileId, Stat, WriteFile};
use crate::{Backing, Commit, Error, IoContext, Ledger, Result, Staging};

/// The write-ahead log of a store.
///
/// It touches no file until the first commit, so that opening a store and closing it again leaves
/// every byte as it was.
pub struct Wal {
    /// The file that the manifest lists last, if we have appended to it.
    active: Option<LogFile>,
    /// The last file that we finished with, which the manifest may still call open.
    finished: Option<LogEntry>,
    last_sequence: u64,
    synced_sequence: u64,
    start_new_file: bool,
}

impl Wal {
    /// Hands each commit in the store's logs to `apply`, and returns the log, ready for more, with
    /// the bytes that were dropped from a torn end.
    pub fn recover<E: From<Error>>(
        ledger: &mut Ledger,
        mut apply: impl FnMut(&Commit<'_>) -> Result<(), E>,
    ) -> Result<(Self, u64), E> {
        let mut manifest = ledger.manifest().clone();
        // After a failed sync, what we read may be in the cache and never reach the disk. So the
        // log of a writer that did not close is written out again.
        let unclean = manifest.logs.last().is_some_and(|log| log.open);
        let mut staging = ledger.staging();
        let mut copy = unclean
            .then(|| LogFile::create(&mut staging, &manifest, manifest.sealed_sequence + 1))
            .transpose()?;

        let replay = Replay::open(ledger.directory(), &manifest)?;
        let end = replay.run(Position::start(&manifest), |commit| {
            apply(&commit)?;
            if let Some(copy) = &mut copy {
                let Commit { sequence, payload, .. } = commit;
                copy.push(Record { sequence, durable: manifest.sealed_sequence, payload })?;
            }
            Ok::<_, E>(())
        })?;
        drop(replay);

        if let Some(mut copy) = copy {
            copy.flush()?;
            copy.sync()?;
            manifest.logs = vec![LogEntry { open: false, ..copy.entry }];
            ledger.publish(manifest, staging)?;
        }
        let wal = Self {
            active: None,
            finished: None,
            last_sequence: end.sequence,
            synced_sequence: end.sequence,
            start_new_file: false,
        };
        Ok((wal, end.torn_bytes))
    }

    /// Adds the next commits, one for each payload.
    pub fn append(&mut self, ledger: &mut Ledger, payloads: &[Vec<u8>]) -> Result<()> {
        ledger.check()?;
        let file = match &mut self.active {
            Some(file) if !self.start_new_file => file,
            _ => {
                let file = self.open_for_appending(ledger)?;
                self.active.insert(file)
            }
        };
        ledger.verify()?;
        let durable = self.synced_sequence;
        let written = (self.last_sequence + 1..)
            .zip(payloads)
            .try_for_each(|(sequence, payload)| file.push(Record { sequence, durable, payload }))
            .and_then(|()| file.flush());
        // A record after a partial one could never be read back.
        ledger.latch(written)?;
        file.register(ledger);
        self.last_sequence += payloads.len() as u64;
        Ok(())
    }

    /// Fails if so many `bytes` of records cannot fit on the disk. Trying to append them would poison the
    /// store for those that can.
    pub fn ensure_space(&self, ledger: &Ledger, bytes: usize) -> Result<()> {
        let written = self.active.as_ref().map_or(0, |file| file.written);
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

    /// Publishes a manifest that names an open log, and returns that log.
    fn open_for_appending(&mut self, ledger: &mut Ledger) -> Result<LogFile> {
        let mut next = ledger.manifest().clone();
        let mut staging = ledger.staging();
        self.finish_file(ledger)?;
        self.record_length(&mut next);
        let file = match next.logs.pop_if(|_| !self.start_new_file) {
            Some(last) => LogFile::reopen(ledger, last)?,
            None => {
                let mut file = LogFile::create(&mut staging, &next, self.last_sequence + 1)?;
                // The manifest is about to call the header durable.
                file.flush()?;
                file.sync()?;
                file
            }
        };
        next.logs.push(file.entry);
        ledger.publish(next, staging)?;
        self.start_new_file = false;
        file.register(ledger);
        Ok(file)
    }

    /// Syncs the active file and lets go of it.
    fn finish_file(&mut self, ledger: &mut Ledger) -> Result<()> {
        self.sync(ledger)?;
        self.active.iter().try_for_each(|_| ledger.verify())?;
        if let Some(file) = self.active.take() {
            ledger.lock().expect_log(None);
            self.finished = Some(LogEntry { open: false, ..file.entry });
        }
        Ok(())
    }

    /// Notes in `next` how much of the last file is synced.
    fn record_length(&self, next: &mut Manifest) {
        let latest = self.active.as_ref().map(|file| file.entry).or(self.finished);
        if let Some((latest, last)) = latest.zip(next.logs.last_mut()) {
            *last = latest;
        }
    }
}

impl Backing for Wal {
    fn sync(&mut self, ledger: &mut Ledger) -> Result<()> {
        ledger.check()?;
        if let Some(file) =
            self.active.as_mut().filter(|_| self.synced_sequence < self.last_sequence)
        {
            ledger.latch(file.sync())?;
            // The store may have been taken from us since the write, and its log read without it.
            ledger.latch(ledger.verify())?;
            self.synced_sequence = self.last_sequence;
        }
        Ok(())
    }

    fn mark_boundary(&mut self) {
        self.start_new_file = true;
    }

    fn checkpoint(&mut self, ledger: &mut Ledger, next: &mut Manifest) -> Result<()> {
        // A file that is about to be removed would keep its disk space while we held it open.
        if self.start_new_file { self.finish_file(ledger) } else { self.sync(ledger) }?;
        self.record_length(next);
        let first_unsealed = next.sealed_sequence + 1;
        next.logs.retain(|log| log.first_sequence >= first_unsealed);
        Ok(())
    }

    fn close(&mut self, ledger: &mut Ledger) -> Result<()> {
        let mut next = ledger.manifest().clone();
        self.finish_file(ledger)?;
        self.record_length(&mut next);
        if next == *ledger.manifest() {
            Ok(())
        } else {
            ledger.publish(next, ledger.staging()).map(drop)
        }
    }
}

/// A log file being appended to.
struct LogFile {
    entry: LogEntry,
    path: PathBuf,
    file: Box<dyn WriteFile>,
    id: FileId,
    written: u64,
    buffer: Vec<u8>,
}

impl LogFile {
    const BUFFER_BYTES: usize = 1 << 20;

    fn create(staging: &mut Staging, manifest: &Manifest, first_sequence: u64) -> Result<Self> {
        let (name, path, file) = staging.create(FileKind::Wal)?;
        let id = staging.directory().stat(name)?.id;
        let salt = wal::salt(rand::random(), &manifest.schema);
        let entry =
            LogEntry { number: name.number, salt, first_sequence, durable_bytes: 0, open: true };
        let buffer = file_header(manifest.store, salt, first_sequence);
        Ok(Self { entry, path, file, id, written: 0, buffer })
    }

    fn reopen(ledger: &Ledger, closed: LogEntry) -> Result<Self> {
        let path = ledger.directory().path_of(closed.name());
        ledger.verify()?;
        let file = ledger.directory().folder().append(&closed.name().to_string());
        let (file, id) = (file.cannot("open", &path)?, ledger.directory().stat(closed.name())?.id);
        let entry = LogEntry { open: true, ..closed };
        Ok(Self { entry, path, file, id, written: closed.durable_bytes, buffer: Vec::new() })
    }

    /// Has the lock look out for this very file, with what has been written to it.
    fn register(&self, ledger: &Ledger) {
        ledger
            .lock()
            .expect_log(Some((self.entry.name(), Stat { id: self.id, size: self.written })));
    }

    fn push(&mut self, record: Record<'_>) -> Result<()> {
        record.encode(self.entry.salt, self.written + self.buffer.len() as u64, &mut self.buffer);
        if self.buffer.len() >= Self::BUFFER_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        self.file.write_all(&self.buffer).cannot("write", &self.path)?;
        self.written += self.buffer.len() as u64;
        self.buffer.clear();
        self.buffer.shrink_to(2 * Self::BUFFER_BYTES);
        Ok(())
    }

    #[track_caller]
    fn sync(&mut self) -> Result<()> {
        self.file.sync().cannot("sync", &self.path)?;
        self.entry.durable_bytes = self.written;
        Ok(())
    }
}
