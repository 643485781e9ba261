//! What a store should hold, as a plain map with a brute-force search.

use std::collections::BTreeMap;

use kithdb::{Batch, Import, Key, KeyType, Metadata, Metric, MetricKind, Schema, Snapshot};
use rand::Rng;

/// A record without its key.
pub type Value = (Vec<f32>, Option<Metadata>);

/// A put, or with no value a delete.
pub type Change = (Key, Option<Value>);

/// The records of a store.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model(pub BTreeMap<Key, Value>);

impl Model {
    /// Reads every record of `snapshot`.
    pub fn of(snapshot: &Snapshot) -> kithdb::Result<Self> {
        let records: Vec<_> = snapshot.records().collect::<kithdb::Result<_>>()?;
        assert!(records.is_sorted_by(|a, b| a.key < b.key), "keys repeat or are out of order");
        assert_eq!(records.len(), snapshot.len());
        Ok(Self(
            records
                .into_iter()
                .map(|record| (record.key, (record.vector, record.metadata)))
                .collect(),
        ))
    }

    /// Applies `changes` in order.
    pub fn apply(&mut self, changes: &[Change]) {
        for (key, value) in changes {
            match value {
                Some(value) => self.0.insert(key.clone(), value.clone()),
                None => self.0.remove(key),
            };
        }
    }

    /// The `k` nearest records, ties by key.
    pub fn nearest(&self, metric: Metric, query: &[f32], k: usize) -> Vec<(Key, f64)> {
        let measure =
            |(key, (vector, _)): (&Key, &Value)| (key.clone(), distance(metric, query, vector));
        let mut all: Vec<_> = self.0.iter().map(measure).collect();
        all.sort_by(|a, b| a.1.total_cmp(&b.1));
        all.truncate(k);
        all
    }
}

/// The distance between two vectors, by the plainest formula.
pub fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let sum = |a: &[f32], b: &[f32], term: fn(f64, f64) -> f64| {
        a.iter().zip(b).fold(0.0, |sum, (&a, &b)| sum + term(a.into(), b.into()))
    };
    let dot = |a, b| sum(a, b, |a, b| a * b);
    match metric.kind() {
        MetricKind::L2 => sum(a, b, |a, b| (a - b) * (a - b)).sqrt(),
        MetricKind::Cosine => (1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt()).clamp(0.0, 2.0),
        MetricKind::Hamming => sum(a, b, |a, b| f64::from(a != b)),
        MetricKind::Dot => 0.0 - dot(a, b),
    }
}

/// The key of this number in a store of `schema`.
pub fn key(schema: &Schema, number: u64) -> Key {
    match schema.keys {
        KeyType::Int => number.into(),
        KeyType::Str => format!("ключ {number}").into(),
    }
}

/// A vector that a store of `schema` keeps as it is.
pub fn storable_vector(schema: &Schema, rng: &mut impl Rng) -> Vec<f32> {
    let Some(packing) = schema.dtype.packing() else { return coarse_vector(schema.dim, rng) };
    let (low, high) = packing.range();
    (0..schema.dim).map(|_| rng.random_range(low as i16..=high as i16).into()).collect()
}

/// A vector of small multiples of a quarter. They are exact in `f16`, their sums are exact in any
/// order, and their distances often tie.
pub fn coarse_vector(dim: usize, rng: &mut impl Rng) -> Vec<f32> {
    let mut vector: Vec<f32> =
        (0..dim).map(|_| f32::from(rng.random_range(-12..=12i8)) / 4.0).collect();
    vector[0] += 0.125;
    vector
}

/// `count` random changes to keys below `keys`, of which about `deletes` are deletes.
pub fn random_changes(
    schema: &Schema,
    keys: u64,
    count: usize,
    deletes: f64,
    rng: &mut impl Rng,
) -> Vec<Change> {
    let change = |_| {
        let key = key(schema, rng.random_range(0..keys));
        let value = (!rng.random_bool(deletes)).then(|| {
            let n = rng.random::<u32>();
            let metadata = serde_json::json!({ "n": n, "word": format!("w{}", n % 3) });
            (storable_vector(schema, rng), rng.random_bool(0.5).then(|| metadata.into()))
        });
        (key, value)
    };
    (0..count).map(change).collect()
}

/// The batch that makes `changes`.
pub fn batch(changes: &[Change]) -> Batch {
    let mut batch = Batch::new();
    for (key, value) in changes {
        match value {
            Some((vector, Some(metadata))) => {
                batch.put_with_metadata(key, vector, metadata.clone())
            }
            Some((vector, None)) => batch.put(key, vector),
            None => batch.delete(key),
        };
    }
    batch
}

/// Imports `changes`, which must all be puts.
pub fn import(mut import: Import<'_>, changes: &[Change]) -> kithdb::Result<()> {
    for (key, value) in changes {
        match value.as_ref().expect("an import cannot delete") {
            (vector, Some(metadata)) => import.put_with_metadata(key, vector, metadata.clone())?,
            (vector, None) => import.put(key, vector)?,
        }
    }
    import.finish().map(drop)
}
