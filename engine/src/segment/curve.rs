//! The measured recall of one index over one segment, at fixed efforts.

use std::io;

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use kithdb_indexes::logistic::{exp, ln};

use crate::Result;

const POINTS: SectionId = SectionId::new(b"CURV", 1);
const HUBNESS: SectionId = SectionId::new(b"HUBS", 1);

/// Vectors without hubs measure 1 to 3. From about 5 on, the nearest neighbours are the hardest to find.
const MOST_WITHOUT_HUBS: f32 = 4.0;

/// One measurement.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Point {
    pub k: u32,
    pub effort: u32,
    pub recall: f32,
    pub standard_error: f32,
    /// The mean cost of a search, in nominal nanoseconds.
    pub cost: f32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Curve {
    /// Ascending by k and then by effort.
    pub points: Vec<Point>,
    /// How many neighbours two queries have in common, as a multiple of what chance would give.
    pub hubness: f32,
}

/// See [`Index::crossover`](kithdb_indexes::Index::crossover).
type Crossover = Option<usize>;

/// An effort that reaches some recall, and what it costs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Quote {
    pub effort: f32,
    pub cost: f32,
}

impl Point {
    /// The recall that a plan for `wanted` may count on.
    ///
    /// A little caution makes the wanted recall likely, where it comes cheap. More is taken if the
    /// measurement is so rough that the promised recall, a tolerance below the wanted, is at risk.
    fn assured(&self, wanted: f32) -> f32 {
        let (error, misses) = (self.standard_error, 1.0 - wanted);
        let tolerance = (0.3 * misses).min(0.01);
        self.recall - (2.5 * error).min(0.2 * misses).max(2.0 * error - tolerance)
    }

    fn quote(&self) -> Quote {
        Quote { effort: self.effort as f32, cost: self.cost }
    }
}

impl Curve {
    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(POINTS, cast_slice(&self.points))?;
        sink.section(HUBNESS, bytes_of(&self.hubness))
    }

    pub fn read(file: &PageFile) -> Result<Self> {
        let section = file.list::<Point>(POINTS)?;
        let points = section.all()?;
        let plausible = |point: &Point| {
            (1..=point.effort).contains(&point.k)
                && [point.recall, point.standard_error].iter().all(|x| (0.0..=1.0).contains(x))
                && (0.0..=f32::MAX).contains(&point.cost)
        };
        let ascending = points.is_sorted_by(|a, b| (a.k, a.effort) < (b.k, b.effort));
        if !ascending || !points.iter().all(plausible) {
            return Err(section.corrupt(0, "a measurement is out of range or out of order").into());
        }
        let hubness = file.value(HUBNESS)?;
        if !(0.0..=f32::MAX).contains(&hubness) {
            return Err(file.corrupt(HUBNESS, "the hubness is out of range").into());
        }
        Ok(Self { points: points.to_vec(), hubness })
    }

    /// Whether a few rows are among the neighbours of many queries.
    pub fn has_hubs(&self) -> bool {
        self.hubness > MOST_WITHOUT_HUBS
    }

    pub fn has_measured(&self, k: usize) -> bool {
        self.points.iter().any(|point| point.k as usize == k)
    }

    /// A [`Self::quote`] when only a `share` of the rows is eligible, and effort counts only those.
    ///
    /// If they are spread evenly, the k nearest are among the k / share nearest of all rows, and
    /// that is the search to price. If they crowd around the query, it is the plain one.
    pub fn quote_among(
        &self,
        k: usize,
        share: f32,
        recall: f32,
        crossover: Crossover,
    ) -> Option<Quote> {
        let plain = self.quote(k, recall, crossover)?;
        if share == 1.0 {
            return Some(plain);
        }
        let wide = self.quote((k as f32 / share).round() as usize, recall, crossover)?;
        let effort = plain.effort.max(wide.effort * share);
        Some(Quote { effort, cost: wide.cost * effort / (wide.effort * share) })
    }

    /// The least effort that is known to reach `recall` for `k` neighbours.
    pub fn quote(&self, k: usize, recall: f32, crossover: Crossover) -> Option<Quote> {
        let mut below: Option<&[Point]> = None;
        for points in self.points.chunk_by(|a, b| a.k == b.k) {
            let measured = points[0].k as usize;
            if measured < k {
                below = Some(points);
                continue;
            }
            let upper = least_effort(points, recall, crossover)?;
            let lower = below.filter(|_| measured > k).and_then(|below| {
                Some((below[0].k as f32, least_effort(below, recall, crossover)?))
            });
            let Some((lower_k, lower)) = lower else { return Some(upper) };
            // Effort that outgrows k hides a step, as where k passes the size of a cluster.
            if upper.effort / measured as f32 > 1.5 * lower.effort / lower_k {
                return Some(upper);
            }
            let share = (k as f32 - lower_k) / (measured as f32 - lower_k);
            // Effort grows a little more slowly than k, so the curve bulges above the line.
            return Some(blend(lower, upper, exp(0.9 * ln(share.into())) as f32, crossover));
        }
        // Beyond the largest k measured, effort grows in proportion.
        let points = below?;
        let (quote, factor) =
            (least_effort(points, recall, crossover)?, k as f32 / points[0].k as f32);
        Some(Quote { effort: quote.effort * factor, cost: quote.cost * factor })
    }
}

/// Short of a crossover, recall is concave in effort, so the line between two measurements lies below
/// the curve.
fn least_effort(points: &[Point], recall: f32, crossover: Crossover) -> Option<Quote> {
    let at = points.iter().position(|point| point.assured(recall) >= recall)?;
    let enough = &points[at];
    let Some(short) = points[..at].last() else { return Some(enough.quote()) };
    let share = (recall - short.assured(recall)) / (enough.assured(recall) - short.assured(recall));
    Some(blend(short.quote(), enough.quote(), share, crossover))
}

fn blend(from: Quote, to: Quote, share: f32, crossover: Crossover) -> Quote {
    let is_beyond =
        |quote: Quote| crossover.is_some_and(|crossover| quote.effort >= crossover as f32);
    if is_beyond(from) != is_beyond(to) {
        return if is_beyond(to) { to } else { from };
    }
    let between = |from: f32, to: f32| from + (to - from) * share;
    Quote { effort: between(from.effort, to.effort), cost: between(from.cost, to.cost) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve() -> Curve {
        let point = |k, effort, recall| Point {
            k,
            effort,
            recall,
            standard_error: 0.004,
            cost: effort as f32,
        };
        let points =
            [(1, 4, 0.91), (1, 16, 0.99), (100, 100, 0.91), (100, 200, 0.97), (300, 3000, 0.97)];
        let points = points.map(|(k, effort, recall)| point(k, effort, recall)).into();
        Curve { points, hubness: 1.0 }
    }

    fn effort(k: usize, recall: f32) -> Option<u32> {
        curve().quote(k, recall, None).map(|quote| quote.effort.round() as u32)
    }

    #[test]
    fn a_quote_allows_for_the_error_of_the_measurement() {
        assert_eq!(effort(1, 0.5), Some(4));
        assert_eq!(effort(1, 0.94), Some(10));
        assert_eq!(effort(1, 0.989), None);
    }

    #[test]
    fn other_k_are_interpolated_or_scaled() {
        assert_eq!(effort(10, 0.89), Some(15));
        assert_eq!(effort(101, 0.89), Some(3000), "there is a step somewhere");
        assert_eq!(effort(600, 0.89), Some(6000));
        assert_eq!(effort(10, 0.97), None);
        assert_eq!(Curve::default().quote(1, 0.1, None), None);
    }

    #[test]
    fn nothing_is_interpolated_across_a_crossover() {
        let effort = |k, recall, crossover| {
            curve().quote(k, recall, Some(crossover)).unwrap().effort.round()
        };
        assert_eq!(
            [4, 5, 16, 17].map(|crossover| effort(1, 0.94, crossover)),
            [10.0, 16.0, 16.0, 10.0]
        );
        assert_eq!([64, 101].map(|crossover| effort(10, 0.89, crossover)), [100.0, 15.0]);
    }

    #[test]
    fn a_narrow_filter_is_priced_as_a_deep_search() {
        assert_eq!(
            curve().quote_among(1, 0.01, 0.89, None),
            Some(Quote { effort: 4.0, cost: 400.0 })
        );
    }
}
