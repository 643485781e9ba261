//! Anchor graph hashing (Liu, Wang, Kumar and Chang, 2011).
//!
//! Two rows are neighbours as far as they share their nearest anchors. The smoothest functions on
//! that graph follow from a small eigenproblem over the anchors, and the bits are their signs.

use super::encoder::{Cut, Encoder};
use super::features::{Kernel, centres, keep_nearest, squared_distances};
use super::{BITS, Learner, MAX_PIVOTS, method};
use crate::bank::{Bank, unrank};
use crate::learned::rows::Sample;
use crate::learned::solve::Matrix;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Cancelled, Progress, Shape};

pub(crate) const KIND: Kind = Kind {
    name: "agh",
    family: "learned",
    about: "Anchor graph hashing: binary codes from the eigenvectors of a neighbour graph",
    parameters: &[
        BITS,
        Parameter {
            name: "layers",
            about: "The bits that each eigenvector gives",
            default: "1 if there are 4 anchors for each bit, or else 2",
            values: Values::Whole(1..=2),
        },
        Parameter {
            name: "anchors",
            about: "The k-means centres that the graph runs through",
            default: "a sixteenth of the rows, from 64 to 1,024",
            values: Values::Whole(2..=MAX_PIVOTS as u32),
        },
        Parameter {
            name: "nearest",
            about: "The anchors that each row is tied to",
            default: "an eighth of the anchors, from 2 to 48",
            values: Values::Whole(2..=128),
        },
        SEED,
    ],
    method: |spec| {
        let settings = Settings {
            layers: spec.whole("layers"),
            anchors: spec.whole("anchors"),
            nearest: spec.whole("nearest"),
        };
        method(spec, settings)
    },
};

struct Settings {
    layers: Option<usize>,
    anchors: Option<usize>,
    nearest: Option<usize>,
}

impl Learner for Settings {
    fn learn(
        &self,
        mut sample: Sample,
        shape: Shape,
        bits: usize,
        progress: &Progress,
    ) -> Result<Encoder, Cancelled> {
        let anchors = self.anchors.unwrap_or((shape.rows as usize / 16).clamp(64, 1024));
        let pivots = Bank::new(&centres(&mut sample, anchors, progress)?, sample.positions.columns);
        let squares = squared_distances(&sample.positions, &pivots, progress)?;
        let nearest = self.nearest.unwrap_or((pivots.len() / 8).clamp(2, 48)).min(pivots.len());
        let mut ranks = Vec::new();
        let reaches = squares.rows().map(|squares| {
            keep_nearest(squares, nearest, &mut ranks);
            f64::from(unrank(ranks[nearest - 1]).0).sqrt()
        });
        let sigma = reaches.sum::<f64>() / squares.len() as f64;
        let kernel = Kernel::new(sigma * sigma, nearest);

        let graph = AnchorGraph::new(&kernel.apply_to_rows(squares));
        progress.begin("Learning bits", 0)?;
        // Only the smoothest quarter of the eigenvectors are worth more than a second layer.
        let layers = self.layers.unwrap_or(if pivots.len() >= 4 * bits { 1 } else { 2 });
        let planes = graph.smoothest(bits / layers);
        let cut = |plane| if layers == 2 { graph.second_layer(plane) } else { Cut::at(0.0) };
        let cuts = planes.rows().map(cut).collect();
        let planes = Bank::new(&planes.values, planes.columns);
        Ok(Encoder { pivots, kernel, planes, cuts, layers })
    }
}

/// The graph whose adjacency is `Z L^-1 Z^T`.
struct AnchorGraph {
    /// The rows of Z: for each row of the sample, its anchors with their weights.
    ties: Vec<Vec<(usize, f64)>>,
    /// The diagonal of `L^-1`: one over each anchor's total weight, or zero if it has none.
    inverse_loads: Vec<f64>,
}

impl AnchorGraph {
    fn new(features: &Matrix) -> Self {
        let ties_of = |row: &[f32]| {
            row.iter().map(|&z| f64::from(z)).enumerate().filter(|&(_, z)| z > 0.0).collect()
        };
        let ties: Vec<Vec<_>> = features.rows().map(ties_of).collect();
        let mut loads = vec![0.0; features.columns];
        ties.iter().flatten().for_each(|&(anchor, z)| loads[anchor] += z);
        let inverse = |load: f64| if load > 1e-6 { load.recip() } else { 0.0 };
        Self { ties, inverse_loads: loads.into_iter().map(inverse).collect() }
    }

    /// The planes on which the rows project to the graph's smoothest `count` eigenvectors, or to as
    /// many as it has. If it has none, there is one plane of zeros.
    fn smoothest(&self, count: usize) -> Matrix {
        /// Above this lie the constant vector, and those that only tell the components apart.
        const USEFUL: std::ops::Range<f32> = 1e-4..0.999;
        let scales: Vec<f64> = self.inverse_loads.iter().map(|inverse| inverse.sqrt()).collect();
        let anchors = scales.len();
        let mut reduced = Matrix::zeros(anchors, anchors);
        for ties in &self.ties {
            for &(a, z) in ties {
                for &(b, other) in ties {
                    reduced.values[a * anchors + b] += (z * scales[a] * other * scales[b]) as f32;
                }
            }
        }
        let (values, vectors) = reduced.eigen();
        let useful = values.iter().zip(vectors.rows()).filter(|(value, _)| USEFUL.contains(value));
        let mut planes = Matrix::zeros(0, anchors);
        for (&value, vector) in useful.take(count) {
            let gain = (self.ties.len() as f64 / f64::from(value)).sqrt();
            planes.values.extend(vector.iter().zip(&scales).map(|(v, s)| v * (gain * s) as f32));
        }
        if planes.values.is_empty() { Matrix::zeros(1, anchors) } else { planes }
    }

    /// Cuts each side of `plane` again, so that the rows near the first cut, which it may have
    /// parted from their neighbours, share their second bit. It is the smoothest balanced cut.
    fn second_layer(&self, plane: &[f32]) -> Cut {
        // For each anchor: its weight among the positive rows, and among all rows by their |y|.
        let mut loads = vec![(0.0, 0.0); plane.len()];
        let (mut positive, mut sum) = (0.0, 0.0);
        for ties in &self.ties {
            let y = project(ties, plane);
            let side = f64::from(y > 0.0);
            (positive, sum) = (positive + side, sum + side * y);
            for &(anchor, z) in ties {
                loads[anchor].0 += side * z;
                loads[anchor].1 += y.abs() * z;
            }
        }
        let (mut above, mut below) = (sum, positive);
        for ((u, v), inverse) in loads.into_iter().zip(&self.inverse_loads) {
            (above, below) = (above - u * v * inverse, below - u * u * inverse);
        }
        // If no edge crosses the first cut, every shift of the second is as smooth.
        let shift = if below > 1e-6 { above / below } else { 0.0 };
        let rows = self.ties.len() as f64;
        Cut {
            middle: 0.0,
            upper: ((2.0 * sum + (rows - positive) * shift) / rows) as f32,
            lower: ((positive * shift - 2.0 * sum) / rows) as f32,
        }
    }
}

fn project(ties: &[(usize, f64)], plane: &[f32]) -> f64 {
    ties.iter().map(|&(anchor, z)| z * f64::from(plane[anchor])).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learned::hashing::sample_for_tests;

    fn graph() -> AnchorGraph {
        let (mut sample, progress) = (sample_for_tests(400), Progress::new());
        let pivots = Bank::new(&centres(&mut sample, 30, &progress).unwrap(), 16);
        let squares = squared_distances(&sample.positions, &pivots, &progress).unwrap();
        AnchorGraph::new(&Kernel::new(1.0, 3).apply_to_rows(squares))
    }

    /// The graph Laplacian's quadratic form: how much `values` differ along the edges.
    fn roughness(graph: &AnchorGraph, values: &[f64]) -> f64 {
        let mut sums = vec![0.0; graph.inverse_loads.len()];
        for (ties, value) in graph.ties.iter().zip(values) {
            ties.iter().for_each(|&(anchor, z)| sums[anchor] += z * value);
        }
        let shared: f64 = sums.iter().zip(&graph.inverse_loads).map(|(s, l)| s * s * l).sum();
        values.iter().map(|value| value * value).sum::<f64>() - shared
    }

    fn projections(graph: &AnchorGraph, plane: &[f32]) -> Vec<f64> {
        graph.ties.iter().map(|ties| project(ties, plane)).collect()
    }

    #[test]
    fn the_projections_are_centred_orthonormal_and_ever_less_smooth() {
        let graph = graph();
        let all: Vec<_> = graph.smoothest(8).rows().map(|w| projections(&graph, w)).collect();
        let rows = graph.ties.len() as f64;
        for (i, a) in all.iter().enumerate() {
            assert!(a.iter().sum::<f64>().abs() / rows < 1e-3);
            for (j, b) in all.iter().enumerate() {
                let product = a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() / rows;
                assert!((product - f64::from(i == j)).abs() < 1e-3, "{i}, {j}: {product}");
            }
        }
        assert!(all.len() == 8 && all.is_sorted_by_key(|values| roughness(&graph, values)));
        assert_eq!(graph.smoothest(100).len(), 29, "one for each anchor, less the constant");
    }

    #[test]
    fn the_second_layer_is_the_smoothest_of_the_balanced_cuts() {
        let graph = graph();
        for plane in graph.smoothest(4).rows() {
            let (first, cut) = (projections(&graph, plane), graph.second_layer(plane));
            let positive = first.iter().filter(|&&y| y > 0.0).count() as f64;
            let negative = first.len() as f64 - positive;
            let second = |nudge: f64| -> Vec<f64> {
                let upper = f64::from(cut.upper) + nudge / positive;
                let lower = f64::from(cut.lower) + nudge / negative;
                first.iter().map(|&y| if y > 0.0 { y - upper } else { lower - y }).collect()
            };
            assert!(second(0.0).iter().sum::<f64>().abs() < 0.05);
            let [less, best, more] = [-2.0, 0.0, 2.0].map(|by| roughness(&graph, &second(by)));
            assert!(best < less && best < more, "{less}, {best}, {more}");
        }
    }
}
