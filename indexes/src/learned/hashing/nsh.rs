//! Neighbour-sensitive hashing (Park, Cafarella and Mozafari, 2015).
//!
//! A narrow kernel stretches the distances between near rows and flattens those between far ones.
//! So random planes among the features spend their bits on telling near rows apart.

use kithdb_formats::MetricKind;
use rand::Rng;

use super::encoder::{Cut, Encoder};
use super::features::{Kernel, centres, means, signed_sum, squared_distances};
use super::{BITS, Learner, MAX_PIVOTS, method};
use crate::bank::Bank;
use crate::learned::rows::Sample;
use crate::learned::solve::Matrix;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Cancelled, Progress, Shape};

pub(crate) const KIND: Kind = Kind {
    name: "nsh",
    family: "learned",
    about: "Neighbour-sensitive hashing: binary codes that magnify the distances between near rows",
    parameters: &[
        BITS,
        Parameter {
            name: "pivots",
            about: "The k-means centres that the features are measured from",
            default: "4 for each bit",
            values: Values::Whole(2..=MAX_PIVOTS as u32),
        },
        Parameter {
            name: "width",
            about: "The kernel's width, over the mean distance from a pivot to the next",
            default: "1.9, or 6 under dot",
            values: Values::Real(0.1..=100.0),
        },
        SEED,
    ],
    method: |spec| {
        method(spec, Settings { pivots: spec.whole("pivots"), width: spec.value("width") })
    },
};

struct Settings {
    pivots: Option<usize>,
    width: Option<f64>,
}

impl Learner for Settings {
    fn learn(
        &self,
        mut sample: Sample,
        shape: Shape,
        bits: usize,
        progress: &Progress,
    ) -> Result<Encoder, Cancelled> {
        let values = centres(&mut sample, self.pivots.unwrap_or(4 * bits), progress)?;
        let centres = Matrix { values, columns: sample.positions.columns };
        let pivots = Bank::new(&centres.values, centres.columns);
        let width = self.width.unwrap_or(match shape.metric {
            MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => 1.9,
            // Queries lie far from every row, where a narrow kernel has faded to nothing.
            MetricKind::Dot => 6.0,
        });
        let eta = width * mean_gap(&squared_distances(&centres, &pivots, progress)?);
        let kernel = Kernel::new(eta * eta, 0);

        // A last feature of 1 lets a plane miss the origin.
        let squares = squared_distances(&sample.positions, &pivots, progress)?;
        let mut features = Matrix::zeros(0, pivots.len() + 1);
        for row in kernel.apply_to_rows(squares).rows() {
            features.values.extend(row.iter().chain(&[1.0]));
        }
        let planes = draw_planes(&features, bits, &mut sample.rng, progress)?;
        let cuts = planes.rows().map(|plane| Cut::at(-plane[pivots.len()])).collect();
        let normals: Vec<_> = planes.rows().map(|plane| &plane[..pivots.len()]).collect();
        let planes = Bank::new(&normals.concat(), pivots.len());
        Ok(Encoder { pivots, kernel, planes, cuts, layers: 1 })
    }
}

/// The mean distance from a pivot to the nearest that lies elsewhere.
fn mean_gap(squares: &Matrix) -> f64 {
    let gap = |row: &[f32]| row.iter().copied().filter(|&square| square > 0.0).reduce(f32::min);
    let gaps = squares.rows().filter_map(gap).map(|square| f64::from(square).sqrt());
    gaps.sum::<f64>() / squares.len() as f64
}

/// Random planes whose projections have a mean of zero and no correlation with any earlier bit.
fn draw_planes(
    features: &Matrix,
    bits: usize,
    rng: &mut impl Rng,
    progress: &Progress,
) -> Result<Matrix, Cancelled> {
    progress.begin("Learning bits", bits)?;
    let mut planes = Matrix::gaussian(bits, features.columns, rng);
    let (mut avoided, mut next) = (Matrix::zeros(0, features.columns), means(features));
    for plane in planes.rows_mut() {
        // With fewer pivots than bits no direction is left in the end. Then only the mean stays.
        if avoided.len() + 1 == features.columns {
            avoided.values.truncate(features.columns);
        } else if avoided.orthonormalise(&mut next) {
            avoided.values.extend(&next);
        }
        avoided.orthonormalise(plane);
        next = signed_sum(features, plane);
        progress.advance(1)?;
    }
    Ok(planes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::Isa;
    use crate::learned::hashing::sample_for_tests;

    #[test]
    fn the_gap_between_pivots_ignores_copies() {
        let spots = [0.0f32, 0.0, 1.0, 5.0];
        assert_eq!(mean_gap(&Matrix::from_fn(4, 4, |a, b| (spots[a] - spots[b]).powi(2))), 1.75);
    }

    #[test]
    fn each_projection_is_centred_and_uncorrelated_with_the_earlier_bits() {
        let (mut sample, progress) = (sample_for_tests(300), Progress::new());
        let pivots = Bank::new(&centres(&mut sample, 48, &progress).unwrap(), 16);
        let squares = squared_distances(&sample.positions, &pivots, &progress).unwrap();
        let features = Kernel::new(1.5, 0).apply_to_rows(squares);
        let planes = draw_planes(&features, 12, &mut sample.rng, &progress).unwrap();
        let (isa, mut earlier) = (Isa::best(), vec![vec![1.0; features.len()]]);
        for projections in planes.row_products(&features).rows() {
            let most = (isa.dot(projections, projections) * features.len() as f64).sqrt();
            assert!(earlier.iter().all(|signs| isa.dot(signs, projections).abs() < 1e-3 * most));
            earlier.push(projections.iter().map(|y| y.signum()).collect());
        }
    }
}
