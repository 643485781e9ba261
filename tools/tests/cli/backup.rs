//! Copies of stores.

use kithdb::{Batch, Store};

use crate::support::Sandbox;
use crate::support::files::rows;

#[test]
fn a_backup_beside_a_writer_has_its_commits() {
    let stored = rows(50, 3);
    let sandbox = Sandbox::with_store(&stored[..49]);
    let (writer, mut batch) = (Store::open(sandbox.path("s")).unwrap(), Batch::new());
    batch.put(49, &stored[49]);
    writer.commit(batch).unwrap();
    assert_eq!(sandbox.json("backup s copy")[0]["records"], 50);
    assert_eq!(sandbox.vectors("copy"), stored);
    assert_eq!(sandbox.json("fsck copy")[0]["status"], "clean");
    sandbox.refuses("backup s copy", 1, &["already exists"]);
}

#[test]
fn a_damaged_store_gives_no_backup() {
    let sandbox = Sandbox::with_store(&rows(500, 32));
    let (file, _) = sandbox.damage("records");
    let output = sandbox.command("backup s copy").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains(&file), "{output:?}");
    sandbox.refuses("count copy", 1, &["not a kithdb store"]);
}
