//! An endless, numbered series of batches, so that a test knows what another process wrote.

use std::io::{BufRead, BufReader, Lines};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use kithdb::{Metric, Schema, Snapshot};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::model::{Change, Model, random_changes};

const KEYS: u64 = 400;
/// The record whose first element is the number of batches committed.
const COUNTER: u64 = KEYS;

/// The schema of a scripted store.
pub fn schema() -> Schema {
    Schema::new(8, Metric::L2)
}

/// The batch that follows `done` others.
pub fn changes(done: u64) -> Vec<Change> {
    let mut changes =
        random_changes(&schema(), KEYS, 20, 0.2, &mut ChaCha8Rng::seed_from_u64(done));
    changes.insert(10, (COUNTER.into(), Some((vec![(done + 1) as f32; schema().dim], None))));
    changes
}

/// The number of batches that `snapshot` says it holds.
pub fn batches_in(snapshot: &Snapshot) -> kithdb::Result<u64> {
    Ok(snapshot.get(COUNTER)?.map_or(0, |record| record.vector[0] as u64))
}

/// The script, played into a model.
#[derive(Default)]
pub struct Playback {
    model: Model,
    done: u64,
}

impl Playback {
    /// Asserts that `snapshot` holds exactly some prefix of the script, no shorter than the last one
    /// seen, and returns its length.
    pub fn verify(&mut self, snapshot: &Snapshot) -> kithdb::Result<u64> {
        let batches = batches_in(snapshot)?;
        assert!(
            batches >= self.done,
            "the store went back from {} batches to {batches}",
            self.done
        );
        (self.done..batches).for_each(|done| self.model.apply(&changes(done)));
        self.done = batches;
        assert!(Model::of(snapshot)? == self.model, "the store is not the first {batches} batches");
        Ok(batches)
    }
}

/// A process that writes the script to a store until it is killed.
pub struct ScriptedWriter {
    child: Child,
    acknowledgements: Lines<BufReader<ChildStdout>>,
    acknowledged: u64,
}

impl ScriptedWriter {
    /// Starts `program`, this crate's `scripted-writer`, on the store at `path`.
    pub fn start(program: &str, path: &Path) -> Self {
        let mut child =
            Command::new(program).arg(path).stdout(Stdio::piped()).spawn().expect("a child");
        let acknowledgements = BufReader::new(child.stdout.take().expect("a pipe")).lines();
        Self { child, acknowledgements, acknowledged: 0 }
    }

    /// The id of the process.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits for `count` more acknowledgements, and returns the last.
    pub fn wait_for(&mut self, count: usize) -> u64 {
        assert_eq!(self.read(count), count, "the writer ended by itself");
        self.acknowledged
    }

    /// Kills the process, and returns the number of batches that it had acknowledged.
    pub fn kill(mut self) -> u64 {
        self.child.kill().expect("a live child");
        self.read(usize::MAX);
        self.acknowledged
    }

    fn read(&mut self, most: usize) -> usize {
        let lines = self.acknowledgements.by_ref().take(most).map_while(Result::ok);
        lines.inspect(|line| self.acknowledged = line.parse().expect("a number")).count()
    }
}

impl Drop for ScriptedWriter {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
