use kithdb::{Metric, Options, Schema, Search};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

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
                let recall = data::recall(&store, &queries, &Search::top(k).recall(wanted))?;
                assert!(recall >= wanted - 0.01, "{metric}, k = {k}: {recall} for {wanted}");
            }
            store.wait_idle()?;
        }
        let cheap = data::recall(&store, &queries, &Search::top(10).recall(0.5))?;
        assert!(cheap < 0.99, "{metric}: a low recall should not be answered by a scan");
    }
    Ok(())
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
