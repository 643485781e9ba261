//! Goes on with the script in the store that it is given, printing each acknowledged batch's number.

use std::io::Write;

use kithdb::Options;
use kithdb_tests::{model, script};

/// So that a writer whose test has died does not run for ever.
const MOST_BATCHES: u64 = 50_000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: scripted-writer STORE")?;
    // A small tail, so that a kill is likely to meet a seal or a merge.
    let store = Options::new().tail_rows(60).threads(1).open(path)?;
    let first = script::batches_in(&store.snapshot())?;
    for done in first..first + MOST_BATCHES {
        store.commit(model::batch(&script::changes(done)))?;
        writeln!(std::io::stdout(), "{}", done + 1)?;
        if done % 50 == 49 {
            store.compact()?;
        }
    }
    Ok(())
}
