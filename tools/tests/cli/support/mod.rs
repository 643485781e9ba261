//! A folder to run the command in, and ways to look at what it did.

pub mod files;
mod importing;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::{fs, io};

use kithdb::{Batch, Key, KeyType, Metadata, Metric, Record, Schema, Store};
use serde_json::Value;
use tempfile::TempDir;

pub use self::importing::{imported, refused};

pub const KITHDB: &str = env!("CARGO_BIN_EXE_kithdb");

/// The working directory and the temporary folder of every command that a test runs.
pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A sandbox whose store `s` has imported `rows` from `rows.fvecs`.
    pub fn with_store(rows: &[Vec<f32>]) -> Self {
        let sandbox = Self::new();
        sandbox.write("rows.fvecs", files::fvecs(rows));
        sandbox.ok("import s rows.fvecs");
        sandbox
    }

    /// A sandbox whose store `s` has these keys and metadata. Record `i` has the vector `[i, 1]`.
    pub fn with_records<K: Into<Key> + Copy>(records: &[(K, Option<&str>)]) -> Self {
        let sandbox = Self::new();
        let keys = if records[0].0.into().as_int().is_some() { KeyType::Int } else { KeyType::Str };
        let store =
            Store::create(sandbox.path("s"), Schema::new(2, Metric::L2).keys(keys)).unwrap();
        let mut batch = Batch::new();
        for (number, &(key, metadata)) in records.iter().enumerate() {
            let vector = [number as f32, 1.0];
            match metadata.map(|json| json.parse::<Metadata>().unwrap()) {
                Some(metadata) => batch.put_with_metadata(key, &vector, metadata),
                None => batch.put(key, &vector),
            };
        }
        store.commit(batch).unwrap();
        store.close().unwrap();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// `program`, to be run in the sandbox.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .envs(["TMPDIR", "TMP"].map(|name| (name, self.0.path())));
        command
    }

    /// `kithdb` with the words of `line` as its arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(KITHDB);
        command.args(line.split_whitespace());
        command
    }

    /// Runs a command that must succeed and keep standard error empty. Returns what it printed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        succeeded(self.command(line).output().unwrap())
    }

    /// The objects that a command prints under `--json`.
    #[track_caller]
    pub fn json(&self, line: &str) -> Vec<Value> {
        json_lines(&self.ok(&format!("{line} --json")))
    }

    /// Runs a command that must exit with `code`, mention each of `words`, and change no file.
    #[track_caller]
    pub fn refuses(&self, line: &str, code: i32, words: &[&str]) {
        let before = self.contents();
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{line}: {message}");
        for word in words {
            assert!(message.contains(word), "{line}: no {word:?} in: {message}");
        }
        assert!(self.contents() == before, "{line} changed the files");
    }

    /// The exit code of a command whose output nobody reads.
    pub fn code_with_closed_pipe(&self, line: &str) -> Option<i32> {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        self.command(line).stdout(writer).output().unwrap().status.code()
    }

    /// The files of the store `s` whose names end in `extension`.
    pub fn store_files(&self, extension: &str) -> Vec<PathBuf> {
        let paths = fs::read_dir(self.path("s")).unwrap().map(|entry| entry.unwrap().path());
        paths.filter(|path| path.extension().is_some_and(|it| it == extension)).collect()
    }

    /// Flips a bit in the middle of such a file, and returns its name and the page.
    pub fn damage(&self, extension: &str) -> (String, usize) {
        let path = self.store_files(extension).remove(0);
        let mut bytes = fs::read(&path).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        fs::write(&path, bytes).unwrap();
        (path.file_name().unwrap().display().to_string(), middle / 4096)
    }

    /// The records of a store, in key order.
    pub fn records(&self, store: &str) -> Vec<Record> {
        let records = Store::open_read_only(self.path(store)).unwrap().snapshot().records();
        records.map(Result::unwrap).collect()
    }

    pub fn vectors(&self, store: &str) -> Vec<Vec<f32>> {
        self.records(store).into_iter().map(|record| record.vector).collect()
    }

    /// Everything in the sandbox, with the bytes of each regular file.
    pub fn contents(&self) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
        fn walk(folder: &Path, found: &mut BTreeMap<PathBuf, Option<Vec<u8>>>) {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                found.insert(path.clone(), path.is_file().then(|| fs::read(&path).unwrap()));
                if path.is_dir() {
                    walk(&path, found);
                }
            }
        }
        let mut found = BTreeMap::new();
        walk(self.0.path(), &mut found);
        found
    }
}

#[track_caller]
pub fn succeeded(output: Output) -> String {
    let (stdout, stderr) = (String::from_utf8(output.stdout).unwrap(), output.stderr);
    let stderr = String::from_utf8_lossy(&stderr);
    assert!(output.status.success() && stderr.is_empty(), "{}: {stdout}{stderr}", output.status);
    stdout
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
