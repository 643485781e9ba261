//! `kithdb fsck`

mod findings;
mod repair;

use std::path::PathBuf;

use anyhow::Result;
use kithdb::{Metric, Options};
use serde::Serialize;

use self::findings::Finding;
use self::repair::Repaired;
use super::Context;
use crate::args::{Threads, Timeout};
use crate::interrupt::Interrupt;
use crate::output::{Report, count, size, watch};

const COULD_NOT_RUN: u8 = 8;

/// Check every byte of a store, and repair it if asked
///
/// Without --repair it changes nothing, and works beside a writer.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb fsck notes.kith
  kithdb fsck notes.kith --repair

Exit status: 0 clean, 1 repaired, 2 wrong usage, 4 damage remains, 8 could not run.")]
pub struct Args {
    /// The store's folder
    store: PathBuf,
    /// Rebuild what can be rebuilt, save every readable record, and list what is lost
    #[arg(long)]
    repair: bool,
    /// The store's metric, if its manifest has to be rebuilt from files that do not tell it
    #[arg(long, requires = "repair")]
    metric: Option<Metric>,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    timeout: Timeout,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        context.exit.failed = COULD_NOT_RUN;
        // Held to the end, so that a late Ctrl-C cannot cost the list of what was lost.
        let (interrupt, options) =
            (Interrupt::listen(), self.timeout.apply(self.threads.options()));
        let options = self.metric.into_iter().fold(options, Options::assume_metric);
        let report = watch(interrupt.progress(), |progress| {
            if self.repair {
                options.repair(&self.store, progress)
            } else {
                options.fsck(&self.store, progress)
            }
        })?;
        let status = match report.repair {
            Some(_) => Status::Repaired,
            None if report.found_damage() => Status::Damaged,
            None => Status::Clean,
        };
        context.exit.finished = status as u8;
        context.out.report(&Checked {
            loss: report.repair.as_ref().filter(|it| !it.is_lossless()).map(ToString::to_string),
            store: self.store.display().to_string(),
            status,
            files: report.files,
            bytes: report.bytes,
            findings: report.findings.iter().map(|found| Finding::new(found, status)).collect(),
            repair: report.repair.as_ref().map(|repair| Repaired::record(repair, &self.store)),
        })
    }
}

/// The values are the exit codes of fsck(8).
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Clean = 0,
    Repaired = 1,
    Damaged = 4,
}

#[derive(Serialize)]
struct Checked<'a> {
    /// First, so that nobody takes "repaired" for "whole".
    #[serde(skip_serializing_if = "Option::is_none")]
    loss: Option<String>,
    store: String,
    status: Status,
    files: usize,
    bytes: u64,
    findings: Vec<Finding<'a>>,
    repair: Option<Repaired<'a>>,
}

impl Report for Checked<'_> {
    fn lines(&self) -> Vec<String> {
        let verdict = match self.status {
            Status::Clean => "is clean",
            Status::Repaired => "is repaired",
            Status::Damaged => "is damaged",
        };
        let (files, bytes) = (count(self.files, "file"), size(self.bytes));
        let mut lines = Vec::from_iter(self.loss.clone());
        lines.extend(findings::lines(&self.findings));
        lines.push(format!("{} {verdict}; checked {files} ({bytes}).", self.store));
        lines.extend(self.repair.iter().flat_map(Repaired::lines));
        lines
    }
}
