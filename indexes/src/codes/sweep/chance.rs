//! How many planes a row agrees with a query on, given the cosine between the two.
//!
//! Under a random rotation that depends on nothing else. If the query's coordinate is z standard
//! deviations from zero, the row's has the same sign with probability Phi(z c / sqrt(1 - c^2)).

use crate::codes::round_to_byte;
use crate::kernels::LANES;

/// The planes that are counted at a time.
pub(super) const GROUP: usize = 16;
/// The cosines from -1 to 1 are tabulated in so many steps.
const STEPS: usize = 32;
/// The steps of a [`Cosine`] in each of those.
const FINE: usize = 256 / STEPS;

type Table = [f32; STEPS + 1];

/// The distribution of a row's count, for each cosine.
#[derive(Clone)]
pub(super) struct Counts {
    mean: Table,
    variance: Table,
    third_moment: Table,
    /// How fast the count moves with a component along the query.
    slope: Table,
    /// The coordinates of the rotations.
    dimensions: f32,
}

impl Default for Counts {
    fn default() -> Self {
        Self::none(1)
    }
}

impl Counts {
    /// Before any plane is counted.
    pub fn none(dimensions: usize) -> Self {
        let (zeros, dimensions) = ([0.0; STEPS + 1], dimensions as f32);
        Self { mean: zeros, variance: zeros, third_moment: zeros, slope: zeros, dimensions }
    }

    /// Adds a group of planes on which the query lies so many `deviations` from zero.
    #[inline(always)]
    pub fn add(&mut self, deviations: f32) {
        /// The normal density is a little more than this times Phi (1 - Phi).
        const DENSITY: f32 = 1.59;
        for at in 0..=STEPS {
            // Short of the poles, where a count would have no spread to measure by.
            let cosine = (2.0 * at as f32 / STEPS as f32 - 1.0).clamp(-0.98, 0.98);
            let miss = normal_tail(deviations * cosine / (1.0 - cosine * cosine).sqrt());
            let variance = GROUP as f32 * miss * (1.0 - miss);
            self.mean[at] += GROUP as f32 * (1.0 - miss);
            self.variance[at] += variance;
            self.third_moment[at] += variance * (2.0 * miss - 1.0);
            self.slope[at] += DENSITY * variance * deviations;
        }
    }

    /// Less than that of independent planes, as what is random in a row is at right angles to the query.
    #[inline(always)]
    fn deviation(&self, at: usize) -> f32 {
        let along_query = self.slope[at] * self.slope[at] / self.dimensions;
        (self.variance[at] - along_query).max(0.3 * self.variance[at]).max(1e-6).sqrt()
    }

    /// The counts that rows fall short of as rarely as a normal number falls below -`margin`.
    #[inline(always)]
    pub fn quantiles(&self, margin: f32) -> Quantiles {
        // Cornish and Fisher's correction for skew.
        let skew = (margin.max(1.0) * margin.max(1.0) - 1.0) / 6.0;
        let mut counts = [0.0; STEPS + 1];
        for (at, count) in counts.iter_mut().enumerate() {
            let third_moment = self.third_moment[at] / self.variance[at].max(1e-6);
            *count = self.mean[at] - margin * self.deviation(at) + (skew * third_moment).min(0.0);
        }
        let mut least = [0; 256];
        for (least, ends) in least.as_chunks_mut::<FINE>().0.iter_mut().zip(counts.windows(2)) {
            for (at, least) in least.iter_mut().enumerate() {
                let count = ends[0] + (ends[1] - ends[0]) * (at as f32 / FINE as f32);
                // Half more would round to the nearest limit between two counts.
                *least = round_to_byte((count + 0.35).clamp(0.0, 254.0));
            }
        }
        (least[usize::from(Cosine::ANY.0)], least[usize::from(Cosine::NONE.0)]) = (0, u8::MAX);
        Quantiles(least)
    }

    /// By how many standard deviations the count at `cosine` exceeds that at `lesser`, on average.
    #[inline(always)]
    pub fn lead(&self, cosine: f32, lesser: f32) -> f32 {
        let (at, _) = place(lesser);
        let deviation = self.deviation(at).max(self.deviation(at + 1));
        ((look_up(&self.mean, cosine) - look_up(&self.mean, lesser)) / deviation).max(0.0)
    }

    /// Roughly the cosine of a row with this `count`.
    #[inline(always)]
    pub fn cosine_of(&self, count: u8) -> f32 {
        let [zero, half] = [STEPS / 2, STEPS * 3 / 4].map(|at| self.mean[at]);
        (0.5 * (f32::from(count) - zero) / (half - zero).max(1e-6)).clamp(-1.0, 1.0)
    }
}

/// The least cosine that is of interest in some block, in steps of 1/128.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Cosine(u8);

impl Cosine {
    const ANY: Self = Self(0);
    pub const NONE: Self = Self(u8::MAX);

    /// A NaN says nothing, so that any row is of interest.
    #[inline(always)]
    #[expect(clippy::manual_clamp, reason = "it would keep a NaN")]
    pub fn of(cosine: f32) -> Self {
        let step = round_to_byte(((cosine + 1.0) * 128.0).max(0.0).min(254.0));
        if cosine > 1.001 { Self::NONE } else { Self(step) }
    }
}

/// See [`Counts::quantiles`].
pub(super) struct Quantiles([u8; 256]);

impl Quantiles {
    /// The least count with which a row is kept.
    #[inline(always)]
    pub fn least_count(&self, Cosine(step): Cosine) -> u8 {
        self.0[usize::from(step)]
    }
}

/// The step of a table that `cosine` lies in, and how far along.
#[inline(always)]
fn place(cosine: f32) -> (usize, f32) {
    let position = (cosine.clamp(-1.0, 1.0) + 1.0) * (STEPS / 2) as f32;
    let at = (position as usize).min(STEPS - 1);
    (at, position - at as f32)
}

#[inline(always)]
fn look_up(table: &Table, cosine: f32) -> f32 {
    let (at, share) = place(cosine);
    table[at] + (table[at + 1] - table[at]) * share
}

/// Some of the rows that a sweep has found, as evidence of those that it has not.
#[derive(Default)]
pub(super) struct Witnesses {
    /// Each one's [`lead`](Counts::lead) over a row that is just within the radius.
    pub leads: [f32; LANES],
    /// How many rows each stands for.
    pub weights: [f32; LANES],
}

impl Witnesses {
    /// The rows that are likely to have been missed with `margin`. One that was found with
    /// probability p stands for (1 - p) / p others.
    #[inline(always)]
    pub fn missed(&self, margin: f32) -> f32 {
        let mut missed = [0.0; LANES];
        for (at, missed) in missed.iter_mut().enumerate() {
            let miss = normal_tail(margin + self.leads[at]);
            *missed = self.weights[at] * miss / (1.0 - miss);
        }
        missed.iter().sum()
    }

    /// The least margin with which at most so many rows are `missed`.
    #[inline(always)]
    pub fn margin_for(&self, missed: f32) -> f32 {
        let (mut low, mut high) = (-0.5, 7.5);
        for _ in 0..8 {
            let middle = (low + high) / 2.0;
            if self.missed(middle) <= missed { high = middle } else { low = middle }
        }
        high
    }
}

/// The chance that a standard normal number exceeds `x`, to seven places. This is formula 26.2.19
/// of Abramowitz and Stegun, which needs no function of the platform's.
#[inline(always)]
fn normal_tail(x: f32) -> f32 {
    const TERMS: [f32; 7] =
        [5.383e-6, 4.889_06e-5, 3.800_36e-5, 3.277_626_3e-3, 2.114_100_6e-2, 4.986_734_7e-2, 1.0];
    let size = x.abs().min(9.0);
    let mut power = TERMS.iter().fold(0.0, |sum, term| sum * size + term);
    (0..4).for_each(|_| power *= power);
    if x < 0.0 { 1.0 - 0.5 / power } else { 0.5 / power }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Normal};

    use super::*;

    #[test]
    fn the_tail_is_that_of_the_normal_distribution() {
        for x in (-60..60).map(|step| step as f32 / 10.0) {
            let truth = Normal::standard().sf(x.into());
            assert!((f64::from(normal_tail(x)) - truth).abs() < 2e-6, "{x}");
        }
    }
}
