//! A store that checks the queries that it is asked. How many searches pay for an audit depends on the
//! machine, so each stream goes on until enough have been audited.

use kithdb::{Audit, LiveRecall, Metric, Options, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use kithdb_tests::waiting::eventually;

use crate::Outcome;

type Queries = Vec<Vec<f32>>;

const DIM: usize = 16;

fn search() -> Search {
    Search::top(10).recall(0.9).threads(1)
}

/// A store, ordinary queries, and those among them on which its stopping rule is most wrong.
fn fixture() -> kithdb::Result<(Place, Queries, Queries)> {
    let (place, ordinary) = (Place::vacant(), data::queries(2000, DIM));
    let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
    data::import(&store, 0..20_000)?;
    let recalls = store.measure_recall(&ordinary, &search())?.per_query;
    let fooling = ordinary.iter().zip(recalls).filter(|&(_, recall)| recall <= 0.8);
    let fooling: Vec<_> = fooling.map(|(query, _)| query.clone()).collect();
    assert!(fooling.len() >= 30, "the index must be in use");
    Ok((place, ordinary, fooling))
}

fn stream(store: &Store, queries: &[Vec<f32>], audits: u64) -> kithdb::Result<LiveRecall> {
    let enough = store.live_recall()?.audited + audits;
    eventually("enough queries were audited", || {
        for _ in 0..2000usize.div_ceil(queries.len()) {
            store
                .search(&queries[0], &search())
                .and(store.search_many(queries, &search()))
                .unwrap();
        }
        store.live_recall().unwrap().audited >= enough
    });
    store.live_recall()
}

#[test]
fn watching_finds_a_shortfall_and_correcting_mends_it_for_as_long_as_it_lasts() -> Outcome {
    let (place, ordinary, fooling) = fixture()?;
    let (before, plain) = (place.contents(), Store::open_read_only(&place)?);
    let open = |audit| Options::new().read_only(true).audit(audit).open(&place);
    assert!(plain.live_recall().is_err_and(|error| error.is_invalid_input()));
    let truth = plain.measure_recall(&fooling, &search())?.mean;

    let watched = open(Audit::Watch)?;
    watched.measure_recall(&ordinary, &search())?;
    watched.search_many(&ordinary, &Search::top(10).exact())?;
    assert_eq!(watched.live_recall()?.queries, 0, "neither is a live query that asks for a recall");
    let live = stream(&watched, &fooling, 300)?;
    assert!((live.mean - truth).abs() < 0.04 && live.high < 0.85, "{live:?} against {truth}");
    assert!((live.asked - 0.9).abs() < 1e-9 && live.boost == 1.0, "{live:?}");
    assert!(watched.search_many(&fooling, &search())? == plain.search_many(&fooling, &search())?);

    // The queries change kind, and back.
    let corrected =
        Options::new().read_only(true).background(false).audit(Audit::Correct).open(&place)?;
    assert!(stream(&corrected, &ordinary, 100)?.boost < 1.2);
    stream(&corrected, &fooling, 300)?;
    let live = stream(&corrected, &fooling, 1000)?;
    assert!(live.mean >= 0.89 && live.boost > 1.2, "{live:?}");
    // The effort wavers with the sample, so only the mean above is held to what was asked.
    assert!(data::recall(&corrected, &fooling, &search())? > truth + 0.05);
    println!("{live:?} against {truth}");
    assert!(stream(&corrected, &ordinary, 500)?.boost < 1.2);
    assert!(place.contents() == before);
    Ok(())
}
