//! The demo's vectors, and queries that are not among them.

use std::path::Path;

use anyhow::{Result, ensure};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::{Serialize, Serializer};

use crate::args::open_vectors;
use crate::output::{Report, count, grouped};
use kithdb_files::Hints;

const ROWS: usize = 20_000;
const QUERIES: usize = 200;
/// Fewer rows are taken from a file of very long vectors, to keep the demo short.
const MOST_ELEMENTS: usize = 1 << 23;

#[derive(Serialize)]
pub struct Data {
    source: String,
    pub dim: usize,
    #[serde(serialize_with = "length")]
    pub vectors: Vec<Vec<f32>>,
    #[serde(serialize_with = "length")]
    pub queries: Vec<Vec<f32>>,
}

fn length<S: Serializer>(rows: &[Vec<f32>], serializer: S) -> Result<S::Ok, S::Error> {
    rows.len().serialize(serializer)
}

impl Data {
    /// Clusters that vary in fewer directions than they have dimensions, as embeddings do.
    pub fn generate() -> Self {
        const DIM: usize = 96;
        const DIRECTIONS: usize = 24;
        const CLUSTERS: usize = 50;
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let mut normal = |len: usize, scale: f32| -> Vec<f32> {
            (0..len).map(|_| scale * random.sample::<f32, _>(StandardNormal)).collect()
        };
        let centres: Vec<_> = (0..CLUSTERS).map(|_| normal(DIM, 1.0)).collect();
        let directions: Vec<_> = (0..DIRECTIONS).map(|_| normal(DIM, 0.2)).collect();
        let rows = centres.iter().cycle().take(ROWS + QUERIES).map(|centre| {
            let mut row = centre.clone();
            for (direction, weight) in directions.iter().zip(normal(DIRECTIONS, 1.0)) {
                row.iter_mut().zip(direction).for_each(|(x, step)| *x += weight * step);
            }
            row
        });
        Self::split("generated in clusters".to_owned(), DIM, rows.collect())
    }

    pub fn read(path: &Path, hints: &Hints) -> Result<Self> {
        let mut input = open_vectors(path, hints)?;
        let dim = input.layout().dim;
        let rows = input.next_vectors((ROWS + QUERIES).min(MOST_ELEMENTS / dim))?;
        ensure!(rows.len() >= 2, "{}: the demo needs at least 2 rows", path.display());
        // The store would refuse these too, but by then the rows are renumbered.
        let is_sound = |row: &Vec<f32>| row.iter().map(|x| x * x).sum::<f32>().is_finite();
        if let Some(row) = rows.iter().position(|row| !is_sound(row)) {
            return Err(input.blame(row, "a value is NaN, infinite or too large to be squared"));
        }
        let source = format!("from the first {} rows of {}", grouped(rows.len()), path.display());
        Ok(Self::split(source, dim, rows))
    }

    /// Holds queries back from all over `rows`, which may be sorted.
    fn split(source: String, dim: usize, rows: Vec<Vec<f32>>) -> Self {
        let stride = rows.len().div_ceil(QUERIES).max(10);
        let (mut vectors, mut queries) = (Vec::new(), Vec::new());
        for (number, row) in rows.into_iter().enumerate() {
            if number % stride == 0 { &mut queries } else { &mut vectors }.push(row);
        }
        Self { source, dim, vectors, queries }
    }
}

impl Report for Data {
    fn lines(&self) -> Vec<String> {
        let (vectors, dim) = (count(self.vectors.len(), "vector"), count(self.dim, "dimension"));
        let queries = grouped(self.queries.len());
        vec![format!("{vectors} of {dim} and {queries} more to search for, {}", self.source)]
    }
}
