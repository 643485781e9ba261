//! Helpers for this crate's tests.

use std::cell::Cell;

use kithdb_formats::page::PageFile;
use kithdb_formats::{MemoryBudget, MetricKind, Result, RowSet};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::codes::Codes;
use crate::kernels::Isa;
use crate::space::Space;
use crate::{
    Base, Build, Eligible, Index, IndexSpec, Points, Probe, Progress, Request, Shape, to_point,
};

thread_local! {
    /// The anonymous memory that this thread has mapped, which no allocator sees.
    pub static MAPPED_BYTES: Cell<usize> = const { Cell::new(0) };
}

pub fn rng(seed: u64) -> ChaCha8Rng {
    println!("seed {seed}");
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn gaussian(dim: usize, rng: &mut impl Rng) -> Vec<f32> {
    (0..dim).map(|_| rng.sample(StandardNormal)).collect()
}

/// Points near a space of 12 dimensions, of very different lengths; and queries like them.
pub fn embedded(rows: usize, dim: usize, metric: MetricKind) -> (Vectors, Vec<Vec<f32>>) {
    let mut rng = rng(1);
    let basis: Vec<_> = (0..dim).map(|_| gaussian(12, &mut rng)).collect();
    let mut draw = || -> Vec<f32> {
        let (latent, length) = (gaussian(12, &mut rng), rng.random_range(0.5..2.0));
        let along = |axis: &Vec<f32>| axis.iter().zip(&latent).map(|(a, b)| a * b).sum::<f32>();
        basis.iter().map(|axis| along(axis) * length + rng.random_range(-0.1..0.1)).collect()
    };
    let queries = (0..50).map(|_| draw()).collect();
    (Vectors { rows: (0..rows).map(|_| draw()).collect(), metric }, queries)
}

pub struct Vectors {
    pub rows: Vec<Vec<f32>>,
    pub metric: MetricKind,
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
        Shape {
            rows: self.rows.len() as u32,
            dim: self.rows[0].len(),
            metric: self.metric,
            packing: None,
        }
    }

    fn read(&self, row: u32, point: &mut Vec<f32>) -> Result<()> {
        *point = self.point(&self.rows[row as usize]);
        Ok(())
    }
}

/// Vectors with what the engine would hand an index.
pub struct Segment {
    pub vectors: Vectors,
    pub codes: Codes,
    pub budget: MemoryBudget,
    probes: Vec<Probe>,
}

impl Segment {
    pub fn new(vectors: Vectors) -> Self {
        let segment = Self::after(None, vectors);
        let vectors = &segment.vectors;
        let probes = (31..vectors.shape().rows).step_by(vectors.rows.len() / 40 + 32).map(|row| {
            let ranked = vectors.ranked(&vectors.rows[row as usize]).into_iter();
            Probe { row, neighbours: ranked.filter(|&other| other != row).take(100).collect() }
        });
        Self { probes: probes.collect(), ..segment }
    }

    /// What a merge makes of `earlier`, without probes.
    pub fn after(earlier: Option<&Self>, vectors: Vectors) -> Self {
        let (earlier, progress) = (earlier.map(|it| &it.codes), Progress::new());
        let file =
            PageFile::in_memory(|sink| Codes::write_after(earlier, &vectors, &progress, sink));
        let codes = Codes::open(&file.unwrap(), vectors.shape()).unwrap();
        Self { probes: Vec::new(), codes, vectors, budget: MemoryBudget::without_disk(usize::MAX) }
    }

    pub fn input<'a>(&'a self, progress: &'a Progress) -> Build<'a> {
        let Self { vectors, codes, budget, probes } = self;
        Build {
            points: vectors,
            codes,
            probes,
            base: None,
            sweep_cost: None,
            haste: crate::Haste::None,
            budget,
            seed: 7,
            progress,
        }
    }

    pub fn space(&self) -> Space {
        Space::fit(&self.input(&Progress::new())).unwrap()
    }

    pub fn build(
        &self,
        spec: &str,
        base: Option<Base<'_>>,
        progress: &Progress,
    ) -> crate::Result<PageFile> {
        let (method, build) = (spec.parse::<IndexSpec>().unwrap().method(), self.input(progress));
        PageFile::in_memory(|sink| method.build(&Build { base, ..build }, sink))
    }

    /// Builds, opens and checks an index.
    pub fn index(&self, spec: &str) -> Box<dyn Index> {
        let file = self.build(spec, None, &Progress::new()).unwrap();
        let method = spec.parse::<IndexSpec>().unwrap().method();
        let index = method.open(&file, self.vectors.shape()).unwrap();
        index.check().unwrap();
        index.point_check().unwrap()(0, &self.vectors.points()).unwrap();
        index
    }

    /// A search among all rows for the point `query`.
    pub fn request<'a>(&'a self, query: &'a [f32], k: usize, effort: usize) -> Request<'a> {
        let eligible = Eligible { excluded: RowSet::empty(), masked: &[] };
        Request {
            query,
            codes: &self.codes,
            k,
            effort,
            eligible,
            budget: None,
            guarantee: None,
            origin: None,
        }
    }

    pub fn propose(&self, index: &dyn Index, vector: &[f32], k: usize, effort: usize) -> Vec<u32> {
        let (query, mut rows) = (self.vectors.point(vector), Vec::new());
        index.propose(&self.request(&query, k, effort), &mut <_>::default(), &mut rows).unwrap();
        rows
    }

    /// The share of the ten nearest rows that `index` proposes.
    pub fn recall(&self, index: &dyn Index, queries: &[Vec<f32>], effort: usize) -> f64 {
        let hits = queries.iter().map(|query| {
            let found = self.propose(index, query, 10, effort);
            self.vectors.ranked(query)[..10].iter().filter(|row| found.contains(row)).count()
        });
        hits.sum::<usize>() as f64 / (10 * queries.len()) as f64
    }
}
