//! The demo passes its own checks, can fail them, and cleans up.

use crate::support::Sandbox;
use crate::support::files::{NPY, rows};

#[test]
fn it_needs_nothing_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    let outcome = &sandbox.json("demo")[0];
    let crash = &outcome["crash"];
    assert!(outcome["ok"] == true && crash["found"] == crash["acknowledged"], "{outcome}");
    assert!(crash["found"].as_u64() > Some(0));
    assert!(outcome["search"]["approximate"][0]["recall"].as_f64() > Some(0.9));
    assert!(sandbox.contents().is_empty());
}

#[test]
fn it_takes_a_file_however_small_or_dull() {
    let sandbox = Sandbox::new();
    for rows in [rows(300, 5), rows(2, 1), vec![vec![0.0; 4]; 50]] {
        sandbox.write("a.npy", NPY.file(&rows));
        let text = sandbox.ok("demo a.npy");
        assert!(text.contains(&format!("first {} rows of a.npy", rows.len())), "{text}");
    }
}

#[test]
fn it_refuses_a_file_that_will_not_do() {
    let sandbox = Sandbox::new();
    sandbox.write("one.npy", NPY.file(&rows(1, 3)));
    sandbox.write("nan.npy", NPY.file(&[vec![1.0], vec![2.0], vec![f32::NAN]]));
    sandbox.refuses("demo one.npy", 1, &["at least 2 rows"]);
    sandbox.refuses("demo nan.npy", 1, &["nan.npy, row 2", "NaN"]);
}

#[test]
fn its_writer_keeps_out_of_other_stores() {
    Sandbox::with_store(&rows(4, 3)).refuses("demo-writer s", 1, &["kithdb demo"]);
}

/// A launcher can be given only inside a process. So this test starts itself again to be that
/// process, which keeps the demo's output and signal handler away from the other tests.
#[cfg(unix)]
#[test]
fn it_fails_when_acknowledged_commits_are_missing() {
    use std::{env, process};

    const AS_HOST: &str = "KITHDB_TEST_AS_HOST";
    if env::var_os(AS_HOST).is_some() {
        let liar = || {
            let mut command = process::Command::new("sh");
            command.args(["-c", "seq 100; exec sleep 600"]);
            Ok(command)
        };
        process::exit(kithdb_cli::run_with(["kithdb", "demo", "a.npy"], &liar).into());
    }
    let sandbox = Sandbox::new();
    sandbox.write("a.npy", NPY.file(&rows(30, 3)));
    let mut host = sandbox.program(env::current_exe().unwrap());
    host.arg("demo::it_fails_when_acknowledged_commits_are_missing").env(AS_HOST, "1");
    let output = host.output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(text.contains("FAILED  every acknowledged commit"), "{text}");
    assert_eq!(output.status.code(), Some(1));
}
