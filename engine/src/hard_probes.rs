//! Made-up queries that are harder than stored rows, in the ways that real queries are.
//!
//! A stored row has near neighbours that are near each other. A question, a search term or a user's
//! averaged history lies between the rows, where many are about equally far.

use kithdb_formats::{MetricKind, Schema};
use kithdb_indexes::kernels::Isa;
use kithdb_indexes::to_point;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Result, validate};

/// The centre is the mean of so many rows, which is good to a sixteenth of their spread.
const CENTRE_ROWS: usize = 256;

/// A way of making a query from random rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Family {
    /// The mean of two rows, or of four: neighbours in several places.
    MeanOfTwo,
    MeanOfFour,
    /// The direction from the centre of three rows together, or of sixteen, as far out as a row.
    BlendOfThree,
    BlendOfSixteen,
    /// A row under three times as much noise: one weak match.
    NoisyRow,
    /// A random direction: no match at all.
    Noise,
}

impl Family {
    pub const ALL: [Self; 6] = [
        Self::MeanOfTwo,
        Self::MeanOfFour,
        Self::BlendOfThree,
        Self::BlendOfSixteen,
        Self::NoisyRow,
        Self::Noise,
    ];

    /// The order in which they are made. A search for noise is dear, and its recall varies little.
    fn turns() -> impl Iterator<Item = Self> + Clone {
        Self::ALL.into_iter().chain(Self::ALL.into_iter().take(4))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::MeanOfTwo => "mean of 2 rows",
            Self::MeanOfFour => "mean of 4 rows",
            Self::BlendOfThree => "blend of 3 rows",
            Self::BlendOfSixteen => "blend of 16 rows",
            Self::NoisyRow => "noisy row",
            Self::Noise => "noise",
        }
    }
}

/// Replaces a vector with that of a random row.
type Draw<'a> = &'a dyn Fn(&mut ChaCha8Rng, &mut Vec<f32>) -> Result<()>;

/// About `count` valid queries, of each family in turn.
pub(crate) fn make(
    schema: &Schema,
    count: usize,
    seed: u64,
    draw: Draw<'_>,
) -> Result<Vec<(Family, Vec<f32>)>> {
    let mut maker = ProbeMaker::new(schema, seed, draw)?;
    let mut probes = Vec::with_capacity(count);
    for (at, family) in Family::turns().cycle().take(count).enumerate() {
        let mut probe = maker.offset(family)?;
        // The mean of the rows favours the long ones, which are easy to find. Not every query has it.
        let has_centre = match maker.metric {
            MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => true,
            MetricKind::Dot => (at / Family::turns().count()).is_multiple_of(2),
        };
        if has_centre {
            add(&mut probe, 1.0, &maker.centre);
        }
        probe.iter_mut().zip(&maker.units).for_each(|(x, unit)| *x *= unit);
        if let MetricKind::Hamming = maker.metric {
            // The nearest bits. An even split, as in the mean of two rows, goes either way.
            probe.iter_mut().for_each(|x| *x = f32::from(*x > maker.rng.random_range(0.49..0.51)));
        }
        probes.extend(validate::vector(schema, &probe).is_ok().then_some((family, probe)));
    }
    Ok(probes)
}

struct ProbeMaker<'a> {
    metric: MetricKind,
    draw: Draw<'a>,
    rng: ChaCha8Rng,
    /// Probes are made in these [`units`], one for each column.
    units: Vec<f32>,
    centre: Vec<f32>,
    row: Vec<f32>,
}

impl<'a> ProbeMaker<'a> {
    fn new(schema: &Schema, seed: u64, draw: Draw<'a>) -> Result<Self> {
        let (metric, mut rng) = (schema.metric.kind(), ChaCha8Rng::seed_from_u64(seed));
        let (mut centre, mut row) = (vec![0.0; schema.dim], Vec::new());
        let mut moments = vec![(0.0, 0.0); schema.dim];
        for _ in 0..CENTRE_ROWS {
            draw(&mut rng, &mut row)?;
            to_point(metric, &mut row);
            add(&mut centre, 1.0 / CENTRE_ROWS as f32, &row);
            for ((sum, squares), x) in moments.iter_mut().zip(row.iter().map(|&x| f64::from(x))) {
                (*sum, *squares) = (*sum + x, *squares + x * x);
            }
        }
        let width = |&(sum, squares): &(f64, f64)| {
            (squares - sum * sum / CENTRE_ROWS as f64).max(0.0).sqrt()
        };
        let units = match metric {
            MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => {
                units(moments.iter().map(width).collect())
            }
            // A query's own columns weigh those of the rows, and need not resemble them.
            MetricKind::Dot => vec![1.0; schema.dim],
        };
        centre.iter_mut().zip(&units).for_each(|(x, unit)| *x /= unit);
        Ok(Self { metric, draw, rng, units, centre, row })
    }

    /// A probe's offset from the centre.
    fn offset(&mut self, family: Family) -> Result<Vec<f32>> {
        let mut direction = match family {
            Family::MeanOfTwo => return self.mean(2),
            Family::MeanOfFour => return self.mean(4),
            Family::BlendOfThree => self.mean(3)?,
            Family::BlendOfSixteen => self.mean(16)?,
            Family::NoisyRow => {
                let (mut row, mut noise) = (self.mean(1)?, self.noise());
                stretch(&mut noise, length(&row));
                add(&mut row, 3.0, &noise);
                row
            }
            Family::Noise => self.noise(),
        };
        stretch(&mut direction, length(&self.mean(1)?));
        Ok(direction)
    }

    /// The mean offset from the centre of so many random `rows`.
    fn mean(&mut self, rows: usize) -> Result<Vec<f32>> {
        let mut mean: Vec<f32> = self.centre.iter().map(|x| -x).collect();
        for _ in 0..rows {
            (self.draw)(&mut self.rng, &mut self.row)?;
            to_point(self.metric, &mut self.row);
            self.row.iter_mut().zip(&self.units).for_each(|(x, unit)| *x /= unit);
            add(&mut mean, 1.0 / rows as f32, &self.row);
        }
        Ok(mean)
    }

    /// Uniform, since drawing from a normal distribution calls on the platform's logarithm.
    fn noise(&mut self) -> Vec<f32> {
        (0..self.centre.len()).map(|_| self.rng.random::<f32>() - 0.5).collect()
    }
}

/// 1 for each column, but more for the few that are far wider than the rest.
///
/// Such a column is most of a row's length. Spread over all columns, that length would put a probe
/// where no query is, and every search would pay for it.
fn units(widths: Vec<f64>) -> Vec<f32> {
    /// As many as a graph keeps beside its codes. The next widest counts as ordinary.
    const MOST_WIDE_COLUMNS: usize = 16;
    /// In these units, no column is more than so many times as wide as an ordinary one.
    const WIDEST: f64 = 5.0;
    let mut ranked = widths.clone();
    ranked.sort_unstable_by(|a, b| b.total_cmp(a));
    let widest = WIDEST * ranked[MOST_WIDE_COLUMNS.min(ranked.len() / 2)];
    let unit = |width: &f64| Some((width / widest) as f32).filter(|it| it.is_finite() && *it > 1.0);
    widths.iter().map(|width| unit(width).unwrap_or(1.0)).collect()
}

fn add(sum: &mut [f32], factor: f32, other: &[f32]) {
    sum.iter_mut().zip(other).for_each(|(sum, x)| *sum += factor * x);
}

fn length(vector: &[f32]) -> f64 {
    Isa::best().dot(vector, vector).sqrt()
}

/// Gives `vector` the length `wanted`, unless it has none.
fn stretch(vector: &mut [f32], wanted: f64) {
    let factor = wanted / length(vector).max(f64::from(f32::MIN_POSITIVE));
    vector.iter_mut().for_each(|x| *x = (f64::from(*x) * factor) as f32);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Metric;

    #[test]
    fn a_wide_column_does_not_push_the_probes_out_along_the_others() {
        // The farthest that any probe lies from the centre in the ordinary columns.
        let reach = |factor: f32, others: f32| {
            let draw = |rng: &mut ChaCha8Rng, row: &mut Vec<f32>| {
                *row = (0..64).map(|_| others * (rng.random::<f32>() - 0.5)).collect();
                row[0] = factor * (rng.random::<f32>() - 0.5);
                Ok(())
            };
            let probes = make(&Schema::new(64, Metric::L2), 100, 1, &draw).unwrap();
            assert_eq!(probes.len(), 100);
            probes.iter().map(|(_, probe)| length(&probe[1..])).fold(0.0, f64::max)
        };
        let (plain, beside_wide) = (reach(1.0, 1.0), reach(255.0, 1.0));
        assert!(beside_wide < 2.0 * plain, "{beside_wide} beside {plain}");
        assert!(reach(1.0, 0.0).is_finite(), "constant columns give no unit");
    }
}
