//! Signals during an import. It reads from a named pipe, so it cannot end before the signal comes.

use std::fs::File;
use std::io::Write;
use std::process::{Child, Stdio};

use crate::support::files::{fvecs, rows};
use crate::support::{KITHDB, Sandbox, succeeded};

const DIM: usize = 256;
/// More than a pipe and a read buffer hold: once they are written, the import is under way.
const ROWS: usize = 2000;

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with_store(&rows(4, DIM));
    succeeded(sandbox.program("mkfifo").arg("pipe.fvecs").output().unwrap());
    sandbox
}

/// Starts an import through `env` with `signals`, feeds it, and sends it `signal`.
fn signalled_import(sandbox: &Sandbox, store: &str, signals: &str, signal: &str) -> (Child, File) {
    let mut command = sandbox.program("env");
    command.args([signals, KITHDB, "import", store, "pipe.fvecs"]);
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut pipe = File::options().write(true).open(sandbox.path("pipe.fvecs")).unwrap();
    pipe.write_all(&fvecs(&rows(ROWS, DIM))).unwrap();
    let kill = format!("kill -s {signal} {}", child.id());
    succeeded(sandbox.program("sh").args(["-c", &kill]).output().unwrap());
    (child, pipe)
}

#[test]
fn an_interrupted_import_changes_nothing() {
    let sandbox = sandbox();
    let (before, row) = (sandbox.contents(), fvecs(&rows(1, DIM)));
    for (store, signal) in [("s", "INT"), ("new", "INT"), ("new", "TERM")] {
        let (child, mut pipe) = signalled_import(&sandbox, store, "--default-signal", signal);
        let stopped_reading = (0..1_000_000).any(|_| pipe.write_all(&row).is_err());
        drop(pipe);
        let output = child.wait_with_output().unwrap();
        assert!(stopped_reading && output.status.code() == Some(1), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains("interrupted"));
        assert!(sandbox.contents() == before, "{signal} changed the files");
    }
}

#[test]
fn an_import_under_nohup_outlives_a_hang_up() {
    let sandbox = sandbox();
    let (child, pipe) = signalled_import(&sandbox, "s", "--ignore-signal=HUP", "HUP");
    drop(pipe);
    succeeded(child.wait_with_output().unwrap());
    assert_eq!(sandbox.vectors("s").len(), 4 + ROWS);
}

#[test]
fn a_killed_import_leaves_the_records_as_they_were() {
    let sandbox = sandbox();
    let (mut child, _pipe) = signalled_import(&sandbox, "s", "--default-signal", "KILL");
    assert_eq!(child.wait().unwrap().code(), None);
    assert_eq!(sandbox.vectors("s"), rows(4, DIM));
    assert_eq!(sandbox.json("import s rows.fvecs")[0]["records"], 8);
}
