use kithdb::{Batch, Metric, Options, Schema, Search};
use kithdb_tests::data;
use kithdb_tests::folder::Place;

use crate::Outcome;

const DIM: usize = 12;

#[test]
fn after_deletes_and_replacements_every_live_vector_finds_itself() -> Outcome {
    let place = Place::vacant();
    let store = Options::new().background(false).create(&place, Schema::new(DIM, Metric::L2))?;
    data::import(&store, 0..4000)?;
    data::delete(&store, (0..4000).step_by(2))?;
    let mut batch = Batch::new();
    (1..1200).step_by(2).for_each(|key| _ = batch.put(key, &data::vector(key + 5000, DIM)));
    store.commit(batch)?;
    for _ in 0..2 {
        for record in store.snapshot().records() {
            let record = record?;
            assert_eq!(
                store.search(&record.vector, &Search::top(1).effort(40))?[0].key,
                record.key
            );
        }
        store.wait_idle()?;
    }
    Ok(())
}

#[test]
fn a_replaced_record_is_found_once() -> Outcome {
    let place = Place::vacant();
    let store = Options::new().create(&place, Schema::new(DIM, Metric::L2))?;
    data::import(&store, 0..3)?;
    data::put(&store, 0..1)?;
    let mut keys = data::keys(&store.search(&[0.0; DIM], &Search::top(3))?);
    keys.sort_unstable();
    assert_eq!(keys, [0, 1, 2]);
    Ok(())
}

#[test]
fn recall_and_the_number_of_hits_hold_when_most_rows_are_deleted() -> Outcome {
    let place = Place::vacant();
    let store = Options::new().background(false).create(&place, Schema::new(DIM, Metric::L2))?;
    data::import(&store, 0..10_000)?;
    for kept_every in [2, 100] {
        data::delete(&store, (0..10_000).filter(|key| key % kept_every != 0))?;
        for search in [Search::top(10), Search::top(10).effort(30), Search::top(150)] {
            assert!(data::recall(&store, &data::queries(200, DIM), &search)? >= 0.95);
        }
    }
    Ok(())
}
