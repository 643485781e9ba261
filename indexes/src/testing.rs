//! Helpers for this crate's tests.

use kithdb_formats::{Metric, Result};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::kernels::Isa;
use crate::{Points, Shape, to_point};

pub fn rng(seed: u64) -> ChaCha8Rng {
    println!("seed {seed}");
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn gaussian(dim: usize, rng: &mut impl Rng) -> Vec<f32> {
    (0..dim).map(|_| rng.sample(StandardNormal)).collect()
}

pub struct Vectors {
    pub rows: Vec<Vec<f32>>,
    pub metric: Metric,
}

impl Vectors {
    pub fn distance(&self, query: &[f32], row: u32) -> f64 {
        let isa = Isa::best();
        isa.distance(self.metric, query, isa.dot(query, query), &self.rows[row as usize])
    }

    /// Every row, nearest to `query` first.
    pub fn ranked(&self, query: &[f32]) -> Vec<u32> {
        let mut rows: Vec<_> =
            (0..self.rows.len() as u32).map(|row| (self.distance(query, row), row)).collect();
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        rows.into_iter().map(|(_, row)| row).collect()
    }

    pub fn points(&self) -> Vec<f32> {
        self.rows.iter().flat_map(|row| self.point(row)).collect()
    }

    pub fn point(&self, vector: &[f32]) -> Vec<f32> {
        let mut point = vector.to_vec();
        to_point(self.metric, &mut point);
        point
    }
}

impl Points for Vectors {
    fn shape(&self) -> Shape {
        Shape { rows: self.rows.len() as u32, dim: self.rows[0].len(), metric: self.metric }
    }

    fn read(&self, row: u32, point: &mut Vec<f32>) -> Result<()> {
        *point = self.point(&self.rows[row as usize]);
        Ok(())
    }
}
