use kithdb::{Batch, Filter, Key, KeyType, Metric, Options, Schema, Search, Store, Strategy};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use kithdb_tests::model::{self, Model, coarse_vector};
use rand::Rng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use crate::Outcome;

/// A condition in SQL's three-valued logic, written apart from the engine's.
type Oracle = Box<dyn Fn(&Key, &Value) -> Option<bool>>;

fn random_value(rng: &mut impl Rng) -> Value {
    [
        json!(-2),
        json!(0),
        json!(1),
        json!(1.5),
        json!(3),
        json!(""),
        json!("a"),
        json!("ab"),
        json!(true),
    ]
    .choose(rng)
    .cloned()
    .unwrap_or_default()
}

fn random_metadata(rng: &mut impl Rng) -> Value {
    let mut field = || match rng.random_range(0..6) {
        0 => Value::Null,
        1 => json!([random_value(rng), random_value(rng)]),
        _ => random_value(rng),
    };
    [
        json!({ "x": field(), "y": field() }),
        json!({ "x": field(), "y": { "z": field() } }),
        json!({}),
    ]
    .choose(rng)
    .cloned()
    .unwrap_or_default()
}

fn order(a: &Value, b: &Value) -> Option<std::cmp::Ordering> {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.as_f64().partial_cmp(&b.as_f64()),
        (Value::String(a), Value::String(b)) => Some(a.cmp(b)),
        (Value::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
        _ => None,
    }
}

fn random_filter(schema: &Schema, depth: usize, rng: &mut impl Rng) -> (String, Oracle) {
    if depth > 0 {
        let ((left, a), (right, b)) =
            (random_filter(schema, depth - 1, rng), random_filter(schema, depth / 2, rng));
        // `decisive` settles the result by itself: false for AND, true for OR.
        let (decisive, negated): (bool, bool) = rng.random();
        let text = format!(
            "{}({left} {} {right})",
            if negated { "NOT " } else { "" },
            if decisive { "OR" } else { "AND" }
        );
        let oracle = move |key: &Key, metadata: &Value| {
            let both = [a(key, metadata), b(key, metadata)];
            let value =
                if both.contains(&Some(decisive)) { Some(decisive) } else { both[0].and(both[1]) };
            value.map(|value| value != negated)
        };
        return (text, Box::new(oracle));
    }
    let (path, value) = (["x", "y", "y.z"][rng.random_range(0..3)], random_value(rng));
    let literal = value.to_string().replace('"', "'");
    let on_field = |text: &str, test: fn(&Value, &Value) -> Option<bool>| -> (String, Oracle) {
        let (pointer, value) = (format!("/{}", path.replace('.', "/")), value.clone());
        let oracle = move |_: &Key, metadata: &Value| {
            test(metadata.pointer(&pointer).unwrap_or(&Value::Null), &value)
        };
        (format!("{path} {}", text.replace('?', &literal)), Box::new(oracle))
    };
    let quote = if schema.keys == KeyType::Str { "'" } else { "" };
    match rng.random_range(0..7) {
        0 => on_field("= ?", |found, value| (!found.is_null()).then(|| found == value)),
        1 => on_field("< ?", |found, value| Some(order(found, value)?.is_lt())),
        2 => on_field("> ?", |found, value| Some(order(found, value)?.is_gt())),
        3 => on_field("IS NULL", |found, _| Some(found.is_null())),
        4 => on_field("CONTAINS ?", |found, value| {
            (!found.is_null()).then(|| found.as_array().is_some_and(|all| all.contains(value)))
        }),
        5 => {
            let keys = (0..400).map(|key| format!("{quote}{}{quote}", model::key(schema, key)));
            let keys = Vec::from_iter(keys).join(", ");
            (format!("$key CONTAINS ANY ({keys})"), Box::new(|_, _| Some(false)))
        }
        _ => {
            let bound = model::key(schema, rng.random_range(0..500));
            (format!("$key <= {quote}{bound}{quote}"), Box::new(move |key, _| Some(*key <= bound)))
        }
    }
}

#[test]
fn random_filters_match_a_plain_evaluation_in_segments_and_in_the_tail() -> Outcome {
    for (seed, keys) in [(1, KeyType::Int), (2, KeyType::Str)] {
        let (place, mut rng, mut model) = (Place::vacant(), data::rng(seed), Model::default());
        let schema = Schema::new(4, Metric::L2).keys(keys);
        let store = Options::new().background(false).tail_rows(250).create(&place, schema)?;
        let filters: Vec<_> = (0..40).map(|at| random_filter(&schema, at % 4, &mut rng)).collect();
        for _ in 0..10 {
            let mut changes = model::random_changes(&schema, 500, 100, 0.1, &mut rng);
            for (_, metadata) in changes.iter_mut().filter_map(|(_, value)| value.as_mut()) {
                *metadata = rng.random_bool(0.9).then(|| random_metadata(&mut rng).into());
            }
            store.commit(model::batch(&changes))?;
            model.apply(&changes);

            // Some filters come again, so that remembered selections meet new deletions.
            for (text, oracle) in filters.choose_multiple(&mut rng, 12) {
                let (filter, mut matching) = (text.parse::<Filter>()?, model.clone());
                matching.0.retain(|key, (_, metadata)| {
                    let metadata = metadata
                        .as_ref()
                        .map_or(Value::Null, |metadata| metadata.to_value().unwrap());
                    oracle(key, &metadata) == Some(true)
                });
                assert_eq!(store.count(&filter)?, matching.0.len(), "{text}");
                let listed = store
                    .snapshot()
                    .records_where(filter.clone())
                    .map(|record| record.unwrap().key);
                assert!(listed.eq(matching.0.keys().cloned()), "{text}");

                let (query, search) = (coarse_vector(4, &mut rng), Search::top(7).filter(filter));
                let hits = store.search(&query, &search.clone().exact())?.into_iter();
                assert_eq!(
                    hits.map(|hit| (hit.key, hit.distance)).collect::<Vec<_>>(),
                    matching.nearest(Metric::L2, &query, 7)
                );
                for search in [search.clone(), search.effort(7)] {
                    let hits = store.search(&query, &search)?;
                    assert!(
                        hits.len() == matching.0.len().min(7)
                            && hits.iter().all(|hit| matching.0.contains_key(&hit.key))
                    );
                }
            }
        }
    }
    Ok(())
}

const DIM: usize = 32;

/// A point of one of 100 clusters that lie far apart.
fn clustered(key: u64) -> Vec<f32> {
    let centre = data::vector(1_000_000 + key % 100, DIM);
    data::vector(key, DIM).iter().zip(centre).map(|(x, centre)| x + 4.0 * centre).collect()
}

#[test]
fn recall_holds_at_every_selectivity_also_far_from_the_query() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, Schema::new(DIM, Metric::L2))?;
    let mut import = store.import()?;
    for key in 0..40_000 {
        import.put_with_metadata(
            key,
            &clustered(key),
            json!({ "cluster": key % 100, "spread": key / 40 }),
        )?;
    }
    import.finish()?;
    let queries: Vec<_> = (50_000..50_300).map(clustered).collect();
    let strategy = |filter: &str, query: usize| -> kithdb::Result<Strategy> {
        Ok(store
            .snapshot()
            .explain(&queries[query], &Search::top(10).filter(filter.parse()?))?
            .steps[0]
            .strategy)
    };
    for filter in [
        "spread < 500",
        "spread < 100",
        "spread < 10",
        "spread < 1",
        "cluster < 50",
        "cluster < 10",
        "cluster = 3",
    ] {
        for wanted in [0.9, 0.99] {
            let recall = data::recall(
                &store,
                &queries,
                &Search::top(10).recall(wanted).filter(filter.parse()?),
            )?;
            assert!(recall >= wanted - 0.01, "{filter}: {recall} for {wanted}");
        }
    }
    assert_eq!(strategy("spread < 500", 0)?.name(), "index");
    assert_eq!(strategy("spread < 10", 0)?.name(), "scan");
    assert_eq!(strategy("cluster < 80", 7)?.name(), "index");
    assert_eq!(strategy("cluster < 80", 87)?.name(), "index_then_scan");
    Ok(())
}

#[test]
fn a_filter_of_few_far_rows_gives_exactly_those() -> Outcome {
    let place = Place::vacant();
    let store = Store::create(&place, Schema::new(1, Metric::L2))?;
    let mut batch = Batch::new();
    (0..5000).for_each(|key| _ = batch.put(key, &[key as f32]));
    store.commit(batch)?;
    for _ in 0..2 {
        for matches in [0, 5, 100] {
            let filter = Filter::keys(5000 - matches..5000);
            for search in [Search::top(10), Search::top(10).effort(10)] {
                let hits = store.search(&[0.0], &search.filter(filter.clone()))?;
                assert!(data::keys(&hits).into_iter().eq((5000 - matches..5000).take(10)));
            }
        }
        store.wait_idle()?;
    }
    Ok(())
}
