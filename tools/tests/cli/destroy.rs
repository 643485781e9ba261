//! Removing a store, and waiting for its writer.

use kithdb::Store;

use crate::support::Sandbox;
use crate::support::files::rows;

#[test]
fn only_a_store_that_no_writer_has_is_destroyed() {
    let sandbox = Sandbox::with_store(&rows(20, 3));
    let (writer, holder) =
        (Store::open(sandbox.path("s")).unwrap(), format!("process {}", std::process::id()));
    // Windows does not tell which process has a lock.
    let words = if cfg!(windows) { &["locked"][..] } else { &["locked", &holder] };
    sandbox.refuses("destroy s --timeout 0.01", 1, words);
    sandbox.refuses("destroy s --timeout=-1", 2, &["seconds"]);
    sandbox.refuses("destroy .", 1, &["not a kithdb store"]);

    let mut waiting = sandbox.command("destroy s --timeout inf").spawn().unwrap();
    drop(writer);
    assert!(waiting.wait().unwrap().success() && !sandbox.path("s").exists());
}

#[test]
fn the_list_of_a_repair_goes_with_it_and_other_files_stay() {
    let sandbox = Sandbox::with_store(&rows(500, 32));
    sandbox.damage("records");
    sandbox.command("fsck s --repair").output().unwrap();
    sandbox.write("s/notes.txt", "mine");
    assert_eq!(sandbox.json("destroy s")[0]["folder_remains"], true);
    assert_eq!(std::fs::read_dir(sandbox.path("s")).unwrap().count(), 1);
}
