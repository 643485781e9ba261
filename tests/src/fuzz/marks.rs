//! A shared store whose lock file has a forged slot.

use std::time::Duration;

use kithdb::{Batch, Metric, Progress, Schema, Store};
use kithdb_formats::LOCK_FILE;
use kithdb_recovery::fs::{FileSystem, LockMode};

use super::patch::patch;
use crate::crash::{STORE, options};
use crate::disk::Disk;

const MARKS_BYTES: usize = 56;
const SLOT_BYTES: usize = MARKS_BYTES + 8;

/// Patches a copy of one writer's marks into a slot, and goes on using the store. Any call may fail.
/// But once all have left, the store must be sound, with every commit that was acknowledged.
pub fn marks(input: &[u8]) {
    let [choice, edits @ ..] = input else { return };
    let disk = Disk::default();
    let of = |process| options(&disk.for_process(process)).timeout(Duration::from_millis(1));
    let first = of(1).shared(true).create(STORE, Schema::new(1, Metric::L2)).expect("a new store");
    let follower = of(2).read_only(true).follow(true).open(STORE).expect("a sound store");
    let mut acknowledged = Vec::new();
    let mut put = |store: &Store, key: u64| {
        let mut batch = Batch::new();
        batch.put(key, &[key as f32]);
        acknowledged.extend(store.commit(batch).map(|()| key));
        let _ = follower.contains(key);
    };
    put(&first, 0);
    forge(&disk.for_process(3), usize::from(choice % 4), edits);
    put(&first, 1);
    if let Ok(second) = of(4).shared(true).unsynced_commits(choice & 4 != 0).open(STORE) {
        put(&second, 2);
        let _ = (choice & 8 != 0).then(|| second.compact());
        put(&first, 3);
        // Dropped with its process, it leaves the log open.
        match choice & 16 {
            0 => drop(second.close()),
            _ => disk.for_process(4).abandon(|| drop(second)),
        }
    }
    put(&first, 4);
    let _ = first.close();

    let report = options(&disk).fsck(STORE, &Progress::new()).expect("a check");
    assert!(report.is_ok(), "{report:?}");
    let store = options(&disk).open(STORE).expect("a sound store");
    assert!(acknowledged.iter().all(|&key| store.contains(key).expect("a read")));
}

fn forge(disk: &Disk, seat: usize, edits: &[u8]) {
    let folder = disk.open_dir(STORE.as_ref()).expect("the store's folder");
    let file = folder.lock(LOCK_FILE, LockMode::Shared).expect("a lock file that is shared");
    let mut slot = vec![0; MARKS_BYTES];
    file.read_at(0, &mut slot).expect("a read");
    patch(&mut slot, edits);
    slot.resize(MARKS_BYTES, 0);
    let checksum = if slot == [0; MARKS_BYTES] { 0 } else { crc32fast::hash(&slot) };
    slot.extend(u64::from(checksum).to_le_bytes());
    file.write_at((seat * SLOT_BYTES) as u64, &slot).expect("a write");
}

#[test]
fn no_mark_that_is_too_high_costs_a_commit() {
    for choice in 0..32 {
        for mark in (0..MARKS_BYTES as u8).step_by(8) {
            marks(&[choice, mark, 0, 9]);
            marks(&Vec::from_iter(
                [choice].into_iter().chain((0..8).flat_map(|at| [mark + at, 0, 255])),
            ));
        }
    }
}
