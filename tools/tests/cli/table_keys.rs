//! Keys from a file keep every character, and no row is lost to one without a word.

use serde_json::json;

use crate::support::{Sandbox, imported, refused};

fn with_keys(keys: &[&str]) -> String {
    ["id,vector\n".to_owned()]
        .into_iter()
        .chain(keys.iter().map(|key| format!("{key},[1]\n")))
        .collect()
}

#[test]
fn keys_stay_as_typed() {
    assert_eq!(imported("a.csv", with_keys(&["7", "007"])), ["\"007\" [1.0]", "\"7\" [1.0]"]);
    assert_eq!(imported("a.csv", with_keys(&["'tis", "1e3"])), ["\"'tis\" [1.0]", "\"1e3\" [1.0]"]);
    assert_eq!(
        imported("a.csv", with_keys(&["18446744073709551616"])),
        ["\"18446744073709551616\" [1.0]"]
    );
    assert_eq!(imported("a.jsonl", r#"{"id": "7", "v": [1]}"#), ["\"7\" [1.0]"]);
    assert_eq!(imported("a.csv --keys int", with_keys(&["007", "8.0"])), ["7 [1.0]", "8 [1.0]"]);
}

#[test]
fn a_number_that_is_no_key_needs_a_word() {
    for (key, words) in [
        ("-1", "whole number"),
        ("1.5", "whole number"),
        ("1.23457E+11", "lost digits"),
        ("7.0", "--keys int"),
    ] {
        refused("a.csv", with_keys(&["1", key]), &["row 1", key, words, "--keys str"]);
        assert_eq!(imported("a.csv --keys str", with_keys(&[key])), [format!("{key:?} [1.0]")]);
    }
    refused("a.jsonl", r#"{"id": 9007199254740993.0, "v": [1]}"#, &["lost digits"]);
    refused("a.csv", with_keys(&["1", ""]), &["row 1", "key is missing"]);
}

#[test]
fn text_after_many_integers_makes_every_key_text() {
    let mut keys: Vec<_> = (0..1500).map(|key| key.to_string()).collect();
    keys.push("007".to_owned());
    let file = with_keys(&keys.iter().map(String::as_str).collect::<Vec<_>>());
    keys.sort();
    assert!(
        imported("a.csv", &file).into_iter().eq(keys.iter().map(|key| format!("{key:?} [1.0]")))
    );
}

#[test]
fn keys_take_the_type_of_an_existing_store_if_that_changes_nothing() {
    let (text, integers) =
        (Sandbox::with_records(&[("a", None)]), Sandbox::with_records(&[(1u64, None)]));
    for sandbox in [&text, &integers] {
        sandbox.write("a.jsonl", r#"{"id": 7, "v": [1, 1]} {"id": "8", "v": [1, 1]}"#);
        sandbox.ok("import s a.jsonl");
        assert_eq!(sandbox.json("get s 7 8").len(), 2);
    }
    integers.write("b.csv", "id,vector\n2,[1 1]\n007,[1 1]\n");
    integers.refuses("import s b.csv", 1, &["b.csv, row 1", "\"007\"", "--keys str"]);
}

#[test]
fn repeated_and_replaced_keys_are_reported() {
    let sandbox = Sandbox::with_records(&[(1u64, None), (2, None)]);
    sandbox.write("a.csv", "id,x,y\n2,1,1\n5,2,2\n5,3,3\n5,4,4\n");
    let summary = &sandbox.json("import s a.csv")[0];
    let fields = ["imported", "replaced", "repeated", "repeated_keys", "records"];
    assert_eq!(json!(fields.map(|name| &summary[name])), json!([2, 1, 2, [5], 3]));
    assert_eq!(sandbox.lines("s")[2], "5 [4.0, 4.0]");
    let text = sandbox.ok("import s a.csv");
    assert!(
        text.contains("2 rows whose key is repeated, such as 5") && text.contains("Replaced 2"),
        "{text}"
    );
}

#[test]
fn a_column_that_only_looks_like_keys_costs_no_row() {
    assert_eq!(imported("a.csv", "doc_id,vector\n4,[1]\n5,[2]\n"), ["4 [1.0]", "5 [2.0]"]);
    assert_eq!(imported("a.csv", "doc_id,vector\n4,[1]\n4,[2]\n")[1], r#"1 [2.0] {"doc_id":4}"#);

    let sandbox = Sandbox::new();
    sandbox.write("a.csv", ",vector\n0,[1]\n1,[2]\n");
    sandbox.refuses("import s a.csv a.csv", 1, &["row 0", "comes again", "--key-column none"]);
    sandbox.ok("import s a.csv");
    sandbox.refuses("import s a.csv", 1, &["would replace", "--key-column none"]);
    sandbox.ok("import s a.csv a.csv --key-column none");
    assert_eq!(sandbox.records("s").len(), 6);
}

#[test]
fn a_row_of_sums_is_not_a_record() {
    let file = "id,d0,d1\n1,0.5,1.5\n2,0.5,1.5\nTotal,1,3\n";
    refused("a.csv", file, &["row 2 (line 4)", "--max-rows"]);
    assert_eq!(imported("a.csv --max-rows 2", file), ["1 [0.5, 1.5]", "2 [0.5, 1.5]"]);
    assert_eq!(imported("a.csv", with_keys(&["sum", "total"])).len(), 2);
}
