//! `--filter`, in each command that takes it.

use serde_json::json;

use crate::support::{Sandbox, json_lines};

fn sandbox() -> Sandbox {
    Sandbox::with_records(&[
        (1u64, Some(r#"{"year":2019}"#)),
        (2, Some(r#"{"year":2021}"#)),
        (3, None),
        (4, Some(r#"{"year":2024}"#)),
    ])
}

#[test]
fn a_filter_chooses_the_same_records_everywhere() {
    let sandbox = sandbox();
    assert_eq!(sandbox.ok("count s"), "4\n");
    assert_eq!(sandbox.json("count s --filter year>2020"), [json!({"records": 2})]);

    let answer = &sandbox.json("search s --like 1 --filter year>2020")[0];
    sandbox.ok("export s a.jsonl --filter year>2020");
    let exported = json_lines(&String::from_utf8(sandbox.read("a.jsonl")).unwrap());
    for records in [answer["hits"].as_array().unwrap(), &exported] {
        assert_eq!(records.iter().map(|it| it["key"].clone()).collect::<Vec<_>>(), [2, 4]);
    }
    sandbox.ok("export s a.npy --filter year>2020");
    sandbox.ok("import copy a.npy");
    assert_eq!(sandbox.vectors("copy"), [[1.0, 1.0], [3.0, 1.0]]);

    let deleted = sandbox.json("delete s --filter year>2020");
    assert_eq!(deleted, [json!({"deleted": 2, "missing": [], "records": 2})]);
    assert_eq!(sandbox.vectors("s"), [[0.0, 1.0], [2.0, 1.0]]);
}

#[test]
fn a_mistake_in_a_filter_is_pointed_at() {
    let sandbox = sandbox();
    for command in ["count s", "delete s", "export s a.npy", "search s --like 1", "recall s"] {
        let caret = "\n  year>1&a=2\n        ^\n";
        sandbox.refuses(&format!("{command} --filter year>1&a=2"), 2, &[caret]);
        sandbox.refuses(&format!("{command} --filter $key='a'"), 2, &["keys are integers"]);
    }
}
