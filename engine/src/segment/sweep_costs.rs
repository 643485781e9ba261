//! What a sweep of one segment costs. Its recall needs no measuring, since it sees to that itself.

use std::io;

use bytemuck::{Pod, Zeroable, cast_slice};
use kithdb_formats::RowSet;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use kithdb_indexes::codes::{Sieve, Sweep, Sweeper};
use kithdb_indexes::logistic::{exp, ln};
use kithdb_indexes::{Eligible, Index};
use rayon::prelude::*;

use super::trials::{DEPTHS, FEWEST_TRIALS, Trial};
use super::{Body, Curve};
use crate::{Progress, Result};

const MEASUREMENTS: SectionId = SectionId::new(b"SWEP", 1);

/// The misses that are measured at. The cost is about a power of the miss.
const MISSES: [f64; 2] = [0.1, 0.005];
/// Lower efforts always walk, so that the knob has a range in which it does what it says.
const LEAST_CROSSOVER: f32 = 64.0;

/// Ascending by k. There are none if the segment cannot be swept.
#[derive(Clone, Debug, Default)]
pub(crate) struct SweepCosts(Vec<Measurement>);

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct Measurement {
    k: u32,
    /// The mean for each of [`MISSES`], in nominal nanoseconds.
    costs: [f32; 2],
    /// The effort from which a sweep takes the place of the index, or 0 if it never does.
    crossover: f32,
    /// What the sweep may miss at that effort.
    miss: f32,
}

/// The share of the neighbours that a sweep may miss, if it is to reach `recall`. A sweep errs on the
/// safe side, and in fact misses about half of that.
pub(crate) fn allowed_miss(recall: f64) -> f64 {
    0.9 * (1.0 - recall)
}

/// What it costs to give up on a walk, if a sweep for a stored row costs `usual`. The queries that
/// give up have no neighbours that stand out, and so need more planes.
pub(crate) fn cost_after_a_walk(usual: f32, scan_cost: f32) -> f32 {
    (1.6 * usual).min(scan_cost)
}

/// What an index has to beat, and what its searches give up for.
#[derive(Clone, Copy)]
pub(crate) struct Baseline<'a> {
    sweep_costs: &'a SweepCosts,
    /// Whether the index has to beat a sweep.
    races_sweep: bool,
    scan_cost: f32,
}

impl<'a> Baseline<'a> {
    /// Only `graph` is set against a sweep. Whoever names another kind wants it used, as long as it
    /// beats an exact scan and is not [far behind](Self::ceiling) a sweep.
    pub fn of(index: &dyn Index, sweep_costs: &'a SweepCosts, scan_cost: u64) -> Self {
        Self { sweep_costs, races_sweep: index.resumable().is_some(), scan_cost: scan_cost as f32 }
    }

    /// What it costs a query that gives up to reach `recall` for `k` rows, and the recall that this gives.
    pub fn offer(&self, k: usize, recall: f64) -> (f32, f32) {
        let miss = allowed_miss(recall);
        match self.sweep_costs.cost(k, 1.0, miss).filter(|_| self.races_sweep) {
            Some(cost) if cost < self.scan_cost => {
                (cost_after_a_walk(cost, self.scan_cost), 1.0 - miss as f32)
            }
            _ => (self.scan_cost, 1.0),
        }
    }

    /// No plan would let a search for `k` rows cost more than this.
    pub fn ceiling(&self, k: usize) -> f32 {
        /// To measure searches that are dearer than this, and than a sweep, would take most of an import.
        const SLOW: f32 = 200_000.0;
        let ceiling =
            (2.0 * Self { races_sweep: true, ..*self }.offer(k, 0.995).0).min(self.scan_cost);
        if self.races_sweep { ceiling } else { ceiling.max(SLOW).min(self.scan_cost) }
    }
}

impl SweepCosts {
    pub(super) fn measure(body: &Body, trials: &[Trial], progress: &Progress) -> Result<Self> {
        let (codes, mut measurements) = (&body.codes, Vec::new());
        if !codes.can_be_swept() || trials.len() < FEWEST_TRIALS {
            return Ok(Self::default());
        }
        let (trials, budget) = (&trials[..FEWEST_TRIALS], codes.scan_cost(None));
        for (k, _) in DEPTHS.into_iter().filter(|&(k, _)| k < body.records.rows() as usize) {
            let mean_cost = |miss| -> Result<f32> {
                let memory = <(Sweeper, Sieve)>::default;
                let costs = trials.par_iter().map_init(memory, |(sweeper, sieve), trial| {
                    progress.advance(0)?;
                    let query = trial.query(body, k);
                    let (query, eligible) = (
                        query.point(),
                        Eligible { excluded: RowSet::empty(), masked: &trial.masked },
                    );
                    sieve.start(codes, query, k, f64::INFINITY)?;
                    let swept = sweeper
                        .sweep(Sweep { codes, query, eligible, known: &[], miss, budget }, sieve)?;
                    Ok(swept.cost + if swept.is_complete { 0 } else { budget })
                });
                Ok(costs.sum::<Result<u64>>()? as f32 / trials.len() as f32)
            };
            let (least, most) = (mean_cost(MISSES[0])?, mean_cost(MISSES[1])?);
            measurements.push(Measurement {
                k: k as u32,
                costs: [least, most.max(least)],
                crossover: 0.0,
                miss: 0.0,
            });
            if least >= budget as f32 {
                break;
            }
        }
        Ok(Self(measurements))
    }

    /// Finds the efforts from which a sweep is cheaper than a search that has this `curve`, and
    /// misses no more. They serve searches at a fixed effort.
    pub(super) fn find_crossovers(&mut self, curve: &Curve, scan_cost: u64) {
        for at in &mut self.0 {
            let points = curve.points.iter().filter(|point| point.k == at.k);
            let offers = points.map(|point| {
                let miss = f64::from(1.0 - point.recall).clamp(0.002, MISSES[0]);
                (point, miss, at.cost(miss))
            });
            let dearer = offers.clone().find(|(point, _, cost)| point.cost >= *cost);
            let Some((point, miss, cost)) = dearer.or(offers.clone().next_back()) else { continue };
            if cost < scan_cost as f32 {
                let even = point.effort as f32 * cost / point.cost.max(1.0);
                (at.crossover, at.miss) = (even.max(LEAST_CROSSOVER).max(at.k as f32), miss as f32);
            }
        }
    }

    /// Has a sweep serve every effort, and miss at the least about what a good graph would.
    pub(super) fn cross_over_at_once(&mut self) {
        self.0.iter_mut().for_each(|at| (at.crossover, at.miss) = (at.k as f32, MISSES[0] as f32));
    }

    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(MEASUREMENTS, cast_slice(&self.0))
    }

    pub fn read(file: &PageFile) -> Result<Self> {
        if !file.has(MEASUREMENTS) {
            return Ok(Self::default());
        }
        let section = file.list::<Measurement>(MEASUREMENTS)?;
        let measurements = section.all()?;
        let is_sound = |it: &Measurement| {
            it.k > 0
                && it.costs.iter().all(|cost| (1.0..=f32::MAX).contains(cost))
                && (0.0..=f32::MAX).contains(&it.crossover)
                && (0.0..=1.0).contains(&it.miss)
        };
        if !measurements.is_sorted_by(|a, b| a.k < b.k) || !measurements.iter().all(is_sound) {
            return Err(section
                .corrupt(0, "a sweep's cost is out of range or out of order")
                .into());
        }
        Ok(Self(measurements.to_vec()))
    }

    /// The likely cost of a sweep for `k` of a `share` of the rows.
    pub fn cost(&self, k: usize, share: f32, miss: f64) -> Option<f32> {
        let plain = self.at(k as f32, |it| it.cost(miss))?;
        if share == 1.0 {
            return Some(plain);
        }
        // It looks as far as a sweep for k / share rows does, but sifts only the eligible ones.
        Some((plain * self.at(k as f32 / share, |it| it.cost(miss))?).sqrt())
    }

    /// What a sweep may miss that stands in for a search with `effort`, if one does.
    pub fn miss_for(&self, k: usize, share: f32, effort: usize) -> Option<f64> {
        let nearest = self.0.iter().find(|it| it.k as usize >= k).or(self.0.last())?;
        let crossover =
            self.at(k as f32, |it| it.crossover).filter(|_| nearest.crossover > 0.0)? * share;
        let ratio = f64::from(crossover) / effort as f64;
        (ratio <= 1.0).then(|| f64::from(nearest.miss) * ratio * ratio)
    }

    /// A `figure` on the line between the measurements around `k`, or in proportion beyond them.
    fn at(&self, k: f32, figure: impl Fn(&Measurement) -> f32) -> Option<f32> {
        let (below, above) = self.0.split_at(self.0.partition_point(|it| (it.k as f32) < k));
        Some(match (below.last(), above.first()) {
            (Some(low), Some(high)) if high.k as f32 > k => {
                let (from, share) = (figure(low), (k - low.k as f32) / (high.k - low.k) as f32);
                from + (figure(high) - from) * share
            }
            (_, Some(high)) => figure(high),
            (low, None) => figure(low?) * k / low?.k as f32,
        })
    }
}

impl Measurement {
    fn cost(&self, miss: f64) -> f32 {
        let [least, most] = self.costs.map(f64::from);
        let way = ln(miss.min(MISSES[0]) / MISSES[0]) / ln(MISSES[1] / MISSES[0]);
        (least * exp(way * ln(most / least))) as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TWO: [Measurement; 2] = [
        Measurement { k: 10, costs: [100.0, 400.0], crossover: 80.0, miss: 0.02 },
        Measurement { k: 30, costs: [200.0, 600.0], crossover: 160.0, miss: 0.02 },
    ];

    #[test]
    fn no_stored_word_is_trusted() {
        let read = |bytes: &[u8]| {
            SweepCosts::read(
                &PageFile::in_memory(|sink| sink.section(MEASUREMENTS, bytes)).unwrap(),
            )
        };
        assert!(read(cast_slice(&TWO)).is_ok() && read(cast_slice(&[TWO[1], TWO[0]])).is_err());
        for at in 0..5 {
            let mut words: Vec<u32> = cast_slice(&TWO).to_vec();
            words[at] = f32::NAN.to_bits();
            assert!(read(cast_slice(&words)).is_err(), "word {at}");
        }
    }

    #[test]
    fn costs_and_crossovers_are_interpolated() {
        let costs = SweepCosts(TWO.to_vec());
        let cost = |k, miss| costs.cost(k, 1.0, miss).unwrap().round();
        assert_eq!(
            [cost(1, 0.5), cost(10, 0.005), cost(20, 0.1), cost(60, 0.1)],
            [100.0, 400.0, 150.0, 400.0]
        );
        let misses =
            [79, 80, 160].map(|effort| costs.miss_for(10, 1.0, effort).map(|it| it as f32));
        assert_eq!(misses, [None, Some(0.02), Some(0.005)]);
    }
}
