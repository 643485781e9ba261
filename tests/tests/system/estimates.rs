//! Searches that read no vectors.

use kithdb::{Metric, Options, Schema, Search};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

const DIM: usize = 64;

#[test]
fn estimated_distances_are_near_the_true_ones_and_no_vector_is_read_for_them() -> Outcome {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let (place, queries) = (Place::vacant(), data::queries(100, DIM));
        let store = Options::new().background(false).create(&place, Schema::new(DIM, metric))?;
        data::import(&store, 0..3000)?;
        data::put(&store, 3000..3100)?;
        let (snapshot, search) = (store.snapshot(), Search::top(10).rescore(false));
        for query in &queries[..10] {
            let explained = snapshot.explain(query, &search)?;
            assert_eq!(explained.steps[0].measured, 0);
            assert!(
                explained.hits.len() == 10 && explained.hits.is_sorted_by_key(|hit| hit.distance)
            );
            let all = store.search(query, &Search::top(100).exact())?;
            for hit in &explained.hits {
                let truth = all.iter().find(|it| it.key == hit.key).unwrap().distance;
                assert!((hit.distance - truth).abs() < 0.03 * truth.abs(), "{hit:?} for {truth}");
            }
        }
        // The estimates must not be what the hits are judged by.
        let (measured, truth) = (
            store.measure_recall(&queries, &search)?.mean,
            store.search_many(&queries, &Search::top(10).exact())?,
        );
        let found =
            store.search_many(&queries, &search)?.into_iter().zip(truth).map(|(hits, truth)| {
                hits.iter().filter(|hit| truth.iter().any(|it| it.key == hit.key)).count()
            });
        assert!((measured - found.sum::<usize>() as f64 / 1000.0).abs() < 1e-9);
        assert!(measured >= 0.94, "{metric:?}: {measured}");

        let error = store.search(&queries[0], &search.exact()).unwrap_err();
        assert!(error.to_string().contains("leave rescore on"), "{error}");
    }
    Ok(())
}
