//! Whatever becomes of the database or the index, searches give the database's answers.

use std::fs;

use kithdb_rocksdb::kithdb::{self, Store};
use kithdb_rocksdb::rocksdb::backup::{BackupEngine, BackupEngineOptions, RestoreOptions};
use kithdb_rocksdb::rocksdb::checkpoint::Checkpoint;
use kithdb_rocksdb::rocksdb::{DB, Env, WriteOptions};
use kithdb_rocksdb::{Fault, Opening};
use tempfile::tempdir;

use crate::Outcome;
use crate::shop::{Shop, copy, options, puts};

#[test]
fn a_restored_checkpoint_or_backup_gives_its_own_answers() -> Outcome {
    let folder = tempdir()?;
    let at = |name: &str| folder.path().join(name);
    let shop = Shop::<DB>::open(&at("shop"))?;
    shop.write(&puts(0..100, 1))?;
    shop.vectors.add_index("small", "srs".parse()?)?;
    shop.write(&[(3, None), (4, Some(2))])?;
    let then = shop.check()?;
    Checkpoint::new(shop.host.db())?.create_checkpoint(at("checkpoint"))?;
    let mut backups = BackupEngine::open(&BackupEngineOptions::new(at("backups"))?, &Env::new()?)?;
    backups.create_new_backup(shop.host.db())?;
    shop.write(&puts(50..300, 3))?;
    drop(shop);

    // Under the index that has moved on, and then where there is none.
    copy(&at("checkpoint"), &at("shop"))?;
    backups.restore_from_latest_backup(at("new"), at("new"), &RestoreOptions::default())?;
    for (name, fault) in [("shop", Fault::OutOfStep), ("new", Fault::Missing)] {
        let restored = Shop::<DB>::open(&at(name))?;
        assert_eq!(
            (restored.vectors.opening(), &restored.check()?),
            (Opening::Rebuilt(fault), &then)
        );
        assert_eq!(restored.vectors.info()?.indexes[1].name, "small");
    }
    Ok(())
}

#[test]
fn a_stale_index_or_another_database_s_is_rebuilt() -> Outcome {
    let folder = tempdir()?;
    let at = |name: &str| folder.path().join(name);
    Shop::<DB>::open(&at("other"))?.write(&puts(0..10, 9))?;
    Shop::<DB>::open(&at("shop"))?.write(&puts(0..10, 1))?;
    copy(&at("shop.kithdb"), &at("stale.kithdb"))?;
    Shop::<DB>::open(&at("shop"))?.write(&puts(5..20, 2))?;
    for impostor in ["stale.kithdb", "other.kithdb"] {
        copy(&at(impostor), &at("shop.kithdb"))?;
        let shop = Shop::<DB>::open(&at("shop"))?;
        assert_eq!(
            (shop.vectors.opening(), shop.check()?.len()),
            (Opening::Rebuilt(Fault::OutOfStep), 20)
        );
    }
    assert_eq!(Shop::<DB>::open(&at("shop"))?.vectors.opening(), Opening::Resumed { replayed: 0 });
    Ok(())
}

#[test]
fn unsynced_writes_that_are_lost_are_gone_from_search_too() -> Outcome {
    let folder = tempdir()?;
    let at = |name: &str| folder.path().join(name);
    // RocksDB then keeps unsynced writes in memory, so a copy of the files is what a power cut leaves.
    let mut buffering = options();
    buffering.set_manual_wal_flush(true);
    fs::create_dir(at("before"))?;
    let shop = Shop::<DB>::open_with(&buffering, &at("before/shop"), false)?;
    let write_unsynced = |changes: &[_]| {
        let (batch, staged) = shop.stage(changes)?;
        Outcome::Ok(shop.host.write_opt(batch, staged, &WriteOptions::default())?)
    };
    // Sealing these makes RocksDB sync them.
    write_unsynced(&puts(0..70, 1))?;
    shop.vectors.wait_idle()?;
    let sealed = shop.check()?;
    write_unsynced(&[(0, None), (1, Some(2)), (99, Some(2))])?;
    assert_ne!(shop.check()?, sealed);

    copy(&at("before"), &at("after"))?;
    let recovered = Shop::<DB>::open(&at("after/shop"))?;
    assert!(matches!(recovered.vectors.opening(), Opening::Resumed { .. }));
    assert_eq!(recovered.check()?, sealed);
    Ok(())
}

#[test]
fn the_index_can_be_read_by_itself_but_not_written() -> Outcome {
    let folder = tempdir()?;
    Shop::<DB>::open(&folder.path().join("shop"))?.write(&puts(0..10, 1))?;
    let index = folder.path().join("shop.kithdb/products");
    assert_eq!(Store::open_read_only(&index)?.len(), 10);
    assert!(matches!(Store::open(&index), Err(kithdb::Error::Hosted { .. })));
    Ok(())
}
