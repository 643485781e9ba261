use kithdb::{Metric, Options, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

const DIM: usize = 20;

/// A segment with deleted rows, and a tail.
fn store(place: &Place, metric: Metric) -> kithdb::Result<Store> {
    let store = Options::new().background(false).create(place, Schema::new(DIM, metric))?;
    data::import(&store, 0..6000)?;
    data::put(&store, 5900..6400)?;
    Ok(store)
}

fn searches() -> [Search; 3] {
    let search = Search::top(10).threads(1);
    [search.clone(), search.clone().effort(150), search.exact()]
}

#[test]
fn a_query_allocates_nothing_but_its_hits() -> Outcome {
    let (place, queries) = (Place::vacant(), data::queries(100, DIM));
    let store = store(&place, Metric::Cosine)?;
    for search in searches() {
        let singly =
            || queries.iter().for_each(|query| drop(store.search(query, &search).unwrap()));
        let together = || drop(store.search_many(&queries, &search).unwrap());
        // Until each reused buffer has met the query that needs the most of it.
        (0..4).for_each(|_| (singly(), together()).0);
        assert_eq!(allocation_counter::measure(singly).count_total, 100, "{search:?}");
        let for_the_batch = allocation_counter::measure(together).count_total - 100;
        assert!(for_the_batch < 10, "{search:?}: {for_the_batch}");
    }
    Ok(())
}

#[test]
fn a_batch_of_any_size_answers_as_single_queries_do() -> Outcome {
    let queries = data::queries(75, DIM);
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        let place = Place::vacant();
        let store = store(&place, metric)?;
        for search in searches() {
            let singly = queries.iter().map(|query| store.search(query, &search));
            let singly = singly.collect::<Result<Vec<_>, _>>()?;
            for count in [3, 9, 10, 33, 75] {
                assert_eq!(store.search_many(&queries[..count], &search)?, singly[..count]);
            }
        }
    }
    Ok(())
}
