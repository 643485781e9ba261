//! SRS for a scan: random projections that tell which rows need no true distance.
//!
//! Project two points at distance r with m rows of independent standard normals, and the squared
//! distance of the projections over r^2 is chi-squared with m degrees of freedom. So a row within r
//! has a projection within r * sqrt(quantile(p)) with probability p, whatever the data.

use bytemuck::cast_slice;
use kithdb_formats::MetricKind;
use once_cell::race::OnceBox;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use statrs::distribution::ContinuousCDF;

use super::projection::chi_squared;
use crate::codes::{Bound, ByteCode, SPHERE_ROUNDING};
use crate::kernels::{CodeRows, Isa, LINE, Line, Op};

/// The number of projections: at one byte each, a cache line.
const M: usize = LINE;

/// Makes sketches. It lives only in memory, as they do.
pub struct Projector {
    /// One row of M normals for each dimension.
    matrix: Vec<[f32; M]>,
    /// Subtracted first, so that a large common offset does not use up the byte.
    origin: Vec<f32>,
}

/// The projections of one point.
#[derive(Clone, Default)]
pub struct Sketch {
    code: ByteCode,
    /// The point's own squared length.
    square: f64,
}

/// The sketches of up to [`SketchBlock::ROWS`] rows.
#[derive(Clone, Default)]
pub struct SketchBlock {
    lines: Vec<Line>,
    bounds: Vec<Bound>,
    squares: Vec<f64>,
}

/// By how much a projected distance may exceed the true one before a row is skipped.
#[derive(Clone, Copy, Debug)]
pub struct Stretch(f64);

impl Stretch {
    /// Whether any row can be skipped at all.
    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The stretch that keeps a true neighbour with at least this probability.
    pub fn keeping(probability: f64) -> Self {
        // A quantile takes microseconds to find, so the chance of a miss is rounded to a power of 2.
        // Unlike a `LazyLock`, the table has no lock that a `fork` could leave held.
        static BY_HALVINGS: OnceBox<[f64; 24]> = OnceBox::new();
        let by_halvings = BY_HALVINGS.get_or_init(|| {
            Box::new(std::array::from_fn(|at| {
                chi_squared(M).inverse_cdf(1.0 - 0.5f64.powi(at as i32 + 1)).sqrt()
            }))
        });
        let halvings = (-(1.0 - probability).log2()).ceil().max(1.0) as usize;
        Self(by_halvings.get(halvings - 1).copied().unwrap_or(f64::INFINITY))
    }
}

impl Projector {
    /// A projector for points like `origin`, which may be any one of them.
    pub fn new(origin: &[f32], seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let matrix = origin.iter().map(|_| std::array::from_fn(|_| rng.sample(StandardNormal)));
        Self { matrix: matrix.collect(), origin: origin.to_vec() }
    }

    /// Sketches `point`.
    pub fn sketch(&self, point: &[f32], sketch: &mut Sketch) {
        let isa = Isa::best();
        let projected = isa.vectorize(
            #[inline(always)]
            || {
                let mut sums = [0.0f32; M];
                for ((x, origin), normals) in point.iter().zip(&self.origin).zip(&self.matrix) {
                    let offset = x - origin;
                    sums.iter_mut().zip(normals).for_each(|(sum, normal)| *sum += offset * normal);
                }
                sums
            },
        );
        sketch.code.encode(&projected, &[0.0; M]);
        // The projection itself was rounded in `f32`.
        let bound = &mut sketch.code.bound;
        bound.error += bound.squared_length().sqrt() as f32 * 1e-4 + f32::MIN_POSITIVE;
        sketch.square = isa.dot(point, point);
    }
}

impl SketchBlock {
    /// The most rows in a block: one for each bit of the answer of [`survivors`](Self::survivors).
    pub const ROWS: usize = 64;

    /// The rows that it has.
    pub fn rows(&self) -> usize {
        self.lines.len()
    }

    /// Adds a row.
    pub fn push(&mut self, sketch: &Sketch) {
        assert!(self.lines.len() < Self::ROWS, "the block is full");
        self.lines.extend(&sketch.code.lines);
        self.bounds.push(sketch.code.bound);
        self.squares.push(sketch.square);
    }

    /// A bit for each row that may lie `within` the given distance of `query`, in `metric`.
    pub fn survivors(
        &self,
        query: &Sketch,
        metric: MetricKind,
        within: f64,
        stretch: Stretch,
    ) -> u64 {
        let (isa, rows) = (Isa::best(), self.lines.len());
        if within == f64::INFINITY || !stretch.is_finite() {
            return u64::MAX.unbounded_shr((Self::ROWS - rows) as u32);
        }
        let mut dots = [0; Self::ROWS];
        let table = CodeRows::of_bytes(cast_slice(&self.lines));
        isa.score_all(Op::Dot, &query.code.lines, table, &mut dots[..rows]);
        isa.vectorize(
            #[inline(always)]
            || match metric {
                MetricKind::L2 => self.within(query, &dots, |_| within * stretch.0),
                MetricKind::Hamming => self.within(query, &dots, |_| within.sqrt() * stretch.0),
                MetricKind::Cosine => {
                    let limit = ((2.0 * within).sqrt() + SPHERE_ROUNDING) * stretch.0;
                    self.within(query, &dots, |_| limit)
                }
                // -q.x <= t exactly when |q - x|^2 <= |q|^2 + |x|^2 + 2t.
                MetricKind::Dot => self.within(query, &dots, |square| {
                    let squares = (query.square + square) * (1.0 + 1e-11);
                    (squares + 2.0 * within).max(0.0).sqrt() * stretch.0
                }),
            },
        )
    }

    /// The rows whose projections may be within `limit(the row's squared length)` of the query's.
    #[inline(always)]
    fn within(&self, query: &Sketch, dots: &[i32], limit: impl Fn(f64) -> f64) -> u64 {
        let query = query.code.bound;
        let rows = self.bounds.iter().zip(&self.squares).zip(dots).enumerate();
        rows.fold(0, |mask, (at, ((row, &square), &dot))| {
            let limit = limit(square) + f64::from(query.error) + f64::from(row.error);
            mask | u64::from(query.squared_distance(row, dot).0 <= limit * limit) << at
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Vectors, gaussian, rng};

    /// The share of rows that survive when each lies at exactly `distance / factor`.
    fn survival(metric: MetricKind, offset: f32, factor: f64, probability: f64) -> f64 {
        let mut rng = rng(1);
        let mut draw = || gaussian(200, &mut rng).into_iter().map(|x| x + offset).collect();
        let vectors = Vectors { rows: (0..3000).map(|_| draw()).collect(), metric };
        let projector = Projector::new(&vectors.point(&draw()), 5);
        let (mut query, mut row) = (Sketch::default(), Sketch::default());
        let survivors = (1..3000).filter(|&at| {
            projector.sketch(&vectors.point(&vectors.rows[at - 1]), &mut query);
            projector.sketch(&vectors.point(&vectors.rows[at]), &mut row);
            let mut block = SketchBlock::default();
            block.push(&row);
            let within = vectors.distance(&vectors.rows[at - 1], at as u32) * factor;
            block.survivors(&query, metric, within, Stretch::keeping(probability)) == 1
        });
        survivors.count() as f64 / 2999.0
    }

    #[test]
    fn a_row_on_the_boundary_survives_with_the_chosen_probability() {
        for (metric, offset) in
            [(MetricKind::L2, 1e4), (MetricKind::Cosine, 0.0), (MetricKind::Dot, 0.0)]
        {
            let (loose, tight) =
                (survival(metric, offset, 1.0, 0.75), survival(metric, offset, 1.0, 0.99));
            assert!(
                (0.72..0.88).contains(&loose) && tight >= 0.985,
                "{metric:?}: {loose}, {tight}"
            );
        }
        assert_eq!(survival(MetricKind::L2, 0.0, 0.1, 1.0), 1.0);
    }

    #[test]
    fn a_far_row_is_skipped() {
        assert!(survival(MetricKind::L2, 1e4, 0.6, 0.99) < 0.01);
    }
}
