//! The demo's crash: kill a writer in mid-stride, reopen its store, and look for every commit.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use kithdb::{Options, Search, Store};
use serde::Serialize;

use super::writer::{self, BATCH_ROWS};
use super::{Check, Data, timed};
use crate::interrupt::Interrupt;
use crate::output::{Report, count, duration, grouped};

const COMMITS_BEFORE_KILL: usize = 50;

#[derive(Serialize)]
pub struct Crash {
    process: u32,
    batch_rows: usize,
    /// The commits that the writer said were done.
    acknowledged: usize,
    /// How many of those are there, bit for bit.
    found: usize,
    /// The records beyond those commits.
    unacknowledged_records: usize,
    none_in_part: bool,
    imported_intact: bool,
    searchable: bool,
    recovery_seconds: f64,
}

impl Crash {
    pub fn run(
        path: &Path,
        options: &Options,
        mut launcher: Command,
        data: &Data,
        interrupt: &Interrupt,
    ) -> Result<Self> {
        let killed = start_and_kill(launcher.arg(writer::NAME).arg(path));
        // Ctrl-C reaches the writer too, and is then the cause of its early end.
        interrupt.check()?;
        let (process, acknowledged) = killed?;
        let (store, recovery_seconds) = timed(|| Ok(options.open(path)?))?;

        let stored = data.vectors.len();
        let is_whole = |number| {
            let keys = writer::keys(stored, number);
            holds(&store, keys.map(|key| (key, writer::vector(key, data.dim))))
        };
        let whole: Vec<bool> = (0..=acknowledged).map(is_whole).collect::<Result<_>>()?;
        let count_whole = |batches: &[bool]| batches.iter().filter(|&&whole| whole).count();
        let newest = writer::vector(writer::keys(stored, acknowledged).start - 1, data.dim);
        let hits = store.search(&newest, &Search::top(1).exact())?;
        let crash = Self {
            process,
            batch_rows: BATCH_ROWS,
            acknowledged,
            found: count_whole(&whole[..acknowledged]),
            unacknowledged_records: store.len().saturating_sub(stored + acknowledged * BATCH_ROWS),
            none_in_part: store.len() == stored + count_whole(&whole) * BATCH_ROWS,
            imported_intact: holds(&store, (0..).zip(data.vectors.iter().cloned()))?,
            searchable: hits.first().is_some_and(|hit| hit.distance == 0.0),
            recovery_seconds,
        };
        store.close_with(interrupt.progress())?;
        Ok(crash)
    }

    pub fn checks(&self) -> [Check; 4] {
        [
            ("every acknowledged commit is there, bit for bit", self.found == self.acknowledged),
            ("no commit is there in part", self.none_in_part),
            ("the imported records are unchanged", self.imported_intact),
            ("a search finds the last acknowledged vector", self.searchable),
        ]
        .map(|(claim, ok)| Check { claim, ok })
    }
}

/// Returns the writer's process id, and the number of commits that it acknowledged.
fn start_and_kill(command: &mut Command) -> Result<(u32, usize)> {
    let command = command.stdin(Stdio::null()).stdout(Stdio::piped());
    let mut child = command.spawn().context("cannot start the writing process")?;
    let pipe = child.stdout.take().expect("standard output is piped");
    let mut acknowledgements = BufReader::new(pipe).lines().map_while(Result::ok);
    let before = acknowledgements.by_ref().take(COMMITS_BEFORE_KILL).count();
    let was_running = child.try_wait()?.is_none();
    child.kill()?;
    let status = child.wait()?;
    ensure!(
        was_running && before == COMMITS_BEFORE_KILL,
        "the writing process ended before it could be killed ({status})"
    );
    // It went on committing until the signal landed, and those commits count too.
    Ok((child.id(), before + acknowledgements.count()))
}

fn holds(store: &Store, records: impl Iterator<Item = (u64, Vec<f32>)>) -> Result<bool> {
    let bits = |vector: Vec<f32>| vector.into_iter().map(f32::to_bits);
    for (key, vector) in records {
        if !store.get(key)?.is_some_and(|record| bits(record.vector).eq(bits(vector))) {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Report for Crash {
    fn lines(&self) -> Vec<String> {
        let Self { process, batch_rows, .. } = self;
        let (acknowledged, found) = (grouped(self.acknowledged), grouped(self.found));
        vec![
            format!(
                "killed writing process {process} after it acknowledged {acknowledged} commits \
                 of {batch_rows} records"
            ),
            format!(
                "recovered in {}: found {found} of those {acknowledged}, and {} beyond them",
                duration(self.recovery_seconds),
                count(self.unacknowledged_records, "record")
            ),
        ]
    }
}
