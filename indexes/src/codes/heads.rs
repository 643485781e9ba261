//! The points' coordinates on their leading principal axes, for exact search in bulk.
//!
//! A projection brings no two points farther apart. So a row whose *head* is beyond the radius is
//! beyond it too, and a scan of the heads leaves few rows for their whole codes.

use kithdb_formats::{MetricKind, RowSet};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::{Codes, SPHERE_ROUNDING, Scanned, Scanner, Sieve};
use crate::bank::Bank;
use crate::kernels::Isa;
use crate::linalg::PrincipalAxes;
use crate::points::gather;
use crate::{Eligible, Points, Result, Shape};

/// The rows that share their codes. After each such chunk, a scan may give up.
const CHUNK_ROWS: u32 = 8192;
const SIZES: [usize; 6] = [32, 64, 96, 128, 192, 256];
const SAMPLE_ROWS: u32 = 2048;
/// Heads are used if they cost at most this share of a plain scan.
const WORTHWHILE: f64 = 0.75;

/// The heads of one segment, in memory.
pub struct Heads {
    projection: Projection,
    chunks: Vec<Codes>,
}

struct Projection {
    centre: Vec<f32>,
    axes: Bank,
    /// It stretches no vector by more than this, which is 1 but for rounding.
    stretch: f64,
}

/// The memory that scans of heads reuse.
#[derive(Default)]
pub struct HeadScanner {
    scanner: Scanner,
    sieves: Vec<Sieve>,
    heads: Vec<f32>,
    rows: Vec<u32>,
}

/// The heads of some rows, end to end.
struct Chunk {
    heads: Vec<f32>,
    size: usize,
}

/// Cycles to compare one query of a panel with one row of so many `elements`.
fn pair_cost(elements: usize) -> f64 {
    1.3 + elements as f64 / 32.0
}

/// Cycles for a row of so many `elements` that its head has not ruled out.
fn survivor_cost(elements: usize) -> f64 {
    100.0 + elements as f64 / 3.0
}

impl Heads {
    /// The most memory that those of `shape` can take, if it can have any.
    pub fn bytes(shape: Shape) -> Option<usize> {
        let size = SIZES.into_iter().rfind(|size| 2 * size <= shape.dim)?;
        let suits = matches!(shape.metric, MetricKind::L2 | MetricKind::Cosine)
            && shape.rows >= 2 * CHUNK_ROWS;
        suits.then(|| shape.per_row(size.next_multiple_of(128) + 16))
    }

    /// The heads that serve `queries` best, whose `sieves` have their radii. Returns `None` if a
    /// plain scan is as good.
    pub fn of(
        points: &dyn Points,
        codes: &Codes,
        queries: &[&[f32]],
        sieves: &[Sieve],
    ) -> Result<Option<Self>> {
        let Some(projection) = Projection::choose(points, codes.centre()?, queries, sieves)? else {
            return Ok(None);
        };
        let (rows, mut chunks) = (points.shape().rows, Vec::new());
        for first in (0..rows).step_by(CHUNK_ROWS as usize) {
            let (end, mut heads) = (rows.min(first.saturating_add(CHUNK_ROWS)), Vec::new());
            for first in (first..end).step_by(16) {
                projection.append(&mut gather(points, first..end.min(first + 16))?, &mut heads);
            }
            // Far beyond this, the squares that codes are made from would overflow.
            if !heads.iter().all(|x| x.abs() < 1e15) {
                return Ok(None);
            }
            chunks.push(Codes::of(&Chunk { heads, size: projection.axes.len() })?);
        }
        Ok(Some(Self { projection, chunks }))
    }
}

impl HeadScanner {
    /// Passes the rows that `heads` cannot rule out through the `sieves` of `queries`, which have
    /// finite radii. Returns false, and leaves the sieves of no use, if a plain scan would be cheaper.
    pub fn scan(
        &mut self,
        heads: &Heads,
        Scanned { codes, excluded, .. }: Scanned<'_>,
        queries: &[&[f32]],
        sieves: &mut [Sieve],
    ) -> kithdb_formats::Result<bool> {
        let (projection, dim) = (&heads.projection, codes.shape.dim);
        let (size, mut survivors) = (projection.axes.len(), 0);
        let most_survivors = (pair_cost(dim) - pair_cost(size)) / survivor_cost(dim);
        self.heads.clear();
        projection.append(&mut queries.concat(), &mut self.heads);
        if !self.heads.iter().all(|x| x.abs() < 1e15) {
            return Ok(false);
        }
        self.sieves.resize_with(sieves.len(), Sieve::default);
        for (first, chunk) in (0..).step_by(CHUNK_ROWS as usize).zip(&heads.chunks) {
            for (at, (own, head)) in self.sieves.iter_mut().zip(self.heads.chunks(size)).enumerate()
            {
                own.start(chunk, head, usize::MAX, projection.radius(queries[at], &sieves[at]))?;
            }
            let all = Scanned { codes: chunk, excluded: RowSet::empty(), listed: None };
            self.scanner.scan(all, &mut self.sieves)?;
            survivors += self.sieves.iter().map(|own| own.candidates().len()).sum::<usize>();
            // The first chunks get the benefit of the doubt, as they may be the queries' own cluster.
            let rows = f64::from(first) + f64::from(CHUNK_ROWS.max(codes.shape.rows / 8));
            if survivors as f64 > most_survivors * rows * sieves.len() as f64
                || self.sieves.iter().any(Sieve::has_failed)
            {
                return Ok(false);
            }
            for (own, sieve) in self.sieves.iter().zip(&mut *sieves) {
                let eligible = Eligible { excluded, masked: sieve.masked.as_slice() };
                self.rows.clear();
                self.rows.extend(
                    own.candidates()
                        .iter()
                        .map(|it| first + it.row)
                        .filter(|&row| eligible.contains(row)),
                );
                Sieve::prefetch(codes, &self.rows);
                sieve.rerank(codes, &self.rows, true, &[])?;
            }
        }
        Ok(true)
    }
}

impl Projection {
    fn choose(
        points: &dyn Points,
        centre: &[f32],
        queries: &[&[f32]],
        sieves: &[Sieve],
    ) -> Result<Option<Self>> {
        /// The rounding of the heads' codes lets rows pass from a little farther.
        const BLUR: f64 = 1.05;
        let (Shape { rows, dim, .. }, mut rng) = (points.shape(), ChaCha8Rng::seed_from_u64(0));
        let mut sample = gather(points, (0..rows).step_by(rows.div_ceil(SAMPLE_ROWS) as usize))?;
        subtract(centre, &mut sample);
        let sizes = SIZES.into_iter().filter(|size| 2 * size <= dim);
        let Some(axes) =
            sizes.clone().max().and_then(|most| PrincipalAxes::of(&sample, dim, most, &mut rng))
        else {
            return Ok(None);
        };
        let (mut best, mut least) = (None, WORTHWHILE * pair_cost(dim));
        for size in sizes {
            if pair_cost(size) >= least {
                break;
            }
            let projection = Self::new(centre, &axes.balanced_basis(size, &mut rng));
            let (mut rows, mut heads, mut squares, mut survivors) =
                (Vec::new(), Vec::new(), Vec::new(), 0);
            projection.axes.products_of_each(&sample, &mut rows);
            projection.append(&mut queries.concat(), &mut heads);
            let rows = Bank::new(&rows, size);
            for (head, sieve) in heads.chunks(size).zip(sieves) {
                rows.squared_distances(head, &mut squares);
                survivors += squares
                    .iter()
                    .filter(|&&it| f64::from(it).sqrt() <= BLUR * sieve.radius())
                    .count();
            }
            let cost = pair_cost(size)
                + survivor_cost(dim) * survivors as f64 / (rows.len() * queries.len()) as f64;
            if cost < least && projection.stretch < 1.01 {
                (best, least) = (Some(projection), cost);
            }
        }
        Ok(best)
    }

    /// `basis` has the axes end to end.
    fn new(centre: &[f32], basis: &[f32]) -> Self {
        // By Gershgorin, no eigenvalue of the axes' products exceeds the greatest sum of a row.
        let axes = basis.chunks(centre.len());
        let sums =
            axes.clone().map(|a| axes.clone().map(|b| Isa::best().dot(a, b).abs()).sum::<f64>());
        let stretch =
            sums.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0).sqrt() * (1.0 + 1e-9);
        Self { centre: centre.to_vec(), axes: Bank::new(basis, centre.len()), stretch }
    }

    /// Appends the heads of `points`, which it centres.
    fn append(&self, points: &mut [f32], heads: &mut Vec<f32>) {
        let mut products = Vec::new();
        subtract(&self.centre, points);
        self.axes.products_of_each(points, &mut products);
        heads.extend(products);
    }

    /// How far from the head of `query` that of a row can be, if the row is within the sieve's radius.
    fn radius(&self, query: &[f32], sieve: &Sieve) -> f64 {
        // Each coordinate of a head is a sum in f32, and is off by at most so much of its point's length.
        let rounding = (query.len() + 2) as f64 * f64::from(f32::EPSILON);
        let (radius, length) = (
            sieve.radius() + SPHERE_ROUNDING * f64::from(sieve.is_on_sphere()),
            Isa::best().distance(MetricKind::L2, query, 0.0, &self.centre),
        );
        let underflow = f64::from(f32::MIN_POSITIVE);
        self.stretch * radius
            + (self.axes.len() as f64).sqrt() * (rounding * (2.0 * length + radius) + underflow)
    }
}

fn subtract(centre: &[f32], points: &mut [f32]) {
    for point in points.chunks_mut(centre.len()) {
        point.iter_mut().zip(centre).for_each(|(x, centre)| *x -= centre);
    }
}

impl Points for Chunk {
    fn shape(&self) -> Shape {
        Shape {
            rows: (self.heads.len() / self.size) as u32,
            dim: self.size,
            metric: MetricKind::L2,
            packing: None,
        }
    }

    fn read(&self, row: u32, point: &mut Vec<f32>) -> kithdb_formats::Result<()> {
        self.heads[row as usize * self.size..][..self.size].clone_into(point);
        Ok(())
    }
}
