//! The least program that searches, for counting instructions.
//!
//! `searches STORE` makes a store. `searches STORE walk|sweep|exact|batch N` searches it N times.

use std::hint::black_box;

use kithdb::{Metric, Options, Schema, Search};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const ROWS: usize = 20_000;
const DIM: usize = 384;
/// The vectors lie near a space of so many dimensions, as embeddings do.
const LATENT: usize = 48;
const QUERIES: usize = 32;

fn vectors(count: usize) -> Vec<Vec<f32>> {
    let mut rng = ChaCha8Rng::seed_from_u64(count as u64);
    let mut draw = |_| {
        let latent: [f32; LATENT] = std::array::from_fn(|_| rng.random_range(-1.0..1.0));
        let element = |at: usize| {
            latent[at % LATENT] + latent[at / LATENT] / 2.0 + rng.random_range(-0.5..0.5)
        };
        (0..DIM).map(element).collect()
    };
    (0..count).map(&mut draw).collect()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (words, options) =
        (Vec::from_iter(std::env::args().skip(1)), Options::new().background(false).threads(1));
    let (path, way, rounds) = match &words[..] {
        [path] => {
            let store = options.create(path, Schema::new(DIM, Metric::L2))?;
            let mut import = store.import()?;
            (0u64..).zip(vectors(ROWS)).try_for_each(|(key, vector)| import.put(key, &vector))?;
            return Ok(import.finish().map(drop)?);
        }
        [path, way, rounds] => (path, way.as_str(), rounds.parse()?),
        _ => return Err("expected STORE, or STORE walk|sweep|exact|batch N".into()),
    };
    let (store, queries) = (options.read_only(true).open(path)?, vectors(QUERIES));
    // At this size, a sweep takes over from the graph at an effort of 64.
    let search = match way {
        "walk" => Search::top(10).effort(32),
        "sweep" => Search::top(10).effort(64),
        _ => Search::top(10).exact(),
    };
    for _ in 0..rounds {
        match way {
            "walk" | "sweep" => queries.iter().try_for_each(|query| {
                store.search(query, &search).map(|hits| drop(black_box(hits)))
            })?,
            "exact" => drop(black_box(store.search(&queries[0], &search)?)),
            _ => drop(black_box(store.search_many(&queries, &search)?)),
        }
    }
    Ok(())
}
