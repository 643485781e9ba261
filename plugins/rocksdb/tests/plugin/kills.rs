//! A process with several writing threads is killed again and again. Each one first checks what the
//! last has left, so no clean close ever comes between.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use kithdb_rocksdb::rocksdb::{
    DB, OptimisticTransactionDB, SnapshotWithThreadMode, TransactionDB, WriteOptions,
};
use kithdb_rocksdb::{Error, Opening};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::Outcome;
use crate::shop::{Change, Open, Shop, options, rows, vectors};

const KILLS: u64 = 210;
const THREADS: usize = 4;
const KEYS: u64 = 300;
const ORDERS: &str = "KITHDB_TEST_VICTIM";

#[test]
fn rows_and_vectors_agree_after_every_kill() -> Outcome {
    let (folder, mut rng) = (tempfile::tempdir()?, StdRng::seed_from_u64(8));
    let (mut acknowledged, mut checks, mut replays) = ([0; THREADS], 0, 0);
    for round in 0..=KILLS {
        let mut victim = Command::new(env::current_exe()?)
            .args(["--exact", "kills::victim", "--ignored", "--nocapture"])
            .env(ORDERS, format!("{round} {}", folder.path().join("shop").display()))
            .stdout(Stdio::piped())
            .spawn()?;
        let lines = BufReader::new(victim.stdout.take().ok_or("no pipe")?).lines();
        // Some die while they recover, and the others after so many commits.
        let dies_early = round % 21 == 20;
        let (mut left, mut is_killed) = (rng.random_range(1..40), dies_early);
        if dies_early {
            thread::sleep(Duration::from_millis(rng.random_range(0..40)));
            victim.kill()?;
        }
        for line in lines {
            let line = line?;
            let (_, news) = line.split_once('>').unwrap_or_default();
            let numbers: Vec<u64> = news.split(' ').filter_map(|word| word.parse().ok()).collect();
            match (news.split(' ').next(), &numbers[..]) {
                (Some("checked"), [replayed, stored @ ..]) => {
                    assert!(
                        stored.iter().zip(acknowledged).all(|(&stored, known)| stored >= known)
                    );
                    (checks, replays) = (checks + 1, replays + u64::from(*replayed > 0));
                }
                (Some("committed"), &[thread, version, is_durable]) => {
                    if is_durable == 1 {
                        acknowledged[thread as usize] = version;
                    }
                    left -= 1;
                }
                _ => {}
            }
            if left == 0 && !std::mem::replace(&mut is_killed, true) {
                thread::sleep(Duration::from_micros(rng.random_range(0..3000)));
                victim.kill()?;
            }
        }
        assert_eq!(victim.wait()?.code(), None, "round {round} ended by itself");
    }
    assert!(checks > 200 && replays > 100, "{checks} checks, {replays} with a replay");
    Ok(())
}

/// The process that is killed. The kinds of database take turns on the same files.
#[test]
#[ignore = "the other test runs it"]
fn victim() -> Outcome {
    let Ok(orders) = env::var(ORDERS) else { return Ok(()) };
    let (round, path) = orders.split_once(' ').ok_or("bad orders")?;
    let (round, path) = (round.parse()?, PathBuf::from(path));
    macro_rules! in_transactions {
        ($database:ty) => {
            work::<$database>(round, &path, |shop, changes, (name, version), options| {
                let transaction = shop.host.db().transaction_opt(options, &Default::default());
                rows!(transaction, changes).collect::<Result<(), _>>()?;
                transaction.put(name, version.to_be_bytes())?;
                let staged = shop.vectors.stage(&transaction, vectors(changes))?;
                shop.host.commit(transaction, staged)
            })
        };
    }
    match round % 3 {
        0 => in_transactions!(OptimisticTransactionDB),
        1 => in_transactions!(TransactionDB),
        _ => work::<DB>(round, &path, |shop, changes, (name, version), options| {
            let (mut batch, staged) = shop.stage(changes).expect("the changes are valid");
            batch.put(name, version.to_be_bytes());
            match version % 5 {
                0 => Ok(shop.host.db().write_opt(batch, options)?),
                _ => shop.host.write_opt(batch, staged, options),
            }
        }),
    }
}

/// `commit` also stores the version under the thread's name.
fn work<D: Open>(
    round: u64,
    path: &Path,
    commit: impl Fn(&Shop<D>, &[Change], (&str, u64), &WriteOptions) -> Result<(), Error> + Sync,
) -> Outcome {
    // In every other round a kill loses the unsynced writes, as a power cut would.
    let (mut db_options, buffers) = (options(), round % 2 == 1);
    db_options.set_manual_wal_flush(buffers);
    let shop = Shop::<D>::open_with(&db_options, path, true)?;
    shop.check()?;
    let replayed = match shop.vectors.opening() {
        Opening::Resumed { replayed } => replayed,
        Opening::Created => 0,
        other => panic!("a kill must not cost the index: {other:?}"),
    };
    let (names, mut stored) = (["a", "b", "c", "d"], [0; THREADS]);
    for (name, stored) in names.iter().zip(&mut stored) {
        let value = SnapshotWithThreadMode::new(&**shop.host.db()).get(name)?;
        *stored = value.and_then(|value| value.try_into().ok()).map_or(0, u64::from_be_bytes);
    }
    println!(">checked {replayed} {}", stored.map(|version| version.to_string()).join(" "));

    let write = |thread: usize| {
        let mut rng = StdRng::seed_from_u64(round * 10 + thread as u64);
        // Bounded, in case the killer dies first.
        for version in (stored[thread] + 1..).take(20_000) {
            let mut changes: Vec<Change> = (0..rng.random_range(1..6))
                .map(|_| (rng.random_range(0..KEYS), rng.random_bool(0.8).then_some(version)))
                .collect();
            // Locks that are taken in order cannot deadlock.
            changes.sort_unstable();
            let (mut options, is_synced) = (WriteOptions::default(), rng.random_bool(0.2));
            options.set_sync(is_synced);
            match commit(&shop, &changes, (names[thread], version), &options) {
                Ok(()) => {
                    println!(">committed {thread} {version} {}", u8::from(is_synced || !buffers))
                }
                Err(Error::RocksDb(_conflict)) => {}
                Err(error) => {
                    eprintln!("{error}");
                    std::process::exit(1);
                }
            }
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|thread| drop(scope.spawn(move || write(thread)))));
    Ok(())
}
