//! Exit codes, and the last words that go with them.

use std::io::{self, Write};

use anyhow::Result;
use kithdb::Error;

use crate::output::{ClosedPipe, printable};

pub const SUCCESS: u8 = 0;
pub const WRONG_USAGE: u8 = 2;

/// A command that has a verdict to give sets these before it prints, so that a closed pipe cannot
/// change them.
pub struct ExitCodes {
    pub finished: u8,
    pub failed: u8,
}

impl Default for ExitCodes {
    fn default() -> Self {
        Self { finished: SUCCESS, failed: 1 }
    }
}

impl ExitCodes {
    /// Tells the user what went wrong, if anything did, and chooses the exit code.
    pub fn conclude(&self, outcome: Result<()>) -> u8 {
        let outcome = outcome.map_err(|error| match error.downcast() {
            Ok(kithdb_files::Error::Store(error)) => error.into(),
            Ok(kithdb_files::Error::Io { kind: io::ErrorKind::BrokenPipe, .. }) => {
                anyhow::Error::msg(ClosedPipe)
            }
            Ok(error) => error.into(),
            Err(error) => error,
        });
        let Some(error) = outcome.err().filter(|error| !error.is::<ClosedPipe>()) else {
            return self.finished;
        };
        let causes = error.chain().map(|cause| match cause.downcast_ref() {
            Some(Error::Cancelled) => "interrupted; the unfinished work was dropped".to_owned(),
            _ => cause.to_string(),
        });
        let message = causes.collect::<Vec<_>>().join(": ");
        // If standard error is closed too, the exit code is all that is left to say.
        let _ = writeln!(io::stderr(), "error: {}", printable(&message));
        match error.downcast_ref() {
            Some(Error::InvalidArgument(_)) => WRONG_USAGE,
            _ => self.failed,
        }
    }
}
