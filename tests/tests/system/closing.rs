//! What a clean close leaves to the next process.

use kithdb::{Metric, Schema, Store};
use kithdb_tests::crash::{STORE, options};
use kithdb_tests::data;
use kithdb_tests::disk::Disk;

use crate::Outcome;

fn create(disk: &Disk) -> kithdb::Result<Store> {
    options(disk).index("flat".parse()?).create(STORE, Schema::new(4, Metric::L2))
}

/// The records in the tail, and the segments.
fn layout(disk: &Disk) -> kithdb::Result<(usize, usize)> {
    let info = options(disk).read_only(true).open(STORE)?.info()?;
    Ok((info.tail_records, info.segments.len()))
}

#[test]
fn a_closed_store_is_one_indexed_segment() -> Outcome {
    for rows in [300, 16_000, 40_000] {
        let disk = Disk::default();
        let store = create(&disk)?;
        (0..rows).step_by(100).try_for_each(|first| data::put(&store, first..first + 100))?;
        store.close()?;
        assert_eq!(layout(&disk)?, (0, 1), "{rows} rows");
    }
    Ok(())
}

#[test]
fn so_is_one_that_was_recovered_but_a_writer_that_only_looks_changes_nothing() -> Outcome {
    let disk = Disk::default();
    let store = create(&disk)?;
    data::put(&store, 0..1000)?;
    let died = Disk::with(disk.image());
    options(&died).open(STORE)?.close()?;
    assert_eq!(layout(&died)?, (0, 1));

    // This leaves a long log that is closed, as release 0.1 did.
    let cancelled = kithdb::Progress::new();
    cancelled.cancel();
    store.close_with(&cancelled)?;
    disk.record();
    options(&disk).open(STORE)?.close()?;
    assert!(disk.take_history().is_empty() && layout(&disk)? == (1000, 0));
    Ok(())
}

#[test]
fn writers_of_one_row_seldom_build_and_leave_a_short_log_and_few_segments() -> Outcome {
    let disk = Disk::default();
    data::import(&create(&disk)?, 0..20_000)?;
    let mut builds = 0;
    for key in 20_000..21_100 {
        data::put(&options(&disk).open(STORE)?, key..key + 1)?;
        let (tail, segments) = layout(&disk)?;
        assert!(tail < 256 && segments <= 2);
        builds += usize::from(tail == 0);
    }
    assert_eq!(builds, 4);
    Ok(())
}

#[test]
fn a_trickle_with_pauses_rewrites_few_rows() -> Outcome {
    let disk = Disk::default();
    let store = create(&disk)?;
    data::import(&store, 0..15_000).and(data::import(&store, 15_000..15_800))?;
    for first in (16_000..22_000).step_by(30) {
        data::put(&store, first..first + 30)?;
        store.wait_idle()?;
    }
    let info = store.info()?;
    assert!(info.upkeep.merged_rows <= 20 * 6000 && info.segments.len() <= 4, "{info:?}");
    Ok(())
}
