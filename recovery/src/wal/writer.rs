//! Appending to the log, starting new log files, and taking over after a crash.

use kithdb_formats::manifest::{LogEntry, Manifest};
use kithdb_formats::wal::Record;

use super::file::{LogFile, ensure_space};
use super::{Position, Replay};
use crate::sharing::Marks;
use crate::{Backing, Commit, Error, Ledger, Result};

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

        let replay = Replay::open(ledger.directory(), &manifest, Position::start(&manifest))?;
        let end = replay.run(u64::MAX, |commit| {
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
        let written = file.append(self.last_sequence, self.synced_sequence, payloads);
        // A record after a partial one could never be read back.
        ledger.latch(written)?;
        file.register(ledger);
        self.last_sequence += payloads.len() as u64;
        Ok(())
    }

    /// Lets readers show the commits so far, though they are not synced.
    pub fn acknowledge(&self, ledger: &mut Ledger) -> Result<()> {
        ledger.post(Marks::acknowledged(self.last_sequence))
    }

    /// Fails if so many `bytes` of records cannot fit on the disk.
    pub fn ensure_space(&self, ledger: &Ledger, bytes: usize) -> Result<()> {
        ensure_space(ledger, self.active.as_ref(), bytes)
    }

    /// Publishes a manifest that names an open log, and returns that log.
    fn open_for_appending(&mut self, ledger: &mut Ledger) -> Result<LogFile> {
        let mut next = ledger.manifest().clone();
        let mut staging = ledger.staging();
        self.finish_file(ledger)?;
        self.record_length(&mut next);
        let file = match next.logs.pop_if(|_| !self.start_new_file) {
            Some(last) => LogFile::reopen(ledger, last)?,
            None => LogFile::start(&mut staging, &next, self.last_sequence + 1)?,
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
            ledger.post(Marks::durable(self.last_sequence))?;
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
