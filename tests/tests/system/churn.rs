use kithdb::{Batch, Metric, Options, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

const DIM: usize = 16;
const ROWS: u64 = 8000;

fn assert_as_good_as_fresh(store: &Store) -> Outcome {
    let queries = data::queries(300, DIM);
    assert!(data::recall(store, &queries, &Search::top(10))? >= 0.94);
    store.wait_idle()?;
    assert!(data::recall(store, &queries, &Search::top(10))? >= 0.94);

    let place = Place::vacant();
    let fresh = Store::create(&place, store.schema())?;
    let mut import = fresh.import()?;
    store
        .records()
        .try_for_each(|record| record.and_then(|record| import.put(record.key, &record.vector)))?;
    import.finish()?;
    assert!(store.info()?.disk_bytes <= 2 * fresh.info()?.disk_bytes);
    let examined = |store: &Store| -> kithdb::Result<usize> {
        let steps = queries.iter().map(|query| store.snapshot().explain(query, &Search::top(10)));
        steps
            .map(|explained| Ok(explained?.steps.iter().map(|step| step.examined).sum::<usize>()))
            .sum()
    };
    let plan = |store: &Store| store.snapshot().explain(&queries[0], &Search::top(10));
    let plans = (plan(store)?.steps, plan(&fresh)?.steps);
    assert!(examined(store)? <= 2 * examined(&fresh)?, "{plans:?}");
    Ok(())
}

#[test]
fn replacing_everything_five_times_and_deleting_most_needs_no_compaction() -> Outcome {
    let place = Place::vacant();
    let store = Options::new()
        .background(false)
        .tail_rows(1000)
        .unsynced_commits(true)
        .create(&place, Schema::new(DIM, Metric::L2))?;
    data::import(&store, 0..ROWS)?;
    for first in (ROWS..6 * ROWS).step_by(100) {
        let mut batch = Batch::new();
        (first..first + 100).for_each(|at| _ = batch.put(at * 7919 % ROWS, &data::vector(at, DIM)));
        store.commit(batch)?;
    }
    assert_as_good_as_fresh(&store)?;
    for kept_every in [2, 10, 100] {
        data::delete(&store, (0..ROWS).filter(|key| key % kept_every != 0))?;
        assert_as_good_as_fresh(&store)?;
    }
    Ok(())
}

#[test]
fn a_thousand_copies_of_one_vector_spoil_no_search() -> Outcome {
    let (place, copy) = (Place::vacant(), vec![0.1; DIM]);
    let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
    let mut import = store.import()?;
    for key in 0..6000 {
        import.put(key, &if key % 6 == 0 { copy.clone() } else { data::vector(key, DIM) })?;
    }
    import.finish()?;
    for k in [10, 100] {
        assert!(data::recall(&store, &data::queries(500, DIM), &Search::top(k))? >= 0.94);
        assert!(store.search(&copy, &Search::top(k))?.iter().all(|hit| hit.distance == 0.0));
    }
    Ok(())
}
