//! The scan's first test of a row, in `f32` and sixteen at a time.
//!
//! Under every metric, "the row may be within the radius" can be written as
//!
//! ```text
//! query.product * row.scale * dot + query.error * row.error + query.size * row.size >= query.least
//! ```
//!
//! A rough test knows only the high half of the row's code, and takes the most that `dot` can be.
//!
//! Each term is nudged towards passing by far more than `f32` can lose. Where a term could leave
//! the range of `f32`, the row passes untested. The sieve has the last word, in `f64`.

use kithdb_formats::MetricKind;

use super::{Bound, ByteCode, halves};
use crate::kernels::{Isa, LANES, Panel};

/// The share by which each term is nudged.
pub(super) const NUDGE: f64 = 1e-5;
/// The products of two factors up to this, and of a sum of bytes' products, are far from overflow.
const LARGEST_FACTOR: f32 = 1e13;
/// Smaller terms could underflow. Every test is loosened by more than they can amount to.
const SMALLEST_TERM: f64 = 1e-20;

/// The factors of one query, or of a panel of them.
#[derive(Clone, Copy)]
pub(super) struct QueryFactors<F = f32, I = i32> {
    product: F,
    error: F,
    size: F,
    least: F,
    /// The length of the query's bytes.
    length: F,
    /// What 16 times their product with a high half is too large by.
    excess: I,
}

/// The factors of a panel of queries.
pub(super) type PanelFactors = QueryFactors<[f32; Panel::QUERIES], [i32; Panel::QUERIES]>;

/// The factors of one row: its scale, error, size and slack.
type Row = [f32; 4];

impl QueryFactors {
    pub fn new(code: &ByteCode, product: f64, error: f64, size: f64, least: f64) -> Self {
        let least = (least - NUDGE * least.abs() - SMALLEST_TERM) as f32;
        let [product, error, size] = [product, error * (1.0 + NUDGE), size].map(|x| x as f32);
        let length = (f64::from(code.bound.square).sqrt() * (1.0 + NUDGE)) as f32;
        let excess = code.sum.wrapping_mul(halves::HIGH_BIAS.into());
        if [product, error, size].iter().all(|x| x.abs() <= LARGEST_FACTOR) && least.is_finite() {
            Self { product, error, size, least, length, excess }
        } else {
            Self { product: 0.0, error: 0.0, size: 0.0, least: f32::NEG_INFINITY, length, excess }
        }
    }

    /// An integer that is at most 0 if the row passes. A NaN passes.
    #[inline(always)]
    fn fails<const ROUGH: bool>(&self, [scale, error, size, slack]: Row, dot: i32) -> i32 {
        let dot = match ROUGH {
            true => (dot << 4).wrapping_sub(self.excess) as f32 + self.length * slack,
            false => dot as f32,
        };
        let sum = self.product * scale * dot + self.error * error + self.size * size;
        i32::from(sum < self.least)
    }
}

impl PanelFactors {
    pub fn closed() -> Self {
        let (zeros, least) = ([0.0; Panel::QUERIES], [f32::INFINITY; Panel::QUERIES]);
        let excess = [0; Panel::QUERIES];
        Self { product: zeros, error: zeros, size: zeros, least, length: zeros, excess }
    }

    pub fn set(&mut self, lane: usize, factors: QueryFactors) {
        (self.product[lane], self.error[lane]) = (factors.product, factors.error);
        (self.size[lane], self.least[lane]) = (factors.size, factors.least);
        (self.length[lane], self.excess[lane]) = (factors.length, factors.excess);
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> QueryFactors {
        QueryFactors {
            product: self.product[lane],
            error: self.error[lane],
            size: self.size[lane],
            least: self.least[lane],
            length: self.length[lane],
            excess: self.excess[lane],
        }
    }
}

/// The factors of a block of rows, padded to whole registers.
#[derive(Default)]
pub(super) struct Screen {
    scales: Vec<f32>,
    errors: Vec<f32>,
    /// Under `dot` the rounded vector's length. Otherwise its square, less that of the error.
    sizes: Vec<f32>,
    slacks: Vec<f32>,
}

impl Screen {
    /// Only a rough test needs `slacks`.
    #[inline(always)]
    pub fn fill(&mut self, metric: MetricKind, bounds: &[Bound], slacks: &[f32]) {
        let Self { scales, errors, sizes, .. } = self;
        for factors in [&mut *scales, errors, sizes, &mut self.slacks] {
            factors.resize(bounds.len().next_multiple_of(LANES), 0.0);
        }
        self.slacks[..slacks.len()].copy_from_slice(slacks);
        let (more, less) = (1.0 + NUDGE as f32, 1.0 - NUDGE as f32);
        let factors = scales.iter_mut().zip(errors).zip(sizes);
        for (((scale, error), size), bound) in factors.zip(bounds) {
            let square = bound.square as f32;
            let (length, reach) = (bound.scale * square.sqrt(), bound.scale * square + bound.error);
            *size = match metric {
                MetricKind::Dot => length,
                MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => {
                    bound.scale * square * bound.scale * less - bound.error * bound.error * more
                }
            };
            *scale = if reach <= LARGEST_FACTOR { bound.scale } else { f32::NAN };
            *error = bound.error;
        }
    }

    /// A bit for each of the rows from `first` on that may be within one query's radius.
    #[inline(always)]
    pub fn rows_passing<const ROUGH: bool>(
        &self,
        isa: Isa,
        first: usize,
        factors: &QueryFactors,
        dots: &[i32; LANES],
    ) -> u16 {
        let lanes =
            |factors: &[f32]| *factors[first..].first_chunk::<LANES>().expect("it is padded");
        let (scales, errors) = (lanes(&self.scales), lanes(&self.errors));
        let (sizes, slacks) = (lanes(&self.sizes), lanes(&self.slacks));
        let mut failures = [0; LANES];
        for lane in 0..LANES {
            let row = [scales[lane], errors[lane], sizes[lane], slacks[lane]];
            failures[lane] = factors.fails::<ROUGH>(row, dots[lane]);
        }
        isa.at_most(&failures, 0)
    }

    /// A bit for each query that row `at` may be within the radius of.
    #[inline(always)]
    pub fn queries_passing<const ROUGH: bool>(
        &self,
        isa: Isa,
        at: usize,
        panel_factors: &PanelFactors,
        dots: &[i32; Panel::QUERIES],
    ) -> u32 {
        let row = [self.scales[at], self.errors[at], self.sizes[at], self.slacks[at]];
        let mut failures = [[0; LANES]; 2];
        for (lane, failure) in failures.as_flattened_mut().iter_mut().enumerate() {
            *failure = panel_factors.get(lane).fails::<ROUGH>(row, dots[lane]);
        }
        u32::from(isa.at_most(&failures[0], 0)) | u32::from(isa.at_most(&failures[1], 0)) << LANES
    }
}
