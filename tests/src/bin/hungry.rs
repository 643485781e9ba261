//! Work that needs much memory, for a test to run under a limit: `hungry JOB STORE`.
//!
//! It prints the job's result, or `out of memory: ` and the message. Any other end is a failure.

use std::io::ErrorKind;
use std::path::Path;

use kithdb::{Error, Metric, Options, Progress, Result, Schema, Search, Store};
use kithdb_tests::data;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, job, store] = &arguments[..] else { panic!("usage: hungry JOB STORE") };
    match run(job, store.as_ref()) {
        Ok(result) => println!("{result}"),
        Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::OutOfMemory => {
            println!("out of memory: {cause}");
        }
        Err(other) => return Err(other),
    }
    Ok(())
}

fn run(job: &str, path: &Path) -> Result<usize> {
    // A budget that the process cannot afford.
    let options = Options::new().threads(2).background(false).memory(usize::MAX / 4);
    match job {
        "budget" => Ok(Options::new().memory_budget()),
        "forest" => {
            options.open(path)?.add_index("forest", "flann-kd:trees=24,leaf=1".parse()?).map(|()| 0)
        }
        "huge-k" => searching(path, 64, &Search::top(usize::MAX)),
        "huge-radius" => searching(path, 64, &Search::within(1e9)),
        "many-queries" => searching(path, 10_000, &Search::top(1000).with_metadata()),
        "many-records" => {
            Ok(Store::open_read_only(path)?.get_many((0..1000).cycle().take(200_000))?.len())
        }
        "long-metadata" => {
            let store = options.index("flat".parse()?).create(path, Schema::new(4, Metric::L2))?;
            let (mut import, text) = (store.import()?, data::text(0, 100_000));
            for key in 0..1000 {
                let metadata = serde_json::json!({ "text": text });
                import.put_with_metadata(key, &data::vector(key, 4), metadata)?;
            }
            Ok(import.finish()?.records)
        }
        "life" => {
            let store = options.create(path, Schema::new(512, Metric::L2))?;
            data::import(&store, 0..3000)?;
            data::put(&store, 3000..3300)?;
            store.compact()?;
            store.close()?;
            assert!(options.fsck(path, &Progress::new())?.is_ok());
            searching(path, 32, &Search::top(3000).effort(3000))
        }
        _ => panic!("no such job: {job}"),
    }
}

/// The hits of so many `queries`. A small search must work afterwards, also if they were refused.
fn searching(path: &Path, queries: u64, search: &Search) -> Result<usize> {
    let store = Options::new().threads(2).read_only(true).open(path)?;
    let queries = data::queries(queries, store.schema().dim);
    let hits = store.search_many(&queries, search).map(|hits| hits.iter().map(Vec::len).sum());
    match store.search(&queries[0], &Search::top(1)) {
        Ok(_) => hits,
        Err(error) => panic!("a small search failed after {hits:?}: {error}"),
    }
}
