use kithdb::{Batch, Dtype, Error, Key, KeyType, Metric, Options, Schema, Search, Store};
use kithdb_tests::folder::Place;
use serde_json::json;

use crate::Outcome;

/// Commits a good row and then `bad`, and expects a refusal that leaves every byte as it was.
fn refused(schema: Schema, expected: &str, bad: impl Fn(&mut Batch, Key) -> &mut Batch) -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, schema)?;
    let before = place.contents();
    let mut batch = Batch::new();
    batch.put(kithdb_tests::model::key(&schema, 1), &[1.0, 1.0]);
    bad(&mut batch, kithdb_tests::model::key(&schema, 77));
    let error = store.commit(batch).err().ok_or(expected)?;
    assert!(matches!(error, Error::InvalidRecord { row: 1, .. }) && error.is_invalid_input());
    let message = error.to_string();
    assert!(message.contains(expected) && message.len() < 300, "{message}");
    assert!(store.is_empty());
    store.close()?;
    assert!(place.contents() == before);
    Ok(())
}

#[test]
fn a_bad_vector_is_named_and_its_batch_is_left_unwritten() -> Outcome {
    let (l2, cosine) = (Schema::new(2, Metric::L2), Schema::new(2, Metric::Cosine));
    for (schema, vector, expected) in [
        (l2, &[0.0, f32::NAN][..], "row 1 (key 77): element 1 is NaN"),
        (l2, &[f32::NEG_INFINITY, 0.0], "element 0 is infinite"),
        (l2, &[2e19, 0.0], "overflow f32"),
        (l2, &[1.5e19, 1.5e19], "overflow f32"),
        (l2, &[1.0], "has 1 dimensions, but the store has 2"),
        (l2, &[], "has 0 dimensions"),
        (cosine, &[0.0, -0.0], "zero vector"),
        (l2.dtype(Dtype::F16), &[1.0, 70_000.0], "element 1 (70000) overflows f16"),
        (cosine.dtype(Dtype::F16), &[1e-9, 0.0], "rounded to f16, a zero vector"),
    ] {
        refused(schema, expected, |batch, key| batch.put(key, vector))?;
    }
    Ok(())
}

#[test]
fn bad_keys_and_metadata_are_named() -> Outcome {
    let ints = Schema::new(2, Metric::L2);
    let strings = ints.keys(KeyType::Str);
    refused(ints, "keys are integers", |batch, _| batch.put("7", &[1.0, 2.0]))?;
    refused(strings, "keys are strings", |batch, _| batch.delete(7))?;
    refused(strings, "1 KiB", |batch, _| batch.put("é".repeat(513), &[1.0, 2.0]))?;
    refused(strings, "\\u{1b}", |batch, _| batch.put("\x1b[2J", &[1.0]))?;
    let deep = (0..65).fold(json!(1), |inner, _| json!({ "a": inner }));
    for (metadata, expected) in [
        (deep, "nested 65 deep"),
        (json!({ "a": "x".repeat(1 << 20) }), "1 MiB"),
        (json!([1]), "object"),
    ] {
        refused(ints, expected, |batch, key| {
            batch.put_with_metadata(key, &[1.0, 2.0], metadata.clone())
        })?;
    }
    Ok(())
}

#[test]
fn a_bad_search_is_named() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, Schema::new(2, Metric::Cosine))?;
    let good = [1.0, 2.0];
    for (query, search, expected) in [
        (&[1.0][..], Search::top(1), "query 40: the vector has 1 dimensions"),
        (&[f32::NAN, 1.0], Search::top(1), "NaN"),
        (&[0.0, 0.0], Search::top(1), "zero vector"),
        (&good, Search::top(1).recall(0.0), "above 0 and at most 1"),
        (&good, Search::top(1).recall(f64::NAN), "above 0 and at most 1"),
        (&good, Search::top(10).effort(9), "at least k (10)"),
        (&good, Search::top(1).index("other"), "it has [\"default\"]"),
        (&good, Search::top(1).threads(0), "threads must be from 1"),
        (&good, Search::top(1).shards(0), "shards must be from 1"),
    ] {
        let queries = [vec![&good[..]; 40], vec![query; 40]].concat();
        let error = store.search_many(&queries, &search).err().ok_or(expected)?;
        assert!(error.is_invalid_input() && error.to_string().contains(expected), "{error}");
    }
    assert!(store.get("text").is_err_and(|error| error.is_invalid_input()));
    Ok(())
}

#[test]
fn bad_settings_create_nothing() {
    let (place, good) = (Place::vacant(), Schema::new(2, Metric::L2));
    for (options, schema, expected) in [
        (Options::new(), Schema::new(0, Metric::L2), "from 1 to 65536 dimensions"),
        (Options::new(), Schema::new(65_537, Metric::L2), "not 65537"),
        (Options::new().threads(0), good, "threads"),
        (Options::new().tail_rows(0), good, "tail_rows"),
        (Options::new().read_only(true), good, "read-only"),
    ] {
        let message = options.create(&place, schema).unwrap_err().to_string();
        assert!(message.contains(expected) && !place.exists(), "{message}");
    }
}
