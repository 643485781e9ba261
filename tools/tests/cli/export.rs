//! What an export holds, and that it is whole or absent.

use serde_json::json;

use crate::support::Sandbox;
use crate::support::files::{NPY, bvecs, fvecs, pack, rows};

#[test]
fn each_binary_format_is_exact() {
    let rows = rows(50, 3);
    let sandbox = Sandbox::with_store(&rows);
    for name in ["a.fvecs", "a.bvecs", "a.npy"] {
        sandbox.write(name, "an older file");
        let summary = &sandbox.json(&format!("export s {name}"))[0];
        assert_eq!(summary["bytes"], sandbox.read(name).len());
        assert_eq!(summary["left_out"], json!([]));
    }
    assert_eq!(sandbox.read("a.fvecs"), fvecs(&rows));
    assert_eq!(sandbox.read("a.bvecs"), bvecs(&rows));
    sandbox.ok("import again a.npy");
    assert_eq!(sandbox.vectors("again"), rows);
}

#[test]
fn npy_has_the_element_type_of_the_store() {
    let (sandbox, rows) = (Sandbox::new(), [vec![0.1, -7.3], vec![1e-3, 300.7]]);
    sandbox.write("a.npy", NPY.file(&rows));
    sandbox.ok("import s a.npy --dtype f16");
    sandbox.ok("export s b.npy");
    let file = sandbox.read("b.npy");
    assert!(String::from_utf8_lossy(&file).contains("'<f2'"));
    assert!(file.ends_with(&pack(&rows.concat(), "<f2")));
}

#[test]
fn json_lines_hold_everything_in_key_order() {
    let metadata = r#"{"z":18446744073709551616,"a":1.10}"#;
    let sandbox = Sandbox::with_records(&[(u64::MAX, Some(metadata)), (3, None)]);
    sandbox.ok("export s a.jsonl");
    let expected = format!(
        "{{\"key\":3,\"vector\":[1.0,1.0],\"metadata\":null}}\n\
         {{\"key\":18446744073709551615,\"vector\":[0.0,1.0],\"metadata\":{metadata}}}\n"
    );
    assert_eq!(String::from_utf8(sandbox.read("a.jsonl")).unwrap(), expected);
    assert_eq!(sandbox.json("export s a.npy")[0]["left_out"], json!(["keys", "metadata"]));
}

#[test]
fn an_empty_store_keeps_its_dimension_in_npy() {
    let sandbox = Sandbox::with_store(&rows(1, 3));
    for line in ["delete s 0", "export s a.npy"] {
        sandbox.ok(line);
    }
    let summary = &sandbox.json("import again a.npy")[0];
    assert!(summary["dim"] == 3 && summary["records"] == 0, "{summary}");
}

#[test]
fn a_failed_export_leaves_no_file_and_spares_an_older_one() {
    for value in [0.5, 256.0, -1.0] {
        let sandbox = Sandbox::with_store(&[vec![1.0, 2.0], vec![3.0, value]]);
        sandbox.write("older.bvecs", "older");
        for name in ["new.bvecs", "older.bvecs"] {
            sandbox.refuses(&format!("export s {name}"), 1, &["element 1 of key 1", ".fvecs"]);
        }
    }
}

#[test]
fn a_bad_name_is_refused() {
    let sandbox = Sandbox::with_store(&rows(1, 3));
    sandbox.refuses("export s a.xls", 1, &["a.xls", ".jsonl"]);
    sandbox.refuses("export s absent/a.npy", 1, &["cannot create", "absent"]);
}
