use kithdb::{Key, Metric, Options, Schema, Search};
use kithdb_tests::data::{self, gaussian};
use kithdb_tests::folder::Place;
use kithdb_tests::model::{self, Change, Model};
use rand::Rng;

use crate::Outcome;

/// Below the kernels' sixteen lanes they add in the same order as the model, so all bits must agree.
const DIM: usize = 13;

#[test]
fn it_returns_what_a_scan_in_f64_does_on_awkward_numbers() -> Outcome {
    type Shaper = fn(f32, f32) -> f32;
    let shapes: [(&str, Shaper); 6] = [
        ("a large common offset", |x, _| x + 3e6),
        ("near-duplicates", |x, row| (row * 4.0).floor() + 1.0 + x * 1e-7),
        ("tiny", |x, _| x * 1e-42 + 1e-43),
        ("huge", |x, _| x * 1e18),
        ("every magnitude at once", |x, row| x * 10f32.powf(row * 55.0 - 38.0)),
        ("many ties", |x, _| x.signum()),
    ];
    for (seed, (name, shape)) in (0..).zip(shapes) {
        for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
            let (place, mut rng, mut model) = (Place::vacant(), data::rng(seed), Model::default());
            let mut draw = || -> Vec<f32> {
                let row = rng.random();
                gaussian(DIM, &mut rng).into_iter().map(|x| shape(x, row)).collect()
            };
            let store =
                Options::new().background(false).create(&place, Schema::new(DIM, metric))?;
            let changes: Vec<Change> =
                (0..1500).map(|at| (Key::from(at * 7919 % 1501), Some((draw(), None)))).collect();
            model::import(store.import()?, &changes[..900])?;
            model::import(store.import()?, &changes[900..1200])?;
            store.commit(model::batch(&changes[1200..]))?;
            model.apply(&changes);

            let stored = model.0.values().take(5).map(|(vector, _)| vector.clone());
            let queries: Vec<_> = stored.chain((0..15).map(|_| draw())).collect();
            for k in [1, 25] {
                for (query, hits) in
                    queries.iter().zip(store.search_many(&queries, &Search::top(k).exact())?)
                {
                    let found: Vec<_> =
                        hits.into_iter().map(|hit| (hit.key, hit.distance)).collect();
                    assert_eq!(found, model.nearest(metric, query, k), "{name}, {metric}");
                }
            }
            let recall = data::recall(&store, &queries, &Search::top(10))?;
            assert!(recall >= 0.9 && kithdb::fsck(&place)?.is_ok(), "{name}, {metric}: {recall}");
        }
    }
    Ok(())
}
