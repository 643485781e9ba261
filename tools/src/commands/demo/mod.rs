//! `kithdb demo`: build a store, search it, crash it, and check every step.

mod crash;
mod data;
mod searches;
pub mod writer;

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context as _, Result, ensure};
use kithdb::{Metric, Options, Schema};
use serde::Serialize;

use self::crash::Crash;
use self::data::Data;
use self::searches::Searches;
use super::Context;
use crate::args::Threads;
use crate::interrupt::Interrupt;
use crate::output::{Output, Report, count, duration, size, watch};
use kithdb_files::Hints;

/// See the store at work: build, search, kill a writer, and check what survived
///
/// It takes a few seconds, needs no download, and works in a temporary folder that it removes.
/// Every figure is measured in that run. If a check fails, the exit status is 1.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb demo
  kithdb demo embeddings.npy")]
pub struct Args {
    /// Take the first rows of this file instead of generated vectors
    file: Option<PathBuf>,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    hints: Hints,
}

impl Args {
    pub fn run(self, Context { out, launcher, .. }: &mut Context<'_>) -> Result<()> {
        let data = self
            .file
            .as_deref()
            .map_or_else(|| Ok(Data::generate()), |file| Data::read(file, &self.hints))?;
        let interrupt = Interrupt::listen();
        let folder = (tempfile::Builder::new().prefix("kithdb-demo-").tempdir())
            .context("cannot make a temporary folder; set TMPDIR to a writable one")?;
        let (path, options) = (folder.path().join(writer::STORE_NAME), self.threads.options());

        show(out, "Data", &data)?;
        let build = Build::run(&path, &options, &data, &interrupt)?;
        show(out, "Build", &build)?;
        let search = Searches::run(&path, &data, &interrupt)?;
        show(out, "Search", &search)?;
        let crash = Crash::run(&path, &options, launcher()?, &data, &interrupt)?;
        show(out, "Crash", &crash)?;
        folder.close().context("cannot remove the temporary folder")?;

        let checks = search.checks().into_iter().chain(crash.checks()).collect::<Vec<_>>();
        let ok = checks.iter().all(|check| check.ok);
        let outcome = Outcome { data, build, search, crash, checks, ok };
        let shown = out.report(&outcome);
        ensure!(ok, "a check failed");
        shown
    }
}

fn show(out: &mut Output, heading: &str, step: &impl Report) -> Result<()> {
    out.say(heading)?;
    step.lines().iter().try_for_each(|line| out.say(&format!("  {line}")))
}

/// Runs `work`, and returns the seconds that it took too.
fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let started = Instant::now();
    Ok((work()?, started.elapsed().as_secs_f64()))
}

#[derive(Serialize)]
struct Build {
    records: usize,
    seconds: f64,
    disk_bytes: u64,
}

impl Build {
    fn run(path: &Path, options: &Options, data: &Data, interrupt: &Interrupt) -> Result<Self> {
        let (info, seconds) = timed(|| {
            let store = options.create(path, Schema::new(data.dim, Metric::L2))?;
            let mut import = store.import()?;
            (0..).zip(&data.vectors).try_for_each(|(key, vector)| import.put(key, vector))?;
            watch(interrupt.progress(), |progress| import.finish_with(progress))?;
            let info = store.info()?;
            store.close()?;
            Ok(info)
        })?;
        Ok(Self { records: info.records, seconds, disk_bytes: info.disk_bytes })
    }
}

impl Report for Build {
    fn lines(&self) -> Vec<String> {
        let (records, time) = (count(self.records, "record"), duration(self.seconds));
        vec![format!("{records} stored, indexed and synced in {time}: {}", size(self.disk_bytes))]
    }
}

/// A claim, and whether this run bore it out.
#[derive(Serialize)]
struct Check {
    claim: &'static str,
    ok: bool,
}

#[derive(Serialize)]
struct Outcome {
    data: Data,
    build: Build,
    search: Searches,
    crash: Crash,
    checks: Vec<Check>,
    ok: bool,
}

/// People have seen the steps as they ended, so only the verdict is left.
impl Report for Outcome {
    fn lines(&self) -> Vec<String> {
        let line = |check: &Check| {
            format!("  {:<8}{}", if check.ok { "ok" } else { "FAILED" }, check.claim)
        };
        ["Checks".to_owned()].into_iter().chain(self.checks.iter().map(line)).collect()
    }
}
