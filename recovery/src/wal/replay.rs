//! Reading back the commits of all the logs that a manifest names. This changes no file.

use std::io;
use std::path::PathBuf;

use kithdb_formats::manifest::{LogEntry, Manifest};
use kithdb_formats::wal::{HEADER_BYTES, parse_header};
use kithdb_formats::{FileName, FormatError};

use super::{Scan, Step};
use crate::fs::ReadFile;
use crate::{Commit, Directory, Error, IoContext, Result};

/// How far the logs have been read. It holds for every manifest that names its log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// The number of the log, unless none has been entered.
    pub(super) log: Option<u64>,
    pub(super) offset: u64,
    /// The last commit read.
    pub sequence: u64,
    /// The bytes after it that form no valid record: a write in progress, or one cut by a crash.
    pub torn_bytes: u64,
}

impl Position {
    /// Before the first commit that is in no segment.
    pub fn start(manifest: &Manifest) -> Self {
        let sequence = manifest.sealed_sequence;
        Self { log: None, offset: HEADER_BYTES as u64, sequence, torn_bytes: 0 }
    }

    /// Its log, if `manifest` names that.
    pub fn log_in<'a>(&self, manifest: &'a Manifest) -> Option<&'a LogEntry> {
        manifest.logs.iter().find(|log| Some(log.number) == self.log)
    }

    /// The log that holds its commit, unless `manifest` shows that to be durable.
    pub fn unsynced_log(&self, manifest: &Manifest) -> Option<FileName> {
        self.log_in(manifest).filter(|log| self.offset > log.durable_bytes).map(LogEntry::name)
    }

    /// Whether no byte has been added to the logs of `manifest` since they were read to here.
    pub fn is_at_end(&self, directory: &Directory, manifest: &Manifest) -> Result<bool> {
        let Some(last) = manifest.logs.last() else { return Ok(true) };
        Ok(self.log == Some(last.number)
            && (!last.open || directory.stat(last.name())?.size == self.offset + self.torn_bytes))
    }
}

/// The logs of one manifest from some position on, held open so that a writer elsewhere cannot take
/// them away.
pub struct Replay {
    logs: Vec<(LogEntry, PathBuf, Box<dyn ReadFile>)>,
    start: Position,
}

impl Replay {
    /// Opens the logs of `manifest` that have anything after `start`.
    pub fn open(directory: &Directory, manifest: &Manifest, start: Position) -> Result<Self> {
        let open = |log: &LogEntry| {
            let (path, file) = (directory.path_of(log.name()), directory.open(log.name())?);
            if is_anothers(file.as_ref(), log, manifest).cannot("read", &path)? {
                return Err(FormatError::corrupt(&path, 0, "the log is another store's").into());
            }
            Ok((*log, path, file))
        };
        let logs =
            manifest.logs.iter().skip_while(|it| start.log.is_some_and(|at| at != it.number));
        Ok(Self { logs: logs.map(open).collect::<Result<_>>()?, start })
    }

    /// Hands each commit to `apply`, and returns the position after the last. Those after the commit
    /// `last` are left out, unless the manifest calls them durable: its segments may reflect them.
    pub fn run<E: From<Error>>(
        &self,
        last: u64,
        mut apply: impl FnMut(Commit<'_>) -> Result<(), E>,
    ) -> Result<Position, E> {
        let mut at = self.start;
        for (index, (log, path, file)) in self.logs.iter().enumerate() {
            if index > 0 {
                if log.first_sequence != at.sequence + 1 {
                    let problem = format!("the log should begin with commit {}", at.sequence + 1);
                    return Err(Error::from(FormatError::corrupt(path, 0, problem)).into());
                }
                at.offset = HEADER_BYTES as u64;
            }
            let bytes = file.read_from(at.offset).cannot("read", path)?;
            let mut scan = Scan::new(*log, path, &bytes, at.offset, at.sequence + 1);
            let torn_bytes = loop {
                if log.open && scan.sequence() > last && scan.offset() >= log.durable_bytes {
                    break 0;
                }
                match scan.step().map_err(Error::from)? {
                    Step::Commit(commit) => apply(commit)?,
                    Step::End { torn_bytes } => break torn_bytes,
                }
            };
            let (offset, sequence) = (scan.offset(), scan.sequence() - 1);
            at = Position { log: Some(log.number), offset, sequence, torn_bytes };
        }
        Ok(at)
    }
}

/// Under the wrong salt every commit would look like a torn write, and be dropped. One field that
/// differs is only damage to the header, which a reader can do without.
fn is_anothers(file: &dyn ReadFile, log: &LogEntry, manifest: &Manifest) -> io::Result<bool> {
    let header = file.read_head::<HEADER_BYTES>()?.and_then(|header| parse_header(&header));
    Ok(header.is_some_and(|(store, salt, _)| store != manifest.store && salt != log.salt))
}
