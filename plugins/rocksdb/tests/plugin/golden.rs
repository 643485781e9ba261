//! What an earlier release kept in RocksDB, and beside it, attaches whole.
//!
//! The database is kept as a list of its entries, since RocksDB's own format is not ours to test.

use std::fs;
use std::path::Path;

use kithdb_rocksdb::rocksdb::{DB, IteratorMode};
use kithdb_rocksdb::{Fault, JOURNAL_FAMILY, Opening, RECORDS_FAMILY};
use tempfile::tempdir;

use crate::Outcome;
use crate::shop::{Open, Shop, copy, options, puts, vector};

const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/golden/v1/hosted");

/// A column family, or none for the default one; a key; and a value.
type Entry = (Option<String>, Vec<u8>, Vec<u8>);

fn restore(to: &Path) -> Outcome {
    let db = <DB as Open>::open(&options(), to)?;
    let entries = fs::read(Path::new(GOLDEN).join("entries.json"))?;
    for (family, key, value) in serde_json::from_slice::<Vec<Entry>>(&entries)? {
        match family {
            Some(name) => {
                db.put_cf(&db.cf_handle(&name).ok_or("a family was renamed")?, key, value)
            }
            None => db.put(key, value),
        }?;
    }
    Ok(())
}

#[test]
fn the_golden_database_attaches_with_its_index_or_without() -> Outcome {
    let folder = tempdir()?;
    let at = |name: &str| folder.path().join(name);
    copy(&Path::new(GOLDEN).join("index"), &at("kept.kithdb"))?;
    let versions = (0..80).filter(|&key| key != 3).map(|key| (key, 1)).chain([(80, 2)]);
    for (name, opening) in
        [("kept", Opening::Resumed { replayed: 2 }), ("lost", Opening::Rebuilt(Fault::Missing))]
    {
        restore(&at(name))?;
        let shop = Shop::<DB>::open(&at(name))?;
        assert_eq!((shop.vectors.opening(), shop.check()?), (opening, versions.clone().collect()));
        let info = shop.vectors.info()?;
        assert_eq!((&*info.indexes[1].name, info.calibration_queries), ("small", 30));
    }
    Ok(())
}

#[test]
#[ignore = "writes the golden database, once for each format version"]
fn generate() -> Outcome {
    let (folder, golden) = (tempdir()?, Path::new(GOLDEN));
    fs::create_dir(golden).map_err(|error| format!("it is never written again: {error}"))?;
    let shop = Shop::<DB>::open_with(&options(), &folder.path().join("shop"), false)?;
    shop.write(&puts(0..80, 1))?;
    shop.vectors.wait_idle()?;
    shop.vectors.add_index("small", "srs".parse()?)?;
    shop.vectors.calibrate(&Vec::from_iter((0..30).map(|key| vector(key, 5))))?;
    // These stay in the journal.
    shop.write(&[(3, None), (80, Some(2))])?;

    copy(&folder.path().join("shop.kithdb"), &golden.join("index"))?;
    let (db, mut entries) = (shop.host.db(), Vec::<Entry>::new());
    for family in [None, Some(RECORDS_FAMILY), Some(JOURNAL_FAMILY)] {
        let rows = match family.and_then(|name| db.cf_handle(name)) {
            Some(handle) => db.iterator_cf(&handle, IteratorMode::Start),
            None => db.iterator(IteratorMode::Start),
        };
        for row in rows {
            let (key, value) = row?;
            entries.push((family.map(str::to_owned), key.into(), value.into()));
        }
    }
    Ok(fs::write(golden.join("entries.json"), serde_json::to_vec(&entries)?)?)
}
