//! Reading one log file, and telling a torn end from corruption.
//!
//! At the first record that is not valid, which should have been number n:
//!
//! | Evidence                                                | Verdict    |
//! |---------------------------------------------------------|------------|
//! | The manifest says that this offset was synced           | Corruption |
//! | The manifest says that the log was closed               | Corruption |
//! | A later valid record has a durable mark of n or more    | Corruption |
//! | Later valid records all have marks below n              | Torn       |
//! | Nothing valid follows                                   | Torn       |
//!
//! Records that share a sync can reach the disk in any order, so a valid record after a bad one
//! proves nothing by itself. Its durable mark does.

use std::path::Path;

use kithdb_formats::manifest::LogEntry;
use kithdb_formats::wal::Record;
use kithdb_formats::{FileName, FormatError};

/// A commit read back from a log.
pub struct Commit<'a> {
    /// Its place in the store's history.
    pub sequence: u64,
    /// Its encoded changes.
    pub payload: &'a [u8],
    /// The file that held it, for error messages.
    pub file: &'a Path,
    /// Where the payload starts in that file.
    pub offset: u64,
}

/// Reads the records of one log in order.
pub struct Scan<'a> {
    log: LogEntry,
    path: &'a Path,
    rest: &'a [u8],
    offset: u64,
    sequence: u64,
}

/// What comes next in a log.
pub enum Step<'a> {
    /// A valid commit.
    Commit(Commit<'a>),
    /// The end, followed by this many bytes of a write that never completed.
    End {
        /// Zero if the log ends cleanly.
        torn_bytes: u64,
    },
}

impl<'a> Scan<'a> {
    /// Scans `bytes`, the file from `offset` on, expecting the record numbered `sequence` first.
    pub fn new(log: LogEntry, path: &'a Path, bytes: &'a [u8], offset: u64, sequence: u64) -> Self {
        Self { log, path, rest: bytes, offset, sequence }
    }

    /// The offset of the next record.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// The sequence number that the next record should have.
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// Reads the next record, or judges why there is none.
    pub fn step(&mut self) -> Result<Step<'a>, FormatError> {
        if !self.log.open && self.offset >= self.log.durable_bytes && !self.rest.is_empty() {
            return Err(self.corrupt("bytes follow the end of a closed log".into()));
        }
        let Some(record) = Record::decode(self.rest, self.log.salt, self.offset) else {
            return self.judge_the_end();
        };
        if record.sequence != self.sequence {
            let (expected, found) = (self.sequence, record.sequence);
            return Err(self.corrupt(format!("expected commit {expected}, found {found}")));
        }
        self.skip(record.encoded_len());
        self.sequence += 1;
        Ok(Step::Commit(Commit {
            sequence: record.sequence,
            payload: record.payload,
            file: self.path,
            offset: self.offset - record.payload.len() as u64,
        }))
    }

    /// After [`step`](Self::step) has failed, moves on to the next valid record that is not older
    /// than the one expected. Returns false if there is none. Only a repair may do this.
    pub fn resume(&mut self) -> bool {
        let plausible = self.sequence..FileName::NUMBER_LIMIT;
        let next = self.later_records().find(|(_, record)| plausible.contains(&record.sequence));
        let Some((distance, record)) = next else { return false };
        self.skip(distance);
        self.sequence = record.sequence;
        self.log.open |= self.offset >= self.log.durable_bytes;
        true
    }

    fn judge_the_end(&self) -> Result<Step<'a>, FormatError> {
        let lost = self.sequence;
        if self.offset < self.log.durable_bytes {
            let state = if self.rest.is_empty() { "missing" } else { "unreadable" };
            return Err(self.corrupt(format!("commit {lost} was synced, but is {state}")));
        }
        let witness = self.later_records().find(|(_, record)| record.durable >= lost);
        if let Some((_, Record { sequence, .. })) = witness {
            let problem = format!("commit {lost} is unreadable; commit {sequence} saw it synced");
            return Err(self.corrupt(problem));
        }
        Ok(Step::End { torn_bytes: self.rest.len() as u64 })
    }

    /// Every valid record in what is left, wherever it starts, with its distance from here.
    fn later_records(&self) -> impl Iterator<Item = (usize, Record<'a>)> + '_ {
        (0..self.rest.len()).filter_map(|skip| {
            let record =
                Record::decode(&self.rest[skip..], self.log.salt, self.offset + skip as u64);
            Some((skip, record?))
        })
    }

    fn skip(&mut self, bytes: usize) {
        self.rest = &self.rest[bytes..];
        self.offset += bytes as u64;
    }

    fn corrupt(&self, problem: String) -> FormatError {
        FormatError::corrupt(self.path, self.offset, problem)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 48;
    const RECORD: usize = 40;
    const OPEN: LogEntry =
        LogEntry { number: 1, salt: 9, first_sequence: 1, durable_bytes: START, open: true };

    /// A log with one record for each (sequence, durable mark).
    fn log(records: &[(u64, u64)]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for &(sequence, durable) in records {
            let offset = START + bytes.len() as u64;
            Record { sequence, durable, payload: b"8 bytes." }
                .encode(OPEN.salt, offset, &mut bytes);
        }
        bytes
    }

    fn second_damaged(records: &[(u64, u64)]) -> Vec<u8> {
        let mut bytes = log(records);
        bytes[RECORD + 35] ^= 1;
        bytes
    }

    /// The commits read and the bytes torn, or `None` for corruption.
    fn verdict(entry: LogEntry, bytes: &[u8]) -> Option<(u64, usize)> {
        let mut scan = Scan::new(entry, "w".as_ref(), bytes, START, 1);
        loop {
            if let Step::End { torn_bytes } = scan.step().ok()? {
                return Some((scan.sequence() - 1, torn_bytes as usize));
            }
        }
    }

    #[test]
    fn damage_that_the_manifest_calls_synced_is_corruption() {
        let synced = LogEntry { durable_bytes: START + 2 * RECORD as u64, ..OPEN };
        assert_eq!(verdict(synced, &log(&[(1, 0), (2, 1)])), Some((2, 0)));
        assert_eq!(verdict(synced, &second_damaged(&[(1, 0), (2, 1)])), None);
        assert_eq!(verdict(synced, &log(&[(1, 0)])), None, "a short log");
    }

    #[test]
    fn anything_after_a_closed_log_is_corruption() {
        let closed = LogEntry { durable_bytes: START + RECORD as u64, open: false, ..OPEN };
        assert_eq!(verdict(closed, &log(&[(1, 0)])), Some((1, 0)));
        assert_eq!(verdict(closed, &log(&[(1, 0), (2, 1)])), None);
    }

    #[test]
    fn a_later_durable_mark_proves_corruption() {
        assert_eq!(verdict(OPEN, &second_damaged(&[(1, 0), (2, 1), (3, 1), (4, 3)])), None);
    }

    #[test]
    fn records_of_the_same_sync_prove_nothing() {
        let bytes = second_damaged(&[(1, 0), (2, 1), (3, 1)]);
        assert_eq!(verdict(OPEN, &bytes), Some((1, 2 * RECORD)));
    }

    #[test]
    fn a_cut_zeros_or_garbage_at_the_end_are_torn() {
        let whole = log(&[(1, 0), (2, 1)]);
        for kept in 0..RECORD {
            assert_eq!(verdict(OPEN, &whole[..RECORD + kept]), Some((1, kept)));
        }
        for filler in [0, 0xFF] {
            assert_eq!(verdict(OPEN, &[whole.clone(), vec![filler; 99]].concat()), Some((2, 99)));
        }
    }

    #[test]
    fn a_jump_in_the_sequence_is_corruption() {
        assert_eq!(verdict(OPEN, &log(&[(1, 0), (3, 1)])), None);
    }
}
