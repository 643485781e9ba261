//! When a search may end.
//!
//! A row at distance r has the projected distance r * sqrt(X), where X is chi-squared. So once the
//! search has come to the projected distance D, a given row within a radius R is still unvisited
//! with a chance of at most P(X > D^2 / R^2). The search ends when that chance is small enough, for
//! the radius within which a row would beat the k-th hit by more than the ratio.
//!
//! For a [`Guarantee`], the paper's limit on the rows visited would add a second way to fail, and is
//! not used.

use bytemuck::{Pod, Zeroable};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use crate::kernels::Isa;
use crate::lsh::guarantee::{PROJECTION_ROUNDING, Ratio};
use crate::lsh::projection::chi_squared;
use crate::space::Space;
use crate::{Guarantee, Request};

/// The paper's two limits, with which the first hit is within a ratio with some chance of success.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Limits {
    /// A search stops when it is this sure to have visited a row that is nearer by the ratio.
    pub confidence: f64,
    /// It visits at most this share of the rows, and k more.
    pub share: f64,
}

impl Limits {
    /// Finds the confidence that makes the share least.
    pub fn of(projections: usize, ratio: f64, success: f64) -> Self {
        let law = chi_squared(projections);
        let share = |x: f64| law.cdf(x / (ratio * ratio)) / (law.cdf(x) - success);
        // A ternary search over the quantile. The share falls from a pole and then rises.
        let (mut low, mut high) = (0.0, 4.0 * projections as f64 + 60.0);
        for _ in 0..60 {
            let (left, right) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
            if law.cdf(left) > success && share(left) <= share(right) {
                high = right;
            } else {
                low = left;
            }
        }
        Self { confidence: law.cdf(high), share: share(high).min(1.0) }
    }

    pub fn most_rows(&self, rows: u32, k: usize) -> usize {
        (f64::from(rows) * self.share) as usize + k
    }
}

/// The test that ends one search.
pub(super) struct Stop {
    law: ChiSquared,
    /// The chance that it may take of missing a given row within the radius.
    miss: f64,
    ratio: Ratio,
    query_length: f64,
}

impl Stop {
    /// The paper's test, for a query at `position`.
    pub fn new(projections: usize, position: &[f32], ratio: f64, miss: f64) -> Self {
        let query_length = Isa::best().dot(position, position).sqrt();
        Self { law: chi_squared(projections), miss, ratio: Ratio::Distances(ratio), query_length }
    }

    /// The test that keeps `guarantee`, whose ratio is in the store's metric.
    pub fn guaranteeing(
        Guarantee { ratio, probability }: Guarantee,
        request: &Request<'_>,
        space: &Space,
        projections: usize,
        position: &[f32],
        buffer: &mut Vec<f32>,
    ) -> Self {
        let ratio = Ratio::in_metric(ratio, space, position, buffer);
        let miss = (1.0 - probability) / request.k as f64;
        Self { ratio, ..Self::new(projections, position, 1.0, miss) }
    }

    /// Whether to stop before a row whose projection is at the squared distance `square`, when k
    /// visited rows are certainly within the distance `kth`.
    pub fn is_due(&self, square: f32, kth: f64) -> bool {
        let radius = self.ratio.radius(kth);
        let rounding =
            PROJECTION_ROUNDING * self.law.freedom().sqrt() * (self.query_length + radius);
        let stretch = (f64::from(square).sqrt() - rounding) / radius;
        stretch > 1e-9 && self.law.sf(stretch * stretch) < self.miss
    }
}
