//! The log of a store that several processes write.
//!
//! They append in turns, and sync after the turn, so that one flush of the disk serves many. The end of
//! a log is the end of a tail, and so they all agree on what a seal takes.

use kithdb_formats::manifest::{LogEntry, Manifest};
use kithdb_formats::wal::{HEADER_BYTES, Record};

use super::file::{LogFile, ensure_space};
use super::{Position, Replay};
use crate::sharing::Marks;
use crate::{Backing, Ledger, Result, Staging};

/// One member's hold on the log. All but [`sync`](Backing::sync) and [`acknowledge`](Self::acknowledge)
/// is for its turn, after [`resume`](Self::resume).
pub struct SharedWal {
    /// The open log as of our last turn. A sync of it fails if any member's has.
    file: Option<LogFile>,
    end: Position,
}

impl SharedWal {
    /// Joins members that are at work.
    pub fn join(ledger: &Ledger) -> Result<Self> {
        ledger.lock().seat().start_posting()?;
        Ok(Self { file: None, end: Position::start(ledger.manifest()) })
    }

    /// Takes over a store that has no other member, and whose logs have been read to their `end`.
    pub fn recover(ledger: &mut Ledger, end: Position) -> Result<Self> {
        let mut log = Self { file: None, end };
        match open_log(ledger) {
            Some(last) => log.replace(ledger, last)?,
            // Readers are about to be told that the manifest is durable.
            None => ledger.directory().sync_for_reader(None)?,
        }
        ledger.lock().seat().start_posting()?;
        ledger.post(Marks::of_manifest(ledger.manifest()).or(Marks::durable(end.sequence)))?;
        Ok(log)
    }

    /// Where the log ends.
    pub fn end(&self) -> Position {
        self.end
    }

    /// Goes on from `end`, to which the logs have been read in this turn.
    pub fn resume(&mut self, ledger: &mut Ledger, end: Position) -> Result<()> {
        let (lock, known) = (ledger.lock().clone(), self.file.take());
        if end.sequence < lock.seat().marks()?.acknowledged {
            return lock.lose("its log has been overwritten");
        }
        self.end = end;
        let Some(last) = open_log(ledger) else { return Ok(()) };
        let file = match known.filter(|file| file.entry.number == last.number) {
            _ if end.torn_bytes > 0 => None,
            Some(file) if ledger.directory().stat(last.name())?.id != file.id => {
                return lock.lose("its log has been overwritten");
            }
            Some(file) => Some(file),
            None => {
                // A descriptor is not told of the failures from before it was opened.
                let file = LogFile::reopen(ledger, last)?;
                lock.seat().await_syncs()?.then_some(file)
            }
        };
        let Some(mut file) = file else { return self.replace(ledger, last) };
        file.written = end.offset;
        self.file = Some(file);
        Ok(())
    }

    /// Writes the open log out again, without a torn end, and without what a failed sync may have left
    /// only in the cache.
    fn replace(&mut self, ledger: &mut Ledger, last: LogEntry) -> Result<()> {
        let (mut next, mut staging) = (ledger.manifest().clone(), ledger.staging());
        let mut copy = LogFile::create(&mut staging, &next, last.first_sequence)?;
        let durable = last.first_sequence - 1;
        let start =
            Position { log: Some(last.number), sequence: durable, ..Position::start(&next) };
        Replay::open(ledger.directory(), &next, start)?.run(self.end.sequence, |it| {
            copy.push(Record { sequence: it.sequence, durable, payload: it.payload })
        })?;
        copy.flush()?;
        copy.sync()?;
        next.logs.pop();
        self.switch_to(copy, ledger, next, staging)
    }

    /// Publishes `next` with `file` as its last log. All commits so far must be durable in it.
    fn switch_to(
        &mut self,
        file: LogFile,
        ledger: &mut Ledger,
        mut next: Manifest,
        staging: Staging,
    ) -> Result<()> {
        next.logs.push(file.entry);
        ledger.publish(next, staging)?;
        let log = Some(file.entry.number);
        self.end = Position { log, offset: file.written, torn_bytes: 0, ..self.end };
        self.file = Some(file);
        ledger.post(Marks::durable(self.end.sequence))
    }

    /// Ends the last log, which must have a commit, and starts another.
    pub fn rotate(&mut self, ledger: &mut Ledger) -> Result<()> {
        let (mut next, mut staging) = (ledger.manifest().clone(), ledger.staging());
        self.checkpoint(ledger, &mut next)?;
        next.logs.iter_mut().for_each(|log| log.open = false);
        let file = LogFile::start(&mut staging, &next, self.end.sequence + 1)?;
        self.switch_to(file, ledger, next, staging)
    }

    /// Fails if so many `bytes` of records cannot fit on the disk.
    pub fn ensure_space(&self, ledger: &Ledger, bytes: usize) -> Result<()> {
        ensure_space(ledger, self.file.as_ref(), bytes)
    }

    /// Adds the next commits, one for each payload.
    pub fn append(&mut self, ledger: &mut Ledger, payloads: &[Vec<u8>]) -> Result<()> {
        let Some(file) = &mut self.file else {
            let (mut next, mut staging) = (ledger.manifest().clone(), ledger.staging());
            let file = match next.logs.pop() {
                Some(closed) => LogFile::reopen(ledger, closed)?,
                None => LogFile::start(&mut staging, &next, self.end.sequence + 1)?,
            };
            self.switch_to(file, ledger, next, staging)?;
            return self.append(ledger, payloads);
        };
        // A record that called itself durable would be taken for damage, and so be lost.
        let durable = ledger.lock().seat().marks()?.durable.min(self.end.sequence);
        ledger.latch(file.append(self.end.sequence, durable, payloads))?;
        self.end.sequence += payloads.len() as u64;
        self.end.offset = file.written;
        Ok(())
    }

    /// Lets the others show the commits so far, though they are not synced.
    pub fn acknowledge(&self, ledger: &mut Ledger) -> Result<()> {
        ledger.post(Marks::acknowledged(self.end.sequence))
    }
}

impl Backing for SharedWal {
    /// Those up to this member's last turn.
    fn sync(&mut self, ledger: &mut Ledger) -> Result<()> {
        ledger.check()?;
        if let Some(file) = self.file.as_mut().filter(|it| it.entry.durable_bytes < it.written) {
            ledger.post(Marks::attempted(self.end.sequence))?;
            ledger.latch(file.sync())?;
            ledger.latch(ledger.verify())?;
            ledger.post(Marks::durable(self.end.sequence))?;
        }
        Ok(())
    }

    fn mark_boundary(&mut self) {
        unreachable!("a tail ends where its log does");
    }

    fn checkpoint(&mut self, ledger: &mut Ledger, next: &mut Manifest) -> Result<()> {
        self.sync(ledger)?;
        if let Some((file, last)) = self.file.as_ref().zip(next.logs.last_mut()) {
            *last = file.entry;
        }
        let first_unsealed = next.sealed_sequence + 1;
        next.logs.retain(|log| log.first_sequence >= first_unsealed);
        Ok(())
    }

    /// Only the last member to leave records that nothing follows.
    fn close(&mut self, ledger: &mut Ledger) -> Result<()> {
        let (mut next, seat) = (ledger.manifest().clone(), ledger.lock().seat().clone());
        if !seat.is_alone()? {
            // Within the turn, or two that leave at once would each leave it to the other.
            return self.sync(ledger).map(|()| ledger.lock().release());
        }
        self.checkpoint(ledger, &mut next)?;
        self.file = None;
        next.logs.pop_if(|last| last.open && last.durable_bytes == HEADER_BYTES as u64);
        next.logs.iter_mut().for_each(|log| log.open = false);
        if next != *ledger.manifest() {
            ledger.publish(next, ledger.staging())?;
        }
        seat.end_epoch();
        Ok(())
    }
}

fn open_log(ledger: &Ledger) -> Option<LogEntry> {
    ledger.manifest().logs.last().copied().filter(|log| log.open)
}
