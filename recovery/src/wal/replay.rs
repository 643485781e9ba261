//! Reading back the commits of all the logs that a manifest names. This changes no file.

use std::io;
use std::path::PathBuf;

use kithdb_formats::FormatError;
use kithdb_formats::manifest::{LogEntry, Manifest};
use kithdb_formats::wal::{HEADER_BYTES, parse_header};

use super::{Scan, Step};
use crate::fs::ReadFile;
use crate::{Commit, Directory, Error, IoContext, Result};

/// How far the logs of one manifest have been read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    log: usize,
    offset: u64,
    /// The last commit read.
    pub sequence: u64,
    /// The bytes after it that form no valid record: a write in progress, or one cut by a crash.
    pub torn_bytes: u64,
}

impl Position {
    /// Before the first commit that is in no segment.
    pub fn start(manifest: &Manifest) -> Self {
        let sequence = manifest.sealed_sequence;
        Self { log: 0, offset: HEADER_BYTES as u64, sequence, torn_bytes: 0 }
    }
}

/// The logs of one manifest, held open so that a writer elsewhere cannot take them away.
pub struct Replay {
    logs: Vec<(LogEntry, PathBuf, Box<dyn ReadFile>)>,
}

impl Replay {
    /// Opens every log of `manifest`.
    pub fn open(directory: &Directory, manifest: &Manifest) -> Result<Self> {
        let open = |log: &LogEntry| {
            let (path, file) = (directory.path_of(log.name()), directory.open(log.name())?);
            if is_anothers(file.as_ref(), log, manifest).cannot("read", &path)? {
                return Err(FormatError::corrupt(&path, 0, "the log is another store's").into());
            }
            Ok((*log, path, file))
        };
        Ok(Self { logs: manifest.logs.iter().map(open).collect::<Result<_>>()? })
    }

    /// Hands each commit after `at` to `apply`, and returns the position of the end.
    pub fn run<E: From<Error>>(
        &self,
        mut at: Position,
        mut apply: impl FnMut(Commit<'_>) -> Result<(), E>,
    ) -> Result<Position, E> {
        for (index, (log, path, file)) in self.logs.iter().enumerate().skip(at.log) {
            if index > at.log {
                if log.first_sequence != at.sequence + 1 {
                    let problem = format!("the log should begin with commit {}", at.sequence + 1);
                    return Err(Error::from(FormatError::corrupt(path, 0, problem)).into());
                }
                at.offset = HEADER_BYTES as u64;
            }
            let bytes = file.read_from(at.offset).cannot("read", path)?;
            let mut scan = Scan::new(*log, path, &bytes, at.offset, at.sequence + 1);
            let torn_bytes = loop {
                match scan.step().map_err(Error::from)? {
                    Step::Commit(commit) => apply(commit)?,
                    Step::End { torn_bytes } => break torn_bytes,
                }
            };
            let (offset, sequence) = (scan.offset(), scan.sequence() - 1);
            at = Position { log: index, offset, sequence, torn_bytes };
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
