use kithdb::{Batch, Error, Filter, Metric, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use serde_json::json;

use crate::Outcome;

/// Keys 0 to 399 on a line, half in a segment and half in the tail.
fn line(place: &Place, metric: Metric) -> kithdb::Result<Store> {
    let store = Store::create(place, Schema::new(1, metric))?;
    for half in [0..200, 200..400] {
        store.wait_idle()?;
        let mut batch = Batch::new();
        half.for_each(|key| {
            _ = batch.put_with_metadata(key, &[key as f32], json!({ "odd": key % 2 == 1 }))
        });
        store.commit(batch)?;
    }
    Ok(store)
}

#[test]
fn get_many_keeps_the_order_asked() -> Outcome {
    let place = Place::vacant();
    let found = line(&place, Metric::L2)?.get_many([300, 999, 5, 300])?;
    let values: Vec<_> =
        found.iter().map(|record| record.as_ref().map(|record| record.vector[0])).collect();
    assert_eq!(values, [Some(300.0), None, Some(5.0), Some(300.0)]);
    Ok(())
}

#[test]
fn deleting_by_filter_is_one_durable_commit_at_its_place_in_the_batch() -> Outcome {
    let (place, odd) = (Place::vacant(), Filter::field("odd").eq(true));
    let store = line(&place, Metric::L2)?;
    assert_eq!(store.delete_where(odd.clone().and(Filter::key().ge(190)))?, 105);
    assert_eq!(store.delete_where(Filter::key().gt(9999))?, 0);

    let mut batch = Batch::new();
    batch.put_with_metadata(1001, &[0.0], json!({ "odd": true })).delete_where(odd.clone());
    batch.put_with_metadata(1003, &[0.0], json!({ "odd": true }));
    store.commit(batch)?;
    let crashed = place.copy();
    for store in [Store::open(&crashed)?, store] {
        assert_eq!((store.len(), store.count(&odd)?, store.contains(1003)?), (201, 1, true));
    }
    Ok(())
}

#[test]
fn metadata_changes_without_the_vector() -> Outcome {
    let place = Place::vacant();
    let store = line(&place, Metric::L2)?;
    let mut batch = Batch::new();
    batch.set_metadata(7, Some(json!({ "new": 1 }).into())).set_metadata(307, None);
    let mut refused = batch.clone();
    refused.set_metadata(999, None);
    assert!(matches!(store.commit(refused), Err(Error::InvalidRecord { row: 2, .. })));
    assert_eq!(store.count(&"odd IS NULL".parse()?)?, 0);

    store.commit(batch)?;
    let crashed = place.copy();
    for store in [Store::open(&crashed)?, store] {
        let hits =
            store.search(&[0.0], &Search::top(9).filter("odd IS NULL".parse()?).with_metadata())?;
        assert_eq!(hits.iter().map(|hit| hit.distance).collect::<Vec<_>>(), [7.0, 307.0]);
        assert_eq!(
            (&hits[0].metadata, &hits[1].metadata),
            (&Some(json!({ "new": 1 }).into()), &None)
        );
    }
    Ok(())
}

#[test]
fn a_radius_includes_its_edge() -> Outcome {
    let (place, other) = (Place::vacant(), Place::vacant());
    let store = line(&place, Metric::L2)?;
    let keys = |search| store.search(&[200.0], &search).map(|hits| data::keys(&hits));
    assert_eq!(keys(Search::within(2.0))?, [200, 199, 201, 198, 202]);
    assert_eq!(keys(Search::within(2.0).filter("odd = true".parse()?))?, [199, 201]);
    assert_eq!(keys(Search::top(4).radius(1.5))?, [200, 199, 201]);
    assert_eq!(keys(Search::top(2).radius(50.0).effort(20))?, [200, 199]);
    assert_eq!(keys(Search::within(f64::INFINITY))?.len(), 400);
    assert!(keys(Search::within(-1.0))?.is_empty() && keys(Search::within(f64::NAN)).is_err());
    assert_eq!(line(&other, Metric::Dot)?.search(&[1.0], &Search::within(-150.0))?.len(), 250);
    Ok(())
}
