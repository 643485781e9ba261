//! Seeded vectors and stores.

use std::ops::Range;

use kithdb::{Batch, Hit, Search, Store, Strategy};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Alphanumeric, StandardNormal};

/// Letters and digits at random, which compression shrinks by only a quarter.
pub fn text(seed: u64, len: usize) -> String {
    ChaCha8Rng::seed_from_u64(seed).sample_iter(Alphanumeric).take(len).map(char::from).collect()
}

/// A generator that prints its seed, which the test runner shows if the test fails.
pub fn rng(seed: u64) -> ChaCha8Rng {
    println!("seed {seed}");
    ChaCha8Rng::seed_from_u64(seed)
}

/// A vector of standard normal elements.
pub fn gaussian(dim: usize, rng: &mut impl Rng) -> Vec<f32> {
    (0..dim).map(|_| rng.sample(StandardNormal)).collect()
}

/// The vector that belongs to `key`, the same on every call.
pub fn vector(key: u64, dim: usize) -> Vec<f32> {
    gaussian(dim, &mut ChaCha8Rng::seed_from_u64(key))
}

/// Vectors like those of [`vector`], which no test stores.
pub fn queries(count: u64, dim: usize) -> Vec<Vec<f32>> {
    (0..count).map(|at| vector(u64::MAX - at, dim)).collect()
}

/// Commits the vectors of `keys` as one batch.
pub fn put(store: &Store, keys: Range<u64>) -> kithdb::Result<()> {
    let mut batch = Batch::new();
    for key in keys {
        batch.put(key, &vector(key, store.schema().dim));
    }
    store.commit(batch)
}

/// Imports the vectors of `keys`.
pub fn import(store: &Store, keys: Range<u64>) -> kithdb::Result<kithdb::Imported> {
    let mut import = store.import()?;
    for key in keys {
        import.put(key, &vector(key, store.schema().dim))?;
    }
    import.finish()
}

/// Deletes `keys` in one batch.
pub fn delete(store: &Store, keys: impl IntoIterator<Item = u64>) -> kithdb::Result<()> {
    let mut batch = Batch::new();
    for key in keys {
        batch.delete(key);
    }
    store.commit(batch)
}

/// The names of the store's indexes, the default first.
pub fn index_names(store: &Store) -> kithdb::Result<Vec<String>> {
    Ok(store.info()?.indexes.into_iter().map(|index| index.name).collect())
}

/// The integer keys of `hits`.
pub fn keys(hits: &[Hit]) -> Vec<u64> {
    hits.iter().filter_map(|hit| hit.key.as_int()).collect()
}

/// The least mean recall that docs/recall.md promises for a request of `wanted`.
pub fn promised(wanted: f64) -> f64 {
    wanted - if wanted >= 0.99 { 0.003 } else { 0.01 }
}

/// The least share of ordinary queries that a planned index must answer. A stopping rule sends the
/// hardest few on to a scan, which in a small segment costs little more than a walk.
pub const MOSTLY: f64 = 0.9;

/// The share of `queries` that no part of the store answers with a scan. A scan meets any recall, so
/// it tests no promise.
pub fn unscanned(store: &Store, queries: &[Vec<f32>], search: &Search) -> kithdb::Result<f64> {
    answered_by(store, queries, search, |it| {
        !matches!(it, Strategy::Scan | Strategy::IndexThenScan { .. })
    })
}

/// The share of `queries` that every part of the store answers with a strategy that `is_meant`.
pub fn answered_by(
    store: &Store,
    queries: &[Vec<f32>],
    search: &Search,
    is_meant: impl Fn(Strategy) -> bool,
) -> kithdb::Result<f64> {
    let (snapshot, mut count) = (store.snapshot(), 0);
    for query in queries {
        let steps = snapshot.explain(query, search)?.steps;
        count += usize::from(steps.iter().all(|step| is_meant(step.strategy)));
    }
    Ok(count as f64 / queries.len() as f64)
}

/// The share of the exact hits that `search` finds. A tie counts as found.
pub fn recall(store: &Store, queries: &[Vec<f32>], search: &Search) -> kithdb::Result<f64> {
    let truths = store.search_many(queries, &search.clone().exact())?;
    let (mut found, mut wanted) = (0, 0);
    for (hits, truth) in store.search_many(queries, search)?.iter().zip(&truths) {
        assert_eq!(hits.len(), truth.len());
        let farthest = truth.last().map_or(0.0, |hit| hit.distance);
        found += hits.iter().filter(|hit| hit.distance <= farthest).count();
        wanted += truth.len();
    }
    Ok(found as f64 / wanted as f64)
}
