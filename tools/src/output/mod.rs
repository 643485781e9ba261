//! Everything that the user sees: results on standard output, progress on standard error.

mod bar;
mod estimate;
mod table;
mod text;

use std::fmt;
use std::io::{self, BufWriter, Stdout, Write};

use anyhow::Result;
pub use kithdb_files::internal::json;
pub use kithdb_files::internal::phrases::{count, grouped, printable, quoted, shortened};
use serde::Serialize;

pub use self::bar::{Bar, watch};
pub use self::estimate::Estimate;
pub use self::table::{Align, Table};
pub use self::text::{duration, size};

/// Whoever was reading standard output has stopped, as `head` does. That is no failure.
#[derive(Debug)]
pub struct ClosedPipe;

impl fmt::Display for ClosedPipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output is closed")
    }
}

/// A result, which has one form for programs and one for people.
pub trait Report: Serialize {
    /// The form for people.
    fn lines(&self) -> Vec<String>;
}

/// Standard output. Nothing that passes through it can carry a control code.
pub struct Output {
    stdout: BufWriter<Stdout>,
    json: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { stdout: BufWriter::new(io::stdout()), json }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Prints a result in the form that the user chose.
    pub fn report(&mut self, report: &impl Report) -> Result<()> {
        if self.json {
            return self.json_line(report);
        }
        report.lines().iter().try_for_each(|line| self.write_line(&printable(line)))
    }

    pub fn json_line(&mut self, value: &impl Serialize) -> Result<()> {
        self.write_line(&json::line(value)?)
    }

    /// Prints a line for people at once. Under `--json` it prints nothing.
    pub fn say(&mut self, line: &str) -> Result<()> {
        if !self.json {
            self.write_line(&printable(line))?;
        }
        self.flush()
    }

    /// Prints on standard error, also under `--json`.
    pub fn warn(&self, warnings: &[String]) {
        for warning in warnings {
            let _ = writeln!(io::stderr(), "warning: {}", printable(warning));
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        self.stdout.flush().map_err(failure)
    }

    fn write_line(&mut self, line: &str) -> Result<()> {
        writeln!(self.stdout, "{line}").map_err(failure)
    }
}

fn failure(error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::BrokenPipe => anyhow::Error::msg(ClosedPipe),
        _ => anyhow::Error::new(error).context("cannot write to standard output"),
    }
}
