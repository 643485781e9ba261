//! Compaction, finished and cut short.

use crate::support::Sandbox;
use crate::support::files::rows;

#[test]
fn compaction_merges_segments_and_drops_deleted_rows() {
    let sandbox = Sandbox::with_store(&rows(1000, 8));
    sandbox.ok("import s rows.fvecs");
    sandbox.ok("delete s --filter $key<100");
    let (records, info) = (sandbox.vectors("s"), sandbox.json("info s").remove(0));
    let report = &sandbox.json("compact s")[0];
    let (before, after) = (&report["before"], &report["after"]);
    assert_eq!(before["segments"], info["segments"].as_array().unwrap().len());
    assert!(
        before["deleted"] == 100 && after["deleted"] == 0 && after["segments"] == 1,
        "{report}"
    );
    assert_eq!(after["disk_bytes"], sandbox.json("info s")[0]["disk_bytes"]);
    assert!([before, after].iter().all(|it| it["recall"]["mean"].as_f64() > Some(0.9)), "{report}");
    assert_eq!(sandbox.vectors("s"), records);
}

#[test]
fn an_empty_store_has_no_recall() {
    let sandbox = Sandbox::with_store(&rows(1, 3));
    sandbox.ok("delete s 0");
    let after = &sandbox.json("compact s")[0]["after"];
    assert!(after["recall"].is_null() && after["segments"] == 0, "{after}");
    assert!(!sandbox.ok("compact s").contains("recall"));
}

#[cfg(target_os = "linux")]
mod signals {
    use std::process::{Output, Stdio};
    use std::thread;
    use std::time::Duration;

    use super::*;
    use crate::support::KITHDB;

    /// Sends `signal` once a compaction has begun its new segment. Returns `None` if that came
    /// too late to keep the old segment from being replaced.
    fn signalled_compaction(sandbox: &Sandbox, signal: &str) -> Option<Output> {
        let old = sandbox.store_files("records");
        let mut command = sandbox.program("env");
        command.args(["--default-signal", KITHDB, "compact", "s", "--threads", "1"]);
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        while sandbox.store_files("records") == old {
            if child.try_wait().unwrap().is_some() {
                return None;
            }
            thread::sleep(Duration::from_millis(1));
        }
        let kill = format!("kill -s {signal} {}", child.id());
        assert!(sandbox.program("sh").args(["-c", &kill]).status().unwrap().success());
        let output = child.wait_with_output().unwrap();
        old[0].exists().then_some(output)
    }

    #[test]
    fn a_compaction_can_be_stopped_or_killed() {
        let stored = rows(3000, 16);
        let sandbox = Sandbox::with_store(&stored);
        sandbox.ok("delete s 0");
        for (signal, code, leaves_files) in [("INT", Some(1), false), ("KILL", None, true)] {
            let output = (0..10).find_map(|_| signalled_compaction(&sandbox, signal)).unwrap();
            assert_eq!(output.status.code(), code, "{output:?}");
            let report = &sandbox.json("fsck s")[0];
            assert_eq!(report["findings"][0]["impact"] == "note", leaves_files, "{report}");
            assert!(sandbox.vectors("s") == stored[1..], "{signal} changed the records");
        }
        sandbox.ok("compact s");
        assert_eq!(sandbox.json("fsck s")[0]["findings"], serde_json::json!([]));
    }
}
