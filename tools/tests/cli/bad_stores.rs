//! Paths that hold no store, and stores that are in use.

use std::fs;

use kithdb::Store;

use crate::support::Sandbox;
use crate::support::files::rows;

#[test]
fn only_import_creates_a_store() {
    let sandbox = Sandbox::new();
    for line in ["info s", "get s 1", "delete s 1", "search s --like 1", "export s a.npy"] {
        sandbox.refuses(line, 1, &["there is no store"]);
    }
}

#[test]
fn other_files_are_never_overwritten() {
    let sandbox = Sandbox::with_store(&rows(4, 3));
    fs::create_dir(sandbox.path("photos")).unwrap();
    sandbox.write("photos/cat.jpg", "cat");
    for line in ["import photos rows.fvecs", "import rows.fvecs rows.fvecs", "delete photos 1"] {
        sandbox.refuses(line, 1, &["not a kithdb store"]);
    }
}

#[test]
fn a_second_writer_is_refused_and_readers_are_not() {
    let sandbox = Sandbox::with_store(&rows(4, 3));
    let _writer = Store::open(sandbox.path("s")).unwrap();
    sandbox.refuses("import s rows.fvecs", 1, &["locked"]);
    sandbox.refuses("delete s 1", 1, &["locked"]);
    for line in ["info s", "get s 1", "search s --like 1", "export s a.npy"] {
        assert_eq!(sandbox.json(line).len(), 1, "{line}");
    }
}

#[test]
fn a_damaged_store_gives_no_export() {
    let sandbox = Sandbox::with_store(&rows(2000, 8));
    let is_records = |path: &std::path::PathBuf| path.extension().is_some_and(|it| it == "records");
    let path = sandbox.contents().into_keys().find(is_records).unwrap();
    let mut bytes = fs::read(&path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
    sandbox.refuses("export s a.npy", 1, &["damaged", ".records"]);
}
