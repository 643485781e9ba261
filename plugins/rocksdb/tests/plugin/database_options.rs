//! Databases that are opened with a time to live, a separate log folder, or two-phase commit.
#![cfg(feature = "command")]

use std::fs;
use std::path::Path;
use std::time::Duration;

use kithdb_rocksdb::rocksdb::checkpoint::Checkpoint;
use kithdb_rocksdb::rocksdb::{DB, TransactionDB};
use kithdb_rocksdb::{Host, JOURNAL_FAMILY, Opening, RECORDS_FAMILY, column_families};
use serde_json::json;
use tempfile::tempdir;

use crate::Outcome;
use crate::command::{files, run, run_json};
use crate::shop::{NAME, Shop, copy, options, puts, rows, schema, vectors};

/// Asserts that `fsck` finds the index clean, and so many records in the database.
fn assert_clean(folder: &Path, arguments: &str, records: usize) -> Outcome {
    let (status, report) = run_json(folder, &format!("fsck {arguments}"))?;
    assert_eq!((status, &report["comparison"]["records"]), (0, &json!(records)), "{report}");
    Ok(())
}

#[test]
fn vectors_outlive_the_database_s_time_to_live_and_the_command_reads_them() -> Outcome {
    let folder = tempdir()?;
    let open = || -> Outcome<_> {
        let (path, ttl) = (folder.path().join("shop"), Duration::from_secs(1));
        let db = DB::open_cf_descriptors_with_ttl(&options(), path, column_families(), ttl)?;
        let host = Host::new(db.into())?;
        Ok(Shop { vectors: host.attach(NAME, schema())?, host })
    };
    let shop = open()?;
    shop.vectors.commit(vectors(&puts(0..9, 1)))?;
    shop.vectors.wait_idle()?;
    let db = shop.host.db();
    // Once this has expired, so has every older entry that can.
    db.put("witness", "")?;
    while db.get("witness")?.is_some() {
        std::thread::sleep(Duration::from_millis(200));
        db.compact_range(None::<&[u8]>, None::<&[u8]>);
    }
    for name in [RECORDS_FAMILY, JOURNAL_FAMILY] {
        db.compact_range_cf(db.cf_handle(name).ok_or("no family")?, None::<&[u8]>, None::<&[u8]>);
    }
    drop(shop);

    assert_clean(folder.path(), "shop", 9)?;
    fs::remove_dir_all(folder.path().join("shop.kithdb"))?;
    assert_eq!(run(folder.path(), "fsck shop --repair")?.0, 1);
    let shop = open()?;
    assert_eq!(shop.vectors.opening(), Opening::Resumed { replayed: 0 });
    assert_eq!(shop.vectors.records().count(), 9);
    Ok(())
}

#[test]
fn the_command_finds_a_log_in_another_folder_or_asks_for_it() -> Outcome {
    let folder = tempdir()?;
    let (root, mut options) = (folder.path(), options());
    // RocksDB escapes the `#` in its options file.
    options.set_wal_dir(root.join("logs #1"));
    Shop::<DB>::open_with(&options, &root.join("shop"), false)?.write(&puts(0..9, 1))?;

    let before = files(&root.join("logs #1"))?;
    assert_clean(root, "shop", 9)?;
    assert_eq!(run(root, "compact shop")?.0, 0);
    assert!(files(&root.join("logs #1"))? == before);

    fs::rename(root.join("logs #1"), root.join("moved"))?;
    for line in ["fsck shop --repair", "fsck shop --wal-dir nowhere"] {
        let (status, message) = run(root, line)?;
        assert!(status == 8 && message.contains("--wal-dir"), "{message}");
    }
    assert_clean(root, "shop --wal-dir moved", 9)
}

#[test]
fn a_checkpoint_is_not_read_with_the_log_of_its_original() -> Outcome {
    let folder = tempdir()?;
    let (root, mut options) = (folder.path(), options());
    options.set_wal_dir(root.join("logs"));
    let open = || Shop::<DB>::open_with(&options, &root.join("shop"), false);
    open()?.write(&puts(0..9, 1))?;
    copy(&root.join("shop.kithdb"), &root.join("then.kithdb"))?;
    let db = DB::open_cf_descriptors(&options, root.join("shop"), column_families())?;
    Checkpoint::new(&db)?.create_checkpoint(root.join("then"))?;
    drop(db);
    open()?.write(&puts(9..20, 1))?;

    let (status, message) = run(root, "fsck then")?;
    assert!(status == 0 || (status == 8 && message.contains("--wal-dir")), "{message}");
    assert_clean(root, "then --wal-dir then", 9)
}

#[test]
fn the_command_reads_committed_transactions_of_two_phases_and_not_prepared_ones() -> Outcome {
    let folder = tempdir()?;
    let shop = Shop::<TransactionDB>::open(&folder.path().join("shop"))?;
    for (name, changes) in [("committed", puts(0..9, 1)), ("prepared", puts(9..20, 1))] {
        let transaction = shop.host.db().transaction();
        transaction.set_name(name.as_bytes())?;
        rows!(transaction, changes).collect::<Result<(), _>>()?;
        let staged = shop.vectors.stage(&transaction, vectors(&changes))?;
        transaction.prepare()?;
        if name == "committed" {
            shop.host.commit(transaction, staged)?;
        }
    }
    drop(shop);
    assert_clean(folder.path(), "shop", 9)
}
