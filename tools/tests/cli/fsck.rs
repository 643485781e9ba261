//! Checking and repairing, and the exit codes of fsck(8).

use std::fs;

use kithdb::Store;
use serde_json::Value;

use crate::support::files::rows;
use crate::support::{Sandbox, json_lines};

#[track_caller]
fn fsck(sandbox: &Sandbox, flags: &str, code: i32) -> String {
    let output = sandbox.command(&format!("fsck s {flags}")).output().unwrap();
    assert!(output.status.code() == Some(code) && output.stderr.is_empty(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn fsck_json(sandbox: &Sandbox, flags: &str, code: i32) -> Value {
    json_lines(&fsck(sandbox, &format!("{flags} --json"), code)).remove(0)
}

/// A store with a bad page among its vectors, and the file and page.
fn damaged() -> (Sandbox, String, usize) {
    let sandbox = Sandbox::with_store(&rows(500, 32));
    let (file, page) = sandbox.damage("records");
    (sandbox, file, page)
}

#[test]
fn notes_are_no_damage() {
    let sandbox = Sandbox::with_store(&rows(20, 3));
    sandbox.write("s/00000999.records", "unfinished");
    let report = fsck_json(&sandbox, "", 0);
    assert!(report["status"] == "clean" && report["findings"][0]["impact"] == "note", "{report}");
    assert!(fsck(&sandbox, "--repair", 0).contains("s is clean"));
}

#[test]
fn damage_is_located_and_left_alone() {
    let (sandbox, file, page) = damaged();
    let before = sandbox.contents();
    let finding = &fsck_json(&sandbox, "", 4)["findings"][0];
    assert!(finding["file"] == file && finding["impact"] == "data_loss", "{finding}");
    assert!(finding["first_page"] == page && finding["last_page"] == page, "{finding}");
    let text = fsck(&sandbox, "", 4);
    for words in [&format!("{file}, page {page}"), "cannot be read", "--repair", "s is damaged"] {
        assert!(text.contains(words), "{text}");
    }
    assert!(sandbox.contents() == before);
}

#[test]
fn a_lost_index_is_rebuilt() {
    let sandbox = Sandbox::with_store(&rows(2000, 4));
    fs::remove_file(&sandbox.store_files("index")[0]).unwrap();
    assert!(fsck(&sandbox, "--repair", 1).contains("nothing was lost"));
    assert_eq!(fsck_json(&sandbox, "", 0)["status"], "clean");
    assert!(sandbox.vectors("s") == rows(2000, 4) && sandbox.store_files("txt").is_empty());
}

#[test]
fn a_lost_manifest_is_rebuilt_and_what_is_not_known_comes_first() {
    let sandbox = Sandbox::with_store(&rows(50, 4));
    fs::remove_file(sandbox.path("s/MANIFEST")).unwrap();
    assert!(fsck(&sandbox, "", 4).contains("rebuilds the manifest"));
    let text = fsck(&sandbox, "--repair --metric dot --json", 1);
    assert!(text.starts_with(r#"{"loss":"Rebuilt the manifest, and cannot know"#), "{text}");
    assert!(sandbox.vectors("s") == rows(50, 4) && sandbox.json("info s")[0]["metric"] == "dot");
}

#[test]
fn every_lost_key_is_listed_and_no_list_is_overwritten() {
    let (sandbox, ..) = damaged();
    let repair = &fsck_json(&sandbox, "--repair", 1)["repair"];
    let store = Store::open_read_only(sandbox.path("s")).unwrap();
    let gone: Vec<u64> = (0..500).filter(|&key| !store.contains(key).unwrap()).collect();
    assert!(gone.len() > 10 && repair["lost_keys"] == Value::from(gone.clone()), "{repair}");
    assert!(fs::exists(repair["set_aside"][0].as_str().unwrap()).unwrap());
    drop(store);

    sandbox.damage("records");
    let text = fsck(&sandbox, "--repair", 1);
    assert!(text.starts_with("Lost "), "{text}");
    assert!(text.contains(", ...\n") && text.contains("repair-2.txt"), "{text}");
    let list = String::from_utf8(sandbox.read(repair["loss_file"].as_str().unwrap())).unwrap();
    let listed = list.lines().filter_map(|line| line.strip_prefix("lost\t")?.parse().ok());
    assert_eq!(listed.collect::<Vec<u64>>(), gone);
    assert_eq!(fsck_json(&sandbox, "", 0)["status"], "clean");
}

#[test]
fn what_cannot_be_repaired_remains() {
    let sandbox = Sandbox::with_store(&rows(20, 3));
    fs::remove_file(&sandbox.store_files("records")[0]).unwrap();
    let mut manifest = sandbox.read("s/MANIFEST");
    manifest[16..].fill(0xff);
    sandbox.write("s/MANIFEST", manifest);
    assert_eq!(fsck_json(&sandbox, "--repair", 4)["findings"][0]["impact"], "unrepairable");
}

#[test]
fn a_check_that_cannot_run_exits_with_8() {
    let sandbox = Sandbox::with_store(&rows(20, 3));
    sandbox.refuses("fsck other", 8, &["there is no store"]);
    let _writer = Store::open(sandbox.path("s")).unwrap();
    sandbox.refuses("fsck s --repair", 8, &["locked"]);
}

#[test]
fn a_closed_pipe_leaves_the_verdict() {
    let (sandbox, ..) = damaged();
    for (line, code) in [("fsck s", 4), ("fsck s --repair", 1), ("fsck s", 0)] {
        assert_eq!(sandbox.code_with_closed_pipe(line), Some(code), "{line}");
    }
}
