//! Getting and deleting by key.

use serde_json::json;

use crate::support::files::rows;
use crate::support::{Sandbox, json_lines};

#[test]
fn large_integer_keys_keep_every_digit() {
    let keys = [1 << 31, (1 << 53) + 1, u64::MAX];
    let sandbox = Sandbox::with_records(&keys.map(|key| (key, None)));
    for key in keys {
        assert_eq!(sandbox.json(&format!("get s {key}"))[0]["key"], key);
        assert_eq!(sandbox.json(&format!("search s --like {key}"))[0]["hits"][0]["key"], key);
        assert_eq!(sandbox.json(&format!("delete s {key}"))[0]["deleted"], 1);
    }
}

#[test]
fn string_keys_stay_as_typed() {
    let sandbox = Sandbox::with_records(&[("007", None), ("7", None), ("-1", None)]);
    sandbox.ok("delete s 7");
    let records = sandbox.json("get s 007 -1");
    assert_eq!(records[0], json!({"key": "007", "vector": [0.0, 1.0], "metadata": null}));
    assert_eq!(records[1]["key"], "-1");
}

#[test]
fn one_bad_key_stops_the_whole_delete() {
    let sandbox = Sandbox::with_store(&rows(4, 3));
    for key in ["abc", "-1", "1.5", "18446744073709551616"] {
        sandbox.refuses(&format!("delete s 0 {key}"), 1, &[key, "integers"]);
    }
}

#[test]
fn delete_counts_only_what_was_there() {
    let rows = rows(4, 3);
    let sandbox = Sandbox::with_store(&rows);
    let expected = json!({"deleted": 2, "missing": [9], "records": 2});
    assert_eq!(sandbox.json("delete s 0 1 1 9"), [expected]);
    assert_eq!(sandbox.json("delete s 0")[0]["deleted"], 0);
    assert_eq!(sandbox.vectors("s"), rows[2..]);
}

#[test]
fn get_prints_what_it_finds_and_fails_for_the_rest() {
    let sandbox = Sandbox::with_store(&rows(4, 3));
    sandbox.refuses("get s 8 2 9", 1, &["keys 8, 9"]);
    let output = sandbox.command("get s 8 2 9 --json").output().unwrap();
    let records = json_lines(&String::from_utf8(output.stdout).unwrap());
    assert!(records.len() == 1 && records[0]["key"] == 2);
}
