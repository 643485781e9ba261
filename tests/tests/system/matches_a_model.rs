use kithdb::{Dtype, KeyType, Metric, Options, Schema, Search, Snapshot};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use kithdb_tests::model::{self, Model, coarse_vector, random_changes};
use rand::Rng;

use crate::Outcome;

const KEYS: u64 = 600;
const METRICS: [Metric; 3] = [Metric::L2, Metric::Cosine, Metric::Dot];

#[test]
fn random_work_matches_a_plain_map_and_a_brute_force_search() -> Outcome {
    (0..12).try_for_each(|pick| {
        let schema = Schema::new([2, 5, 70][pick / 4], METRICS[pick % 3]);
        run(pick as u64, schema.dtype([Dtype::F32, Dtype::F16][pick / 2 % 2]))
    })
}

#[test]
fn so_it_does_on_bytes_and_bits() -> Outcome {
    for pick in 0..6 {
        let schema = Schema::new([5, 70][pick / 3], METRICS[pick % 3]);
        run(pick as u64, schema.dtype([Dtype::U8, Dtype::I8][pick % 2]))?;
    }
    (6..)
        .zip([1, 13, 64, 600])
        .try_for_each(|(seed, dim)| run(seed, Schema::new(dim, Metric::Hamming)))
}

fn run(seed: u64, schema: Schema) -> Outcome {
    let (mut rng, pick) = (data::rng(seed), seed as usize);
    let schema = schema.keys([KeyType::Int, KeyType::Str][pick % 2]);
    let options = Options::new()
        .index(if seed % 5 == 4 { "flat" } else { "graph" }.parse()?)
        .tail_rows([40, 300][pick / 3 % 2])
        .background(seed % 4 < 2);
    let mut place = Place::vacant();
    let (mut store, mut model) = (options.create(&place, schema)?, Model::default());
    let mut earlier = (store.snapshot(), model.clone());

    for _ in 0..60 {
        let count = rng.random_range(0..80);
        match rng.random_range(0..14) {
            0 if count < 20 => store.compact()?,
            0 => store.wait_idle()?,
            1 => {
                let changes = random_changes(&schema, KEYS, 4 * count, 0.0, &mut rng);
                model::import(store.import()?, &changes)?;
                model.apply(&changes);
            }
            2 => {
                store.close()?;
                store = options.open(&place)?;
            }
            // The files of a store at rest are what a process that died there would leave.
            3 if seed % 4 >= 2 => {
                let copy = place.copy();
                store = options.open(&copy)?;
                place = copy;
            }
            4 => {
                compare(&earlier.0, &earlier.1, &mut rng)?;
                earlier = (store.snapshot(), model.clone());
            }
            step => {
                let deletes = if step == 5 { 0.95 } else { 0.2 };
                let changes = random_changes(&schema, KEYS, count, deletes, &mut rng);
                store.commit(model::batch(&changes))?;
                model.apply(&changes);
            }
        }
        compare(&store.snapshot(), &model, &mut rng)?;
    }
    Ok(store.close()?)
}

fn compare(snapshot: &Snapshot, model: &Model, rng: &mut impl Rng) -> Outcome {
    let schema = snapshot.schema();
    assert!(Model::of(snapshot)? == *model);
    assert_eq!(snapshot.last_key()?.as_ref(), model.0.keys().next_back());
    for _ in 0..10 {
        let key = model::key(&schema, rng.random_range(0..KEYS));
        let found = snapshot.get(&key)?.map(|record| (record.vector, record.metadata));
        assert_eq!(found.as_ref(), model.0.get(&key));
        assert_eq!(snapshot.contains(&key)?, found.is_some());
    }

    let query = match schema.dtype {
        Dtype::Bit => model::storable_vector(&schema, rng),
        _ => coarse_vector(schema.dim, rng),
    };
    let k = [1, 10, 1000][rng.random_range(0..3)];
    let truth = model.nearest(schema.metric, &query, k);
    let exact = snapshot.search(&query, &Search::top(k).exact())?;
    assert_eq!(exact.into_iter().map(|hit| (hit.key, hit.distance)).collect::<Vec<_>>(), truth);

    for search in [Search::top(k), Search::top(k).effort(k), Search::top(k).recall(0.5)] {
        let hits = snapshot.search(&query, &search.with_metadata())?;
        assert_eq!(hits.len(), truth.len());
        assert!(hits.is_sorted_by(|a, b| (a.distance, &a.key) < (b.distance, &b.key)));
        for hit in hits {
            let (vector, metadata) = &model.0[&hit.key];
            assert_eq!(hit.distance, model::distance(schema.metric, &query, vector));
            assert_eq!(&hit.metadata, metadata);
        }
    }
    Ok(())
}
