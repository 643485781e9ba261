//! The plug-in beside a standalone store and beside RocksDB alone, for `bench/run rocksdb`.
//!
//! Arguments: an empty folder, a file of rows and one of queries (both raw `f32`), their dimension,
//! and the number of rounds. It prints each round's rates as JSON.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;
use std::{env, fs, thread};

use kithdb_rocksdb::kithdb::{Batch, Metric, Progress, Schema, Search, Store};
use kithdb_rocksdb::rocksdb::{DB, Options, WriteBatch, WriteOptions};
use kithdb_rocksdb::{Host, RECORDS_FAMILY, column_families};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;
type Rates = BTreeMap<&'static str, Vec<f64>>;

/// The rows of a commit, the committing threads, whether it is synced, and the rows in all.
const SHAPES: [(usize, usize, bool, usize); 6] = [
    (1, 1, true, 1000),
    (1, 8, true, 4000),
    (10, 1, true, 8000),
    (100, 1, true, 40_000),
    (1000, 1, true, 40_000),
    (1, 1, false, 40_000),
];

fn main() -> Result<()> {
    let arguments: Vec<_> = env::args().skip(1).filter(|word| word != "--bench").collect();
    let [folder, rows, queries, dim, rounds] = &arguments[..] else {
        eprintln!("This is run by `bench/run rocksdb`.");
        return Ok(());
    };
    let (folder, dim, rounds) = (PathBuf::from(folder), dim.parse()?, rounds.parse()?);
    let (rows, queries) = (read(rows, dim)?, read(queries, dim)?);
    let mut figures = vec![("search".to_owned(), search(&folder, &rows, &queries, 3 * rounds)?)];
    for (size, threads, is_synced, most) in SHAPES {
        let rows = &rows[..most.min(rows.len())];
        let trial = |indexes| commit(&folder, rows, size, threads, is_synced, indexes);
        let name = format!(
            "{size} row(s), {threads} thread(s), {}",
            ["unsynced", "synced"][usize::from(is_synced)]
        );
        figures.push((name, alternate(rounds, || trial(true), || trial(false))?));
    }
    println!("{}", serde_json::to_string(&figures)?);
    Ok(())
}

fn read(path: &str, dim: usize) -> Result<Vec<Vec<f32>>> {
    let row = |bytes: &[u8]| bytes.as_chunks().0.iter().map(|&x| f32::from_le_bytes(x)).collect();
    Ok(fs::read(path)?.chunks(4 * dim).map(row).collect())
}

fn open(path: &Path) -> Result<Host<DB>> {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    Ok(Host::new(Arc::new(DB::open_cf_descriptors(&options, path, column_families())?))?)
}

fn alternate(
    rounds: usize,
    ours: impl Fn() -> Result<f64>,
    baseline: impl Fn() -> Result<f64>,
) -> Result<Rates> {
    let mut trials: [(_, &dyn Fn() -> _); 2] = [("plug-in", &ours), ("baseline", &baseline)];
    let mut rates = Rates::new();
    for _ in 0..rounds {
        for (name, trial) in trials {
            rates.entry(name).or_default().push(trial()?);
        }
        trials.reverse();
    }
    Ok(rates)
}

fn batch_of(first: usize, rows: &[Vec<f32>]) -> Batch {
    let mut batch = Batch::new();
    for (key, row) in (first as u64..).zip(rows) {
        batch.put(key, row);
    }
    batch
}

/// Default searches a second, one query to a call.
fn search(folder: &Path, rows: &[Vec<f32>], queries: &[Vec<f32>], rounds: usize) -> Result<Rates> {
    let schema = Schema::new(rows[0].len(), Metric::L2);
    let collection = open(&folder.join("searched"))?.attach("rows", schema)?;
    let batches = (0..).step_by(1000).zip(rows.chunks(1000));
    collection
        .load(batches.map(|(first, rows)| Result::Ok(batch_of(first, rows))), &Progress::new())?;
    collection.wait_idle()?;
    let standalone = Store::create(folder.join("standalone"), schema)?;
    let mut import = standalone.import()?;
    (0..).zip(rows).try_for_each(|(key, row)| import.put(key, row))?;
    import.finish()?;

    let rate = |store: &Store| {
        let started = Instant::now();
        queries.iter().try_for_each(|query| store.search(query, &Search::top(10)).map(drop))?;
        Ok(queries.len() as f64 / started.elapsed().as_secs_f64())
    };
    // Once to verify the pages.
    rate(&collection).and(rate(&standalone))?;
    alternate(rounds, || rate(&collection), || rate(&standalone))
}

/// Rows a second into a new database. Without `indexes`, their bytes only go to the same family.
fn commit(
    folder: &Path,
    rows: &[Vec<f32>],
    size: usize,
    threads: usize,
    is_synced: bool,
    indexes: bool,
) -> Result<f64> {
    let scratch = tempfile::tempdir_in(folder)?;
    let host = open(&scratch.path().join("db"))?;
    let collection = host.attach("rows", Schema::new(rows[0].len(), Metric::L2))?;
    let family = host.db().cf_handle(RECORDS_FAMILY).ok_or("no family")?;
    let mut options = WriteOptions::default();
    options.set_sync(is_synced);
    let write = |(first, rows): (usize, &[Vec<f32>])| -> Result<()> {
        let mut batch = WriteBatch::default();
        if indexes {
            let staged = collection.stage(&mut batch, batch_of(first, rows))?;
            return Ok(host.write_opt(batch, staged, &options)?);
        }
        for (key, row) in (first..).zip(rows) {
            let bytes: Vec<[u8; 4]> = row.iter().map(|x| x.to_le_bytes()).collect();
            batch.put_cf(family, key.to_be_bytes(), bytes.as_flattened());
        }
        Ok(host.db().write_opt(batch, &options)?)
    };
    let (commits, started) = ((0..).step_by(size).zip(rows.chunks(size)), Instant::now());
    thread::scope(|scope| {
        let share = |thread| {
            let own = commits.clone().skip(thread).step_by(threads);
            scope.spawn(|| own.into_iter().try_for_each(write))
        };
        let writers: Vec<_> = (0..threads).map(share).collect();
        writers.into_iter().try_for_each(|writer| writer.join().expect("a writer panicked"))
    })?;
    Ok(rows.len() as f64 / started.elapsed().as_secs_f64())
}
