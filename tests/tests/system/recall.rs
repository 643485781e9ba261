use kithdb::{Metric, Options, Schema, Search, Store, Strategy};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use rand::Rng;

use crate::Outcome;

const DIM: usize = 20;

#[test]
fn a_requested_recall_is_met_in_the_tail_and_in_a_segment() -> Outcome {
    let queries = data::queries(500, DIM);
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let place = Place::vacant();
        let store = Options::new().background(false).create(&place, Schema::new(DIM, metric))?;
        data::put(&store, 0..12_000)?;
        for _ in 0..2 {
            for (k, wanted) in [(1, 0.9), (10, 0.8), (10, 0.95), (30, 0.99), (150, 0.95)] {
                let search = Search::top(k).recall(wanted);
                let recall = data::recall(&store, &queries, &search)?;
                assert!(
                    recall >= data::promised(wanted),
                    "{metric}, k = {k}: {recall} for {wanted}"
                );
                // For more neighbours a scan of this segment is cheaper.
                if k <= 30 {
                    let unscanned = data::unscanned(&store, &queries[..50], &search)?;
                    assert!(
                        unscanned >= data::MOSTLY,
                        "{metric}, k = {k}: {unscanned} for {wanted}"
                    );
                }
            }
            store.wait_idle()?;
        }
        let cheap = data::recall(&store, &queries, &Search::top(10).recall(0.5))?;
        assert!(cheap < 0.99, "{metric}: a low recall should not be answered by a scan");
    }
    Ok(())
}

/// Each direction comes about twice, so a query has one neighbour that stands out. The lengths
/// differ, so its others are the shortest vectors.
fn among_hubs(count: usize, dim: usize) -> Vec<Vec<f32>> {
    let mut rng = data::rng(1);
    let draw = |_| {
        let family = data::vector(rng.random_range(0..count as u64 / 2), dim);
        let noise = data::gaussian(dim, &mut rng);
        let length = (0.2 * data::gaussian(1, &mut rng)[0]).exp();
        family.iter().zip(noise).map(|(family, noise)| length * (family + noise)).collect()
    };
    (0..count).map(draw).collect()
}

#[test]
fn a_requested_recall_is_met_where_hubs_hide_the_nearest_rows() -> Outcome {
    let (place, vectors) = (Place::vacant(), among_hubs(13_000, 128));
    let (queries, stored) = vectors.split_at(1000);
    let store = Options::new().background(false).create(&place, Schema::new(128, Metric::L2))?;
    for (keys, segment) in (0u64..).step_by(3000).zip(stored.chunks(3000)) {
        let mut import = store.import()?;
        (keys..).zip(segment).try_for_each(|(key, vector)| import.put(key, vector))?;
        import.finish()?;
    }
    for (k, wanted) in [(1, 0.5), (1, 0.6), (1, 0.7), (1, 0.8), (10, 0.8), (10, 0.9)] {
        let recall = data::recall(&store, queries, &Search::top(k).recall(wanted))?;
        assert!(recall >= data::promised(wanted), "k = {k}: {recall} for {wanted}");
    }

    store.compact()?;
    let strategy = |search| strategy(&store, &queries[0], search);
    assert!(data::unscanned(&store, &queries[..50], &Search::top(10).recall(0.7))? >= data::MOSTLY);
    // A sweep finds the nearest rows most surely, whether or not they are hubs.
    assert_eq!(strategy(Search::top(10).recall(0.7).shards(1000))?, Strategy::CodeScan);
    assert_eq!(strategy(Search::top(10).recall(0.7).radius(15.0))?, Strategy::CodeScan);
    Ok(())
}

#[test]
fn without_hubs_a_segment_is_searched_alike_beside_others_and_within_a_radius() -> Outcome {
    let (place, query) = (Place::vacant(), data::queries(1, DIM).remove(0));
    let store =
        Options::new().background(false).create(&place, Schema::new(DIM, Metric::Cosine))?;
    data::import(&store, 0..6000)?;
    let alone = strategy(&store, &query, Search::top(10).recall(0.9))?;
    assert!(matches!(alone, Strategy::Index { .. }));
    data::import(&store, 6000..11_000)?;
    assert_eq!(
        strategy(&store, &query, Search::top(10).recall(0.9).radius(0.5).shards(1000))?,
        alone
    );
    Ok(())
}

/// How the largest segment is searched.
fn strategy(store: &Store, query: &[f32], search: Search) -> kithdb::Result<Strategy> {
    Ok(store.snapshot().explain(query, &search)?.steps[0].strategy)
}

#[test]
fn more_effort_finds_more() -> Outcome {
    let (place, queries) = (Place::vacant(), data::queries(200, DIM));
    let store = Options::new().create(&place, Schema::new(DIM, Metric::L2))?;
    data::import(&store, 0..6000)?;
    let recall = |effort| data::recall(&store, &queries, &Search::top(10).effort(effort));
    let recalls = [recall(10)?, recall(20)?, recall(60)?, recall(6000)?];
    assert!(recalls.is_sorted() && recalls[0] < 0.99 && recalls[3] == 1.0, "{recalls:?}");
    Ok(())
}
