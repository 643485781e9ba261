use kithdb::{Filter, Key, Metric, Options, Schema, Search};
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

#[test]
fn a_long_tail_gives_its_nearest_live_and_matching_rows_as_it_grows() -> Outcome {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let (place, queries, mut model) =
            (Place::vacant(), data::queries(20, DIM), Model::default());
        let store = Options::new().background(false).create(&place, Schema::new(DIM, metric))?;
        let mut first = 0;
        // Around the ends of blocks and of chunks. Each commit also replaces and deletes earlier rows.
        for end in [130, 191, 192, 511, 512, 513, 1700] {
            let put =
                |key: u64| (Key::from(key), Some((data::vector(key + 9999 * end, DIM), None)));
            let mut changes: Vec<Change> =
                (first..end).chain((0..first).step_by(37)).map(put).collect();
            changes.extend((5..end).step_by(41).map(|key| (Key::from(key), None)));
            store.commit(model::batch(&changes))?;
            model.apply(&changes);
            first = end;
            for (query, hits) in
                queries.iter().zip(store.search_many(&queries, &Search::top(7).exact())?)
            {
                let found = Vec::from_iter(hits.into_iter().map(|hit| (hit.key, hit.distance)));
                assert_eq!(found, model.nearest(metric, query, 7), "{metric}, {end}");
            }
            let late = Search::top(7).filter(Filter::key().ge(end / 2));
            assert!(
                data::keys(&store.search(&queries[0], &late)?).iter().all(|&key| key >= end / 2)
            );
            assert!(data::recall(&store, &queries, &late)? >= 0.95);
        }
        assert!(store.info()?.segments.is_empty());
    }
    Ok(())
}

#[test]
fn a_large_batch_gives_what_its_queries_do_alone() -> Outcome {
    let clustered = |key: u64| -> Vec<f32> {
        data::vector(key, 256)
            .iter()
            .zip(data::vector(!(key % 300), 256))
            .map(|(x, centre)| x + 4.0 * centre)
            .collect()
    };
    let (place, schema) = (Place::vacant(), Schema::new(256, Metric::L2));
    let store = Options::new().background(false).index("flat".parse()?).create(&place, schema)?;
    let mut import = store.import()?;
    (0..17_000).try_for_each(|key| import.put(key, &clustered(key)))?;
    import.finish()?;
    data::delete(&store, (0..17_000).step_by(9))?;
    // The last are far from every row, so that heads would rule out none.
    let queries = Vec::from_iter((16_900..17_400).map(clustered).chain(data::queries(45, 256)));
    let search = Search::top(10).exact();
    let alone =
        queries.iter().map(|query| store.search(query, &search)).collect::<Result<Vec<_>, _>>()?;
    assert!(store.search_many(&queries, &search)? == alone);
    assert!(store.search(&queries[0], &search)? == alone[0]);
    Ok(())
}
