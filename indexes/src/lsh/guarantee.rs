//! What `srs` and `qalsh` share in keeping a [`Guarantee`](crate::Guarantee).
//!
//! Both meet rows in the order of a statistic that is a row's distance times a random factor, whose law
//! is known. Each of the k true neighbours gets a k-th of the chance of failure. Suppose that none has a
//! factor beyond that quantile, and that the search has come to the quantile times the radius R within
//! which a row would beat the k-th hit by more than the ratio. If the first i neighbours were all met,
//! hit i is exact. If one of them was not, it lies outside R, so even the k-th hit is within the ratio of
//! it, and hence of neighbour i.

use std::collections::BinaryHeap;

use kithdb_formats::{MetricKind, Result};

use crate::codes::SPHERE_ROUNDING;
use crate::kernels::Isa;
use crate::space::{CodeDistances, Space};

/// The rows that are measured together.
pub(super) const STEP: usize = 16;
/// Covers the rounding of one projection to `f32`, per unit of length. At 65,536 dimensions it is
/// over ten times the standard deviation of that error.
pub(super) const PROJECTION_ROUNDING: f64 = 2e-4;
/// Covers the rounding of a position to `f32` in a squared distance, per unit of length.
const POSITION_ROUNDING: f64 = 1e-6;

/// The visited rows that may be among the k nearest of them, whatever the errors of their codes.
#[derive(Default)]
pub(super) struct Hits {
    k: usize,
    /// By how much a point may be off.
    rounding: f64,
    /// The bits of the k least upper bounds on a distance.
    uppers: BinaryHeap<u64>,
    /// Rows with the least that their distance can be.
    rows: Vec<(u32, f64)>,
}

impl Hits {
    pub fn reset(&mut self, k: usize, metric: MetricKind) {
        self.rounding = match metric {
            MetricKind::L2 | MetricKind::Dot | MetricKind::Hamming => 0.0,
            MetricKind::Cosine => SPHERE_ROUNDING,
        };
        self.k = k;
        self.uppers.clear();
        self.rows.clear();
    }

    /// At least k rows are within this distance.
    pub fn kth(&self) -> Option<f64> {
        self.uppers.peek().filter(|_| self.uppers.len() == self.k).map(|&bits| f64::from_bits(bits))
    }

    fn may_hold(&self, least: f64) -> bool {
        self.kth().is_none_or(|kth| least <= kth)
    }

    /// The rows to propose.
    pub fn rows(&self) -> impl Iterator<Item = u32> {
        self.rows.iter().filter(|hit| self.may_hold(hit.1)).map(|hit| hit.0)
    }

    /// Measures up to [`STEP`] rows.
    pub fn measure(&mut self, distances: &CodeDistances<'_>, rows: &[u32]) -> Result<()> {
        let mut dots = [0; STEP];
        let bounds = distances.bracket(rows, self.rounding, &mut dots[..rows.len()])?;
        for (&row, (least, most)) in rows.iter().zip(bounds) {
            if self.may_hold(least) {
                self.rows.push((row, least));
                self.uppers.push(most.to_bits());
                if self.uppers.len() > self.k {
                    self.uppers.pop();
                }
            }
        }
        Ok(())
    }
}

/// By how much a hit may be worse than the true neighbour of its rank.
#[derive(Clone, Copy)]
pub(super) enum Ratio {
    /// Of distances in the space.
    Distances(f64),
    /// Of inner products. A row's is proportional to `zero` less its squared distance in the space,
    /// give or take `rounding`.
    Products { ratio: f64, zero: f64, rounding: f64 },
}

impl Ratio {
    /// For a `ratio` in the store's metric, and a query at `position`.
    pub fn in_metric(ratio: f64, space: &Space, position: &[f32], buffer: &mut Vec<f32>) -> Self {
        match space.shape.metric {
            MetricKind::L2 => Self::Distances(ratio),
            // The cosine distance is half the square of that between the points, and Hamming's all of it.
            MetricKind::Cosine | MetricKind::Hamming => Self::Distances(ratio.sqrt()),
            MetricKind::Dot => Self::of_products(ratio, space, position, buffer),
        }
    }

    fn of_products(ratio: f64, space: &Space, position: &[f32], origin: &mut Vec<f32>) -> Self {
        /// The space clamps a point that is not much farther out than this.
        const PLACEABLE: f64 = 1e5;
        origin.clear();
        origin.resize(space.shape.dim, 0.0);
        space.place_row(origin);
        let length = Isa::best().dot(origin, origin).sqrt();
        Self::Products {
            ratio: if length < PLACEABLE { ratio } else { 1.0 },
            zero: 2.0 - 2.0 * Isa::best().dot(position, origin),
            rounding: POSITION_ROUNDING * length,
        }
    }

    /// The distance within which a row beats one at `distance` by more than the ratio.
    pub fn radius(self, distance: f64) -> f64 {
        match self {
            Self::Distances(ratio) => distance / ratio,
            Self::Products { ratio, zero, rounding } => {
                let square = distance * distance;
                let lead = if square < zero { ratio - 1.0 } else { 1.0 - ratio.recip() };
                let product = ((zero - square).abs() - rounding).max(0.0);
                ((square - lead * product).max(0.0) + POSITION_ROUNDING).sqrt()
            }
        }
    }
}
