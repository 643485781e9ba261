use kithdb::{Batch, Dtype, Metric, Options, Progress, Schema, Search, Store};
use kithdb_tests::data;
use kithdb_tests::folder::Place;
use rand::Rng;

use crate::Outcome;

/// Vectors of `schema` that lie near a space of eight dimensions.
fn embedded(schema: Schema, count: usize) -> Vec<Vec<f32>> {
    let mut rng = data::rng(1);
    let basis = Vec::from_iter((0..schema.dim).map(|_| data::gaussian(8, &mut rng)));
    let draw = |_| {
        let latent = data::gaussian(8, &mut rng);
        let element = |axis: &Vec<f32>| {
            let x = axis.iter().zip(&latent).map(|(a, b)| a * b).sum::<f32>()
                + rng.random_range(-0.3..0.3);
            match schema.dtype {
                Dtype::Bit => f32::from(x > 0.0),
                Dtype::U8 => (128.0 + 15.0 * x).round().clamp(0.0, 255.0),
                _ => (15.0 * x).round().clamp(-128.0, 127.0),
            }
        };
        Vec::from_iter(basis.iter().map(element))
    };
    (0..count).map(draw).collect()
}

#[test]
fn a_large_segment_is_small_on_disk_and_keeps_its_recall_by_its_graph() -> Outcome {
    const ROWS: usize = 20_000;
    for schema in [
        Schema::new(128, Metric::L2).dtype(Dtype::U8),
        Schema::new(40, Metric::Cosine).dtype(Dtype::U8),
        Schema::new(200, Metric::Dot).dtype(Dtype::I8),
        Schema::new(256, Metric::Hamming),
    ] {
        let (place, mut rows) = (Place::vacant(), embedded(schema, ROWS + 300));
        let (store, queries) = (Store::create(&place, schema)?, rows.split_off(ROWS));
        let mut import = store.import()?;
        (0u64..).zip(&rows).try_for_each(|(key, row)| import.put(key, row))?;
        import.finish()?;
        let (size, allowed) =
            (store.info()?.disk_bytes as usize / ROWS, schema.vector_bytes() * 3 / 2 + 200);
        assert!(size <= allowed, "{schema:?}: {size} bytes a row");
        for wanted in [0.9, 0.99] {
            let recall = data::recall(&store, &queries, &Search::top(10).recall(wanted))?;
            assert!(recall >= data::promised(wanted), "{schema:?}: {recall}");
        }
        assert!(data::recall(&store, &queries, &Search::top(10).effort(100))? > 0.95, "{schema:?}");
        let steps = store.snapshot().explain(&queries[0], &Search::top(10).effort(100))?.steps;
        assert!(steps[0].examined < ROWS / 4, "{schema:?}: {steps:?}");
        assert!(Options::new().fsck(&place, &Progress::new())?.is_ok());
    }
    Ok(())
}

#[test]
fn a_value_that_does_not_fit_is_refused_and_a_query_against_bytes_may_be_any() -> Outcome {
    let cases = [
        (Dtype::U8, [-1.0, 256.0, 0.5]),
        (Dtype::I8, [-129.0, 128.0, -0.5]),
        (Dtype::Bit, [-1.0, 2.0, 0.5]),
    ];
    for (dtype, values) in cases {
        let (place, metric) =
            (Place::vacant(), if dtype == Dtype::Bit { Metric::Hamming } else { Metric::L2 });
        let store = Store::create(&place, Schema::new(2, metric).dtype(dtype))?;
        for value in values {
            let mut batch = Batch::new();
            batch.put(1, &[0.0, 1.0]).put(2, &[1.0, value]);
            let problem = store.commit(batch).unwrap_err().to_string();
            assert!(
                problem.contains(&format!("element 1 is {value}, and not a whole number")),
                "{problem}"
            );
            assert_eq!(store.search(&[1.0, value], &Search::top(1)).is_ok(), dtype != Dtype::Bit);
        }
        assert!(store.is_empty());
    }
    Ok(())
}

#[test]
fn bits_and_hamming_go_only_with_each_other() {
    for schema in [
        Schema::new(8, Metric::L2).dtype(Dtype::Bit),
        Schema::new(8, Metric::Hamming).dtype(Dtype::U8),
    ] {
        let problem = Store::create(Place::vacant(), schema).unwrap_err().to_string();
        assert!(problem.contains("go only with each other"), "{problem}");
    }
}
