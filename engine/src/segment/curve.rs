//! The measured recall of one index over one segment, and the plan that follows from it.

use std::io;

use bytemuck::{Pod, Zeroable, cast_slice};
use kithdb_formats::page::{PageFile, SectionId, SectionSink};

use crate::Result;

const POINTS: SectionId = SectionId::new(b"CURV", 1);

/// A plan counts on the measured recall less this many standard errors.
const CAUTION: f32 = 2.5;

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

/// Measurements, ascending by k and then by effort.
#[derive(Clone, Debug, Default)]
pub(crate) struct Curve(pub Vec<Point>);

/// An effort that reaches some recall, and what it costs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Quote {
    pub effort: f32,
    pub cost: f32,
}

impl Point {
    fn assured(&self) -> f32 {
        self.recall - CAUTION * self.standard_error
    }

    fn quote(&self) -> Quote {
        Quote { effort: self.effort as f32, cost: self.cost }
    }
}

impl Curve {
    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(POINTS, cast_slice(&self.0))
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
        Ok(Self(points.to_vec()))
    }

    /// The least effort that is known to reach `recall` for `k` neighbours.
    pub fn quote(&self, k: usize, recall: f32) -> Option<Quote> {
        let mut below: Option<&[Point]> = None;
        for points in self.0.chunk_by(|a, b| a.k == b.k) {
            let measured = points[0].k as usize;
            if measured < k {
                below = Some(points);
                continue;
            }
            let upper = least_effort(points, recall)?;
            let lower = below
                .filter(|_| measured > k)
                .and_then(|below| Some((below[0].k as f32, least_effort(below, recall)?)));
            let Some((lower_k, lower)) = lower else { return Some(upper) };
            // Effort grows ever more slowly with k, so this blend errs on the high side.
            let share = (k as f32 / lower_k).ln() / (measured as f32 / lower_k).ln();
            return Some(blend(lower, upper, share));
        }
        // Beyond the largest k measured, growing in proportion errs on the high side too.
        let points = below?;
        let (quote, factor) = (least_effort(points, recall)?, k as f32 / points[0].k as f32);
        Some(Quote { effort: quote.effort * factor, cost: quote.cost * factor })
    }
}

/// Recall is concave in effort, so the line between two measurements lies below the curve.
fn least_effort(points: &[Point], recall: f32) -> Option<Quote> {
    let at = points.iter().position(|point| point.assured() >= recall)?;
    let enough = &points[at];
    let Some(short) = points[..at].last() else { return Some(enough.quote()) };
    let share = (recall - short.assured()) / (enough.assured() - short.assured());
    Some(blend(short.quote(), enough.quote(), share))
}

fn blend(from: Quote, to: Quote, share: f32) -> Quote {
    let between = |from: f32, to: f32| from + (to - from) * share;
    Quote { effort: between(from.effort, to.effort), cost: between(from.cost, to.cost) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn effort(k: usize, recall: f32) -> Option<u32> {
        let point =
            |k, effort, recall| Point { k, effort, recall, standard_error: 0.004, cost: 1.0 };
        let curve = Curve(vec![
            point(1, 4, 0.91),
            point(1, 16, 0.99),
            point(100, 100, 0.91),
            point(100, 200, 0.97),
        ]);
        curve.quote(k, recall).map(|quote| quote.effort.round() as u32)
    }

    #[test]
    fn a_quote_allows_for_the_error_of_the_measurement() {
        assert_eq!(effort(1, 0.5), Some(4));
        assert_eq!(effort(1, 0.94), Some(10));
        assert_eq!(effort(1, 0.985), None);
    }

    #[test]
    fn other_k_are_interpolated_or_scaled() {
        assert_eq!(effort(10, 0.9), Some(52));
        assert_eq!(effort(300, 0.93), Some(450));
        assert_eq!(effort(10, 0.97), None);
        assert_eq!(Curve::default().quote(1, 0.1), None);
    }
}
