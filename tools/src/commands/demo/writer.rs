//! The process that the demo kills: it commits batch after batch, and says so after each.

use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use kithdb::{Batch, Key, Store};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::commands::Context;

pub const NAME: &str = "demo-writer";
/// The name of the demo's store. The writer refuses any other, because it writes nonsense.
pub const STORE_NAME: &str = "demo.kith";
pub const BATCH_ROWS: usize = 16;

/// Commit to the demo's store until killed
#[derive(clap::Args)]
pub struct Args {
    store: PathBuf,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        ensure!(self.store.ends_with(STORE_NAME), "{NAME} is a part of `kithdb demo`; run that");
        let store = Store::open(&self.store)?;
        let (stored, dim) = (store.len(), store.schema().dim);
        let is_clear = store.snapshot().last_key()? < Some(Key::Int(stored as u64));
        ensure!(is_clear, "this is not the demo's store");
        for number in 0.. {
            let mut batch = Batch::new();
            for key in keys(stored, number) {
                batch.put(key, &vector(key, dim));
            }
            store.commit(batch)?;
            // This fails once the demo is gone, so the writer never outlives it.
            context.out.say(&number.to_string())?;
        }
        Ok(())
    }
}

/// The keys of batch `number`, in a store that began with `stored` records.
pub fn keys(stored: usize, number: usize) -> Range<u64> {
    let first = stored + number * BATCH_ROWS;
    first as u64..(first + BATCH_ROWS) as u64
}

/// The vector of a key, which the demo can work out again to check it.
pub fn vector(key: u64, dim: usize) -> Vec<f32> {
    ChaCha8Rng::seed_from_u64(key).random_iter().take(dim).collect()
}
