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
    for line in ["count s", "recall s", "compact s", "backup s copy"] {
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
    for line in ["delete s 1", "compact s", "recall s --reset-calibration"] {
        sandbox.refuses(line, 1, &["locked"]);
    }
    for line in ["info s", "get s 1", "search s --like 1", "export s a.npy", "recall s", "fsck s"] {
        assert_eq!(sandbox.json(line).len(), 1, "{line}");
    }
}

#[test]
fn a_damaged_store_gives_no_export() {
    let sandbox = Sandbox::with_store(&rows(2000, 8));
    sandbox.damage("records");
    sandbox.refuses("export s a.npy", 1, &["damaged", ".records"]);
}
