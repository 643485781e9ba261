//! Where imported rows go, and under which keys.

use std::fs;

use serde_json::json;

use crate::support::Sandbox;
use crate::support::files::{NPY, bvecs, fvecs, rows};

#[test]
fn rows_are_numbered_across_files() {
    let (sandbox, rows) = (Sandbox::new(), rows(9, 3));
    sandbox.write("a.npy", NPY.file(&rows[..4]));
    sandbox.write("b.bvecs", bvecs(&rows[4..]));
    let summary = &sandbox.json("import s a.npy b.bvecs --threads 1")[0];
    let fields = ["created", "imported", "first_key", "last_key"].map(|name| &summary[name]);
    assert_eq!(json!(fields), json!([true, 9, 0, 8]));
    assert_eq!(sandbox.vectors("s"), rows);
}

#[test]
fn rows_are_numbered_on_from_the_largest_key() {
    let sandbox = Sandbox::with_records(&[(40u64, None), (7, None)]);
    sandbox.write("a.fvecs", fvecs(&[vec![5.0, 6.0], vec![7.0, 8.0]]));
    assert!(sandbox.ok("import s a.fvecs").contains("2 records as keys 41 to 42"));
    assert_eq!(sandbox.json("get s 42")[0]["vector"], json!([7.0, 8.0]));
}

#[test]
fn rows_that_cannot_be_numbered_are_refused() {
    for (sandbox, words) in [
        (Sandbox::with_records(&[(u64::MAX - 1, None)]), ["row 1", "none is left"]),
        (Sandbox::with_records(&[("a", None)]), ["row 0", "strings"]),
    ] {
        sandbox.write("a.fvecs", fvecs(&rows(2, 2)));
        sandbox.refuses("import s a.fvecs", 1, &words);
    }
}

#[test]
fn flags_shape_a_new_store_and_must_agree_with_an_old_one() {
    let sandbox = Sandbox::new();
    sandbox.write("a.fvecs", fvecs(&rows(4, 3)));
    let with_flags = "import s a.fvecs --metric cosine --dtype f16 --index graph:degree=16";
    for line in [with_flags, with_flags, "import s a.fvecs"] {
        sandbox.ok(line);
    }
    let info = &sandbox.json("info s")[0];
    let fields = [&info["records"], &info["metric"], &info["dtype"], &info["indexes"][0]["spec"]];
    assert_eq!(json!(fields), json!([12, "cosine", "f16", "graph:degree=16"]));
    for (flag, stored) in
        [("--metric l2", "cosine"), ("--dtype f32", "f16"), ("--index flat", "graph")]
    {
        sandbox.refuses(&format!("import s a.fvecs {flag}"), 1, &[flag, stored]);
    }
}

#[test]
fn dimensions_must_agree() {
    let sandbox = Sandbox::with_store(&rows(4, 3));
    sandbox.write("wide.npy", NPY.file(&rows(4, 5)));
    sandbox.refuses("import s wide.npy", 1, &["wide.npy", "5 dimensions", "the store has 3"]);
    sandbox.refuses("import new rows.fvecs wide.npy", 1, &["wide.npy", "rows.fvecs has 3"]);
}

#[test]
fn an_empty_folder_stays_empty_or_becomes_the_store() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("s")).unwrap();
    sandbox.write("bad.fvecs", fvecs(&[vec![1.0], vec![f32::NAN]]));
    sandbox.refuses("import s bad.fvecs", 1, &["row 1"]);
    sandbox.write("good.fvecs", fvecs(&[vec![1.0]]));
    sandbox.ok("import s good.fvecs");
    assert_eq!(sandbox.vectors("s"), [[1.0]]);
}
