//! Folders of parts, and standard input.

use std::fs::{self, File};

use serde_json::json;

use crate::support::files::{NPY, Npy, fvecs, gzip, rows};
use crate::support::{Sandbox, succeeded};

fn folder(files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir_all(sandbox.path("parts/z")).unwrap();
    files.iter().for_each(|(name, text)| sandbox.write(&format!("parts/{name}"), text));
    sandbox
}

#[test]
fn parts_are_read_as_people_number_them() {
    let sandbox = folder(&[
        ("p-10.jsonl", "[3]"),
        ("p-2.jsonl", "[1]"),
        ("p-09.json", "[2]"),
        ("p-0.json", "[]"),
        ("z/p-1.jsonl", "[4]"),
        ("_SUCCESS", ""),
        (".p-2.jsonl.crc", "x"),
        ("README.md", "x"),
    ]);
    let readme = std::path::Path::new("parts").join("README.md");
    assert_eq!(sandbox.json("import s parts")[0]["passed_over"], json!([readme]));
    assert_eq!(sandbox.vectors("s"), [[1.0], [2.0], [3.0], [4.0]]);
    assert_eq!(sandbox.json("search s --queries parts").len(), 4);
}

#[test]
fn an_error_names_the_part_and_its_own_row() {
    let sandbox =
        folder(&[("1.jsonl", "[1]\n[2]"), ("2.jsonl", "[3]\n[1e30]"), ("3.jsonl", "[4]")]);
    sandbox.refuses("import s parts", 1, &["2.jsonl, row 1 (line 2)"]);
    sandbox.ok("import s parts/1.jsonl");
    sandbox.refuses("search s --queries parts", 1, &["2.jsonl, row 1"]);
}

#[test]
fn parts_must_be_alike() {
    let sandbox = folder(&[("1.csv", "id,vector\n1,[1]\n"), ("2.jsonl", "[2]")]);
    sandbox.refuses("import s parts", 1, &["1.csv", "2.jsonl", "--format"]);
    sandbox.refuses("import s parts/1.csv parts/2.jsonl", 1, &["2.jsonl has no keys"]);
    sandbox.ok("import s parts --format csv");
    assert_eq!(sandbox.lines("s"), ["1 [1.0]"]);
}

#[test]
fn standard_input_is_recognised_or_named() {
    let (sandbox, rows) = (Sandbox::new(), rows(3, 2));
    let text: String = rows.iter().map(|row| format!("{row:?}\n")).collect();
    let fortran = Npy { fortran: true, ..NPY }.file(&rows);
    let files =
        [("", gzip(&text)), ("", text.into()), ("", fortran), ("--format fvecs", fvecs(&rows))];
    for (store, (flags, file)) in files.into_iter().enumerate() {
        sandbox.write("piped", file);
        let run = |line: String| {
            let piped = File::open(sandbox.path("piped")).unwrap();
            succeeded(sandbox.command(&line).stdin(piped).output().unwrap())
        };
        run(format!("import {store} - {flags}"));
        assert_eq!(sandbox.vectors(&store.to_string()), rows);
        assert_eq!(run(format!("search {store} --queries - --json {flags}")).lines().count(), 3);
    }
    sandbox.refuses("import s -", 1, &["standard input", "empty"]);
}

#[test]
fn a_partition_that_is_left_out_is_mentioned() {
    let sandbox = Sandbox::new();
    fs::create_dir_all(sandbox.path("parts/lang=en")).unwrap();
    sandbox.write("parts/lang=en/0.jsonl", "[1]");
    assert!(sandbox.ok("import s parts").contains("left out the name=value"));
}
