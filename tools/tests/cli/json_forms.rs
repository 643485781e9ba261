//! JSON Lines and JSON, from scripts and from embedding services.

use crate::support::files::utf16;
use crate::support::{imported, refused};

const ROWS: [&str; 2] = [
    r#"{"id": 7, "embedding": [0.5, -1.25], "t": "é]\"\\"}"#,
    r#"{"embedding": [2, 3.5], "id": 9}"#,
];
const RECORDS: [&str; 2] = [r#"7 [0.5, -1.25] {"t":"é]\"\\"}"#, "9 [2.0, 3.5]"];

#[test]
fn lines_an_array_or_an_array_inside_an_object() {
    let (lines, array) = (ROWS.join("\n"), format!("[\n {}\n]", ROWS.join(" ,\n ")));
    for text in [
        lines.clone(),
        format!("\n{}\r\n", ROWS.join("\r\n\r\n")),
        lines.replace(", ", ",\n  "),
        format!("\u{feff}{}", ROWS.join("\n\u{feff}")),
        lines.replace("\"id\"", "\"ID\"").replace("embedding", "Embedding"),
        lines.replace("[0.5, -1.25]", "\"AAAAPwAAoL8=\"").replace("[2, 3.5]", "\"[2, 3.5]\""),
        format!(r#"{{"model": "m", "result": {{"points": {array}, "next": [1]}}, "usage": {{}}}}"#),
        format!("[{}] [] [{}]", ROWS[0], ROWS[1]),
        array,
    ] {
        assert_eq!(imported("a.json", &text), RECORDS, "{text}");
    }
    let from_powershell = utf16(&format!("\u{feff}{lines}\r\n"), u16::to_le_bytes);
    assert_eq!(imported("unnamed", from_powershell), RECORDS);
}

#[test]
fn bare_vectors_and_maps() {
    for text in [
        "[[1, 2], [3, 4]]",
        "[1, 2]\n[3, 4]",
        r#"{"id": "x", "embeddings": {"float": [[1, 2], [3, 4]]}}"#,
    ] {
        assert_eq!(imported("a.json", text), ["0 [1.0, 2.0]", "1 [3.0, 4.0]"], "{text}");
    }
    assert_eq!(
        imported("a.json", r#"{"cat": [1], "dog": [2]}"#),
        ["\"cat\" [1.0]", "\"dog\" [2.0]"]
    );
}

#[test]
fn a_map_of_objects() {
    let map = r#"{"cat": {"vector": [1], "n": 1}, "dog": {"vector": [2]}}"#;
    assert_eq!(imported("a.json", map), [r#""cat" [1.0] {"n":1}"#, r#""dog" [2.0]"#]);
}

#[test]
fn the_replies_of_embedding_services() {
    let reply = r#"{"data": [{"index": 0, "embedding": [1]}, {"index": 1, "embedding": [2]}], "model": "m"}"#;
    assert_eq!(imported("a.json", reply), [r#"0 [1.0] {"index":0}"#, r#"1 [2.0] {"index":1}"#]);
    assert_eq!(imported("a.jsonl", [reply; 2].join("\n")).len(), 4);

    let batch = |data: &str| {
        format!(
            r#"{{"id": "r1", "custom_id": "a", "response": {{"body": {{"data": [{data}], "model": "m"}}}}}}"#
        )
    };
    let one = r#"{"embedding": "AACAPw=="}"#;
    assert_eq!(
        imported("a.jsonl", batch(one)),
        [r#""a" [1.0] {"id":"r1","response":{"body":{"model":"m"}}}"#]
    );
    let two = batch(&[one; 2].join(","));
    let records = imported("a.jsonl", format!("{}\n{two}", batch(one)));
    let keys = records.iter().filter_map(|record| record.split(' ').next());
    assert!(keys.eq(["\"a\"", "\"a#0\"", "\"a#1\""]));

    assert_eq!(imported("a.jsonl", r#"{"embedding": {"values": [1]}}"#), ["0 [1.0]"]);
    let mongo = r#"{"_id": {"$oid": "5f"}, "doc": {"v": [1], "t": "a"}}"#;
    assert_eq!(
        imported("a.jsonl --key-column _id.$oid --vector-column doc.v", mongo),
        [r#""5f" [1.0] {"doc":{"t":"a"}}"#]
    );
}

#[test]
fn an_array_that_is_longer_than_what_is_looked_at_first() {
    let row = format!(r#"{{"embedding": [1, 2], "text": "{}"}}"#, "a, ".repeat(20_000));
    let array = format!("[{}]", [row.as_str(); 80].join(","));
    for text in [format!(r#"{{"data": {array}, "model": "m"}}"#), array] {
        assert_eq!(imported("a.json --ignore-column text", text).len(), 80);
    }
}

#[test]
fn pythons_nan_is_null_in_metadata_and_refused_in_a_vector() {
    let row = r#"{"vector": [1], "a": NaN, "b": [-Infinity], "c": "NaN"}"#;
    assert_eq!(imported("a.jsonl", row), [r#"0 [1.0] {"a":null,"b":[null],"c":"NaN"}"#]);
    refused("a.jsonl", r#"{"vector": [1, NaN]}"#, &["row 0", "NaN"]);
}

#[test]
fn a_bad_row_is_named_with_its_line() {
    for (row, words) in [
        (r#"{"id": 2, "v": [1]}"#, "1 dimensions"),
        (r#"{"id": 2, "v": null}"#, "null"),
        (r#"{"id": 2, "v": [[1, 2], [3, 4]]}"#, "several vectors"),
        (r#"{"v": [1, 2]}"#, "key is missing"),
        (r#"{"id": 2, "id": 3, "v": [1, 2]}"#, "twice"),
        (r#"{'id': 2}"#, "not valid JSON"),
        (r#"{"id": 2, "v": [1, 2"#, "cut short"),
        ("]", "not valid JSON"),
    ] {
        refused(
            "a.jsonl",
            format!("{{\"id\": 1, \"v\": [1, 2]}}\n\n{row}\n"),
            &["row 1 (line 3)", words],
        );
    }
    refused("a.json", "[[1, 2], [3, 4]", &["cut short"]);
    refused("a.json", "[[1, 2] [3, 4]]", &["expected `,`"]);
    refused("a.json", "[".repeat(100_000), &["cut short"]);
    refused(
        "a.json",
        r#"{"embeddings": [[1], [2]], "ids": ["a", "b"]}"#,
        &["\"ids\"", "one object for each row"],
    );
}
