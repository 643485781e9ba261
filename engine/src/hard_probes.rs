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
    let (rng, centre) = (ChaCha8Rng::seed_from_u64(seed), vec![0.0; schema.dim]);
    let mut maker = Maker { metric: schema.metric.kind(), draw, rng, centre, row: Vec::new() };
    maker.centre = maker.mean(CENTRE_ROWS)?;
    let mut probes = Vec::with_capacity(count);
    for (at, family) in Family::turns().cycle().take(count).enumerate() {
        let mut probe = maker.offset(family)?;
        // The mean of the rows favours the long ones, which are easy to find. Not every query has it.
        let has_centre = match maker.metric {
            MetricKind::L2 | MetricKind::Cosine => true,
            MetricKind::Dot => (at / Family::turns().count()).is_multiple_of(2),
        };
        if has_centre {
            add(&mut probe, 1.0, &maker.centre);
        }
        probes.extend(validate::vector(schema, &probe).is_ok().then_some((family, probe)));
    }
    Ok(probes)
}

struct Maker<'a> {
    metric: MetricKind,
    draw: Draw<'a>,
    rng: ChaCha8Rng,
    centre: Vec<f32>,
    row: Vec<f32>,
}

impl Maker<'_> {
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
            add(&mut mean, 1.0 / rows as f32, &self.row);
        }
        Ok(mean)
    }

    /// Uniform, since drawing from a normal distribution calls on the platform's logarithm.
    fn noise(&mut self) -> Vec<f32> {
        (0..self.centre.len()).map(|_| self.rng.random::<f32>() - 0.5).collect()
    }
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
