//! RocksDB's commit is the only commit point.

use std::sync::Arc;

use kithdb_rocksdb::kithdb::{self, Batch, KeyType, Progress, Search};
use kithdb_rocksdb::rocksdb::{
    ColumnFamilyDescriptor, DB, DBWithThreadMode, ErrorKind, MultiThreaded,
    OptimisticTransactionDB, TransactionDB, WriteBatch,
};
use kithdb_rocksdb::{Error, Host, Opening, column_families};
use tempfile::tempdir;

use crate::Outcome;
use crate::shop::{Shop, options, puts, rows, schema, vector, vectors};

#[test]
fn batches_count_in_the_order_of_their_commits_and_a_dropped_one_not_at_all() -> Outcome {
    let folder = tempdir()?;
    let shop = Shop::<DB>::open(&folder.path().join("shop"))?;
    let (first, second) = (shop.stage(&puts(0..3, 1))?, shop.stage(&[(1, Some(2)), (2, None)])?);
    drop(shop.stage(&puts(0..9, 3))?);
    assert!(shop.check()?.is_empty());
    shop.host.write(second.0, second.1)?;
    assert_eq!(shop.check()?, [(1, 2)].into());
    shop.host.write(first.0, first.1)?;
    assert_eq!(shop.check()?, [(0, 1), (1, 1), (2, 1)].into());
    Ok(())
}

#[test]
fn a_direct_write_is_searchable_after_a_refresh_or_the_next_opening() -> Outcome {
    let folder = tempdir()?;
    let shop = Shop::<DB>::open(&folder.path().join("shop"))?;
    shop.host.db().write(shop.stage(&puts(0..5, 1))?.0)?;
    assert_eq!((shop.vectors.len(), shop.vectors.refresh()?, shop.check()?.len()), (0, 5, 5));

    // It was staged before others that have been sealed since.
    let (late, _) = shop.stage(&puts(500..503, 2))?;
    shop.write(&puts(5..200, 3))?;
    shop.vectors.wait_idle()?;
    shop.host.db().write(late)?;
    drop(shop);
    let shop = Shop::<DB>::open(&folder.path().join("shop"))?;
    assert_eq!(
        (shop.vectors.opening(), shop.check()?.len()),
        (Opening::Resumed { replayed: 3 }, 203)
    );
    Ok(())
}

#[test]
fn an_invalid_vector_adds_nothing_to_the_batch() -> Outcome {
    let folder = tempdir()?;
    let (shop, mut batch) = (Shop::<DB>::open(&folder.path().join("shop"))?, WriteBatch::default());
    let mut changes = vectors(&puts(0..3, 1));
    changes.put(9, &[f32::NAN; 4]);
    let refusal = shop.vectors.stage(&mut batch, changes).unwrap_err();
    assert!(matches!(refusal, Error::Kithdb(kithdb::Error::InvalidRecord { row: 3, .. })));
    assert!(batch.is_empty());
    Ok(())
}

#[test]
fn a_delete_by_filter_is_staged_and_a_collection_is_removed_alone() -> Outcome {
    let folder = tempdir()?;
    let shop = Shop::<DB>::open(&folder.path().join("shop"))?;
    shop.write(&puts(0..3, 1))?;
    let (other, mut batch, mut changes) =
        (shop.host.attach("product", schema())?, WriteBatch::default(), Batch::new());
    other.commit(vectors(&puts(0..9, 1)))?;
    changes.delete_where("$key > 1".parse()?).update_metadata(1, "{}".parse::<kithdb::Metadata>()?);
    let staged = other.stage(&mut batch, changes)?;
    assert_eq!(other.len(), 9);
    shop.host.write(batch, staged)?;
    assert_eq!(other.len(), 2);

    other.close()?;
    assert!(shop.host.remove("product")?);
    assert_eq!((shop.host.collections()?, shop.check()?.len()), (vec!["products".to_owned()], 3));
    assert_eq!(shop.host.attach("product", schema())?.len(), 0);
    Ok(())
}

macro_rules! transactions {
    ($name:ident, $database:ty) => {
        #[test]
        fn $name() -> Outcome {
            let folder = tempdir()?;
            let shop = Shop::<$database>::open(&folder.path().join("shop"))?;
            let stage = |transaction: &kithdb_rocksdb::rocksdb::Transaction<'_, _>,
                         changes: &[_]| {
                rows!(transaction, changes).collect::<Result<(), _>>()?;
                Outcome::Ok(shop.vectors.stage(transaction, vectors(changes))?)
            };
            let transaction = shop.host.db().transaction();
            let kept = stage(&transaction, &puts(0..2, 1))?;
            transaction.set_savepoint();
            let undone = stage(&transaction, &puts(1..4, 2))?;
            transaction.rollback_to_savepoint()?;
            shop.host.commit(transaction, kept.and(undone))?;

            let transaction = shop.host.db().transaction();
            drop(stage(&transaction, &[(0, None), (7, Some(3))])?);
            transaction.rollback()?;
            assert_eq!((shop.vectors.refresh()?, shop.check()?), (0, [(0, 1), (1, 1)].into()));
            Ok(())
        }
    };
}

transactions!(optimistic_rollbacks_leave_no_trace, OptimisticTransactionDB);
transactions!(pessimistic_rollbacks_leave_no_trace, TransactionDB);

#[test]
fn transactions_that_put_the_same_vector_conflict() -> Outcome {
    let folder = tempdir()?;
    let Shop { host, vectors: collection } =
        Shop::<OptimisticTransactionDB>::open(&folder.path().join("shop"))?;
    let (first, second) = (host.db().transaction(), host.db().transaction());
    let winner = collection.stage(&first, vectors(&puts(0..1, 1)))?;
    let loser = collection.stage(&second, vectors(&puts(0..2, 2)))?;
    host.commit(first, winner)?;
    let conflict = host.commit(second, loser).unwrap_err();
    assert!(matches!(conflict, Error::RocksDb(error) if error.kind() == ErrorKind::Busy));
    assert_eq!((collection.len(), collection.get(0)?.map(|it| it.vector)), (1, Some(vector(0, 1))));
    Ok(())
}

#[test]
fn one_batch_can_change_several_collections() -> Outcome {
    let folder = tempdir()?;
    let path = folder.path().join("shop");
    let db = DBWithThreadMode::<MultiThreaded>::open_cf_descriptors(
        &options(),
        path,
        column_families(),
    )?;
    let host = Host::new(Arc::new(db))?.folder(folder.path().join("elsewhere"));
    let (a, ab) = (host.attach("a", schema().keys(KeyType::Str))?, host.attach("ab", schema())?);
    let (mut batch, mut named) = (WriteBatch::default(), Batch::new());
    named.put("b", &vector(1, 1));
    let staged = a.stage(&mut batch, named)?.and(ab.stage(&mut batch, vectors(&puts(0..3, 1)))?);
    host.write(batch, staged)?;
    assert_eq!((a.len(), ab.len(), host.collections()?), (1, 3, vec!["a".into(), "ab".into()]));
    assert!(folder.path().join("elsewhere/ab/MANIFEST").exists());
    Ok(())
}

#[test]
fn a_database_without_the_families_is_refused() -> Outcome {
    let folder = tempdir()?;
    let refusal = Host::new(Arc::new(DB::open(&options(), folder.path())?)).unwrap_err();
    assert!(refusal.to_string().contains("column_families()"), "{refusal}");
    Ok(())
}

#[test]
fn an_existing_family_is_indexed_in_bulk() -> Outcome {
    let folder = tempdir()?;
    let families =
        column_families().into_iter().chain([ColumnFamilyDescriptor::new("old", options())]);
    let db = Arc::new(DB::open_cf_descriptors(&options(), folder.path().join("shop"), families)?);
    let old = db.cf_handle("old").ok_or("no family")?;
    // Enough bytes for several batches.
    (0..3000u64).try_for_each(|key| db.put_cf(old, key.to_be_bytes(), [key as u8; 1000]))?;
    let host = Host::new(Arc::clone(&db))?.options(kithdb::Options::new().tail_rows(1000));
    let collection = host.attach("old", schema())?;
    let index = || {
        let decode = |key: &[u8], value: &[u8], batch: &mut Batch| {
            let key = u64::from_be_bytes(key.try_into()?);
            batch.put(key, &vector(key, value[0].into()));
            Ok(())
        };
        collection.index_family("old", decode, &Progress::new())
    };
    assert_eq!(index()?, 3000);
    let info = collection.info()?;
    assert_eq!((info.records, info.tail_records, info.segments.len()), (3000, 0, 1));
    assert_eq!(collection.search(&vector(300, 44), &Search::top(1))?[0].key, 300);

    db.put_cf(old, "stray\n", "row")?;
    assert!(index().unwrap_err().to_string().starts_with(r#"cannot decode the row "stray\n""#));
    Ok(())
}
