//! The `kithdb-rocksdb` command.
#![cfg(feature = "command")]

use std::fs;
use std::path::Path;
use std::process::Command;

use kithdb_rocksdb::rocksdb::{ColumnFamilyDescriptor, DB};
use kithdb_rocksdb::{Opening, RECORDS_FAMILY, column_families};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::Outcome;
use crate::shop::{Shop, options, puts};

/// The exit status, and the output or else the error.
pub fn run(folder: &Path, line: &str) -> Outcome<(i32, String)> {
    let program = env!("CARGO_BIN_EXE_kithdb-rocksdb");
    let output = Command::new(program).current_dir(folder).args(line.split(' ')).output()?;
    let text = String::from_utf8([output.stdout, output.stderr].concat())?;
    Ok((output.status.code().ok_or("killed")?, text))
}

pub fn run_json(folder: &Path, line: &str) -> Outcome<(i32, Value)> {
    let (status, text) = run(folder, &format!("{line} --json"))?;
    Ok((status, serde_json::from_str(&text).map_err(|_| text)?))
}

pub fn files(folder: &Path) -> Outcome<Vec<(std::path::PathBuf, Vec<u8>)>> {
    let read = |entry: std::io::Result<fs::DirEntry>| {
        entry.and_then(|it| Ok((it.path(), fs::read(it.path())?)))
    };
    let mut files = fs::read_dir(folder)?.map(read).collect::<Result<Vec<_>, _>>()?;
    files.sort();
    Ok(files)
}

#[test]
fn compacting_keeps_the_index_in_step_and_leaves_the_database_alone() -> Outcome {
    let folder = tempdir()?;
    let path = folder.path().join("shop");
    for version in 1..4 {
        Shop::<DB>::open(&path)?.write(&puts(10 * version..10 * version + 15, version))?;
    }
    let shop = Shop::<DB>::open(&path)?;
    shop.host.db().write(shop.stage(&[(10, None), (99, Some(1))])?.0)?;
    for (line, refusal) in [("compact shop", 1), ("fsck shop --repair", 8)] {
        let (status, message) = run(folder.path(), line)?;
        assert!(status == refusal && message.contains("stop the application"), "{message}");
    }
    drop(shop);

    let before = files(&path)?;
    let (status, report) = run_json(folder.path(), "compact shop/ products")?;
    assert_eq!(
        (status, &report["records"], &report["after"]["segments"]),
        (0, &json!(35), &json!(1))
    );
    let (status, report) = run_json(folder.path(), "fsck shop")?;
    assert_eq!((status, &report["comparison"]["pending"]), (0, &json!(2)));
    assert!(files(&path)? == before);
    let shop = Shop::<DB>::open(&path)?;
    assert_eq!(
        (shop.vectors.opening(), shop.check()?.len()),
        (Opening::Resumed { replayed: 2 }, 35)
    );
    Ok(())
}

#[test]
fn fsck_names_the_keys_that_disagree_and_repairs() -> Outcome {
    let folder = tempdir()?;
    let path = folder.path().join("shop");
    let shop = Shop::<DB>::open(&path)?;
    shop.write(&puts(0..9, 1))?;
    shop.vectors.wait_idle()?;
    // Behind the plug-in's back.
    let (db, address) =
        (shop.host.db(), |key: u64| [&b"products\0"[..], &key.to_be_bytes()].concat());
    let records = db.cf_handle(RECORDS_FAMILY).ok_or("no family")?;
    let value = db.get_cf(records, address(0))?.ok_or("no record")?;
    db.delete_cf(records, address(2))?;
    [4, 20].into_iter().try_for_each(|key| db.put_cf(records, address(key), &value))?;
    drop(shop);

    let (status, report) = run_json(folder.path(), "fsck shop")?;
    let expected = [(2, "only_in_index"), (4, "differs"), (20, "only_in_database")];
    let expected = expected.map(|(key, what)| json!({ "key": key, "mismatch": what }));
    assert_eq!((status, &report["comparison"]["examples"]), (4, &json!(expected)));
    let (status, words) = run(folder.path(), "fsck shop --repair")?;
    assert!(
        status == 1 && words.contains("key 4: differs") && words.contains("rebuilt"),
        "{words}"
    );
    assert_eq!(run(folder.path(), "fsck shop")?.0, 0);
    assert_eq!(Shop::<DB>::open(&path)?.vectors.opening(), Opening::Resumed { replayed: 0 });
    Ok(())
}

#[test]
fn fsck_finds_damaged_and_missing_files() -> Outcome {
    let folder = tempdir()?;
    let (path, index) = (folder.path().join("shop"), folder.path().join("shop.kithdb/products"));
    let shop = Shop::<DB>::open(&path)?;
    shop.write(&puts(0..9, 1))?;
    shop.host.db().write(shop.stage(&puts(9..10, 1))?.0)?;
    drop(shop);
    let is_records =
        |(path, _): &(std::path::PathBuf, _)| path.extension() == Some("records".as_ref());
    let (file, mut bytes) = files(&index)?.into_iter().find(is_records).ok_or("no records")?;
    bytes[4100] ^= 1;
    fs::write(file, bytes)?;

    let verdict = |line| {
        let (status, report) = run_json(folder.path(), line)?;
        Outcome::Ok(format!("{status} {} {}", report["status"], report["fault"]))
    };
    assert_eq!(verdict("fsck shop")?, r#"4 "unfit" "damaged""#);
    assert_eq!(verdict("fsck shop --folder nowhere")?, r#"4 "unfit" "missing""#);
    // With a change in the journal, only the application may rebuild it.
    assert_eq!(verdict("fsck shop --repair")?, r#"1 "emptied" "damaged""#);
    assert_eq!(Shop::<DB>::open(&path)?.check()?.len(), 10);
    assert_eq!(verdict("fsck shop")?, r#"0 "clean" null"#);
    Ok(())
}

#[test]
fn merges_in_the_application_s_families_do_not_hide_later_writes() -> Outcome {
    let folder = tempdir()?;
    let mut merging = options();
    merging.set_merge_operator_associative("last", |_, _, operands| {
        operands.iter().last().map(Vec::from)
    });
    let own =
        ["default", "counters"].map(|name| ColumnFamilyDescriptor::new(name, merging.clone()));
    let db = DB::open_cf_descriptors(
        &merging,
        folder.path().join("shop"),
        own.into_iter().chain(column_families()),
    )?;
    db.merge("count", "1")?;
    db.merge_cf(db.cf_handle("counters").ok_or("no family")?, "count", "1")?;
    let host = kithdb_rocksdb::Host::new(db.into())?;
    host.attach("products", crate::shop::schema())?.commit(crate::shop::vectors(&puts(0..9, 1)))?;
    drop(host);
    let (status, report) = run_json(folder.path(), "fsck shop")?;
    assert_eq!((status, &report["comparison"]["records"]), (0, &json!(9)));
    Ok(())
}

#[test]
fn mistakes_are_named() -> Outcome {
    let folder = tempdir()?;
    drop(Shop::<DB>::open(&folder.path().join("shop"))?);
    drop(DB::open(&options(), folder.path().join("plain"))?);
    for (line, expected, words) in [
        ("fsck nothing", 8, "is not a RocksDB database"),
        ("fsck plain", 8, "has no kithdb collection"),
        ("compact shop prodcuts", 1, r#"it has ["products"]"#),
        ("compact shop ../products", 1, "cannot name a collection"),
        ("fsck", 2, "<DATABASE>"),
    ] {
        let (status, message) = run(folder.path(), line)?;
        assert!(status == expected && message.contains(words), "{line}: {status} {message}");
    }
    assert!(!folder.path().join("nothing").exists());
    Ok(())
}
