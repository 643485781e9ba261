//! The `flann-kd` kind: randomised kd-trees (Silpa-Anan and Hartley; Muja and Lowe).

use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::Planned;
use super::cut::{Cut, Sides, divide};
use super::frontier::Frontier;
use super::scheme::{Fork, Group, Plan, Scheme, Split, leaf_parameter, trees_parameter};
use crate::kernels::{Isa, LINE, prefetch_row};
use crate::spec::{Kind, SEED};
use crate::{Cancelled, IndexSpec, Shape};

pub(super) const SCHEME: u32 = 1;
pub(super) const DEFAULT: Plan = Plan::binary(SCHEME, 16, 16);

/// The rows that a node's variances are estimated from.
const SAMPLE: usize = 100;
/// A node is cut along one of this many axes, those of the greatest variance.
const WIDEST: usize = 5;

pub(super) const KIND: Kind = Kind {
    name: "flann-kd",
    family: "tree",
    about: "Randomised kd-trees, each node cut at the mean of a coordinate of high variance",
    parameters: &[trees_parameter("16"), leaf_parameter("16"), SEED],
    method: |spec| Box::new(Planned { spec: spec.clone(), plan }),
};

fn plan(spec: &IndexSpec, _: Shape) -> Plan {
    let trees = spec.whole("trees").unwrap_or(DEFAULT.trees as usize);
    Plan::binary(SCHEME, trees, spec.whole("leaf").unwrap_or(DEFAULT.leaf as usize))
}

pub(super) struct Axes;

impl Scheme for Axes {
    fn split(&self, group: &Group<'_>, rng: &mut ChaCha8Rng) -> Result<Option<Split>, Cancelled> {
        const AHEAD: usize = 16;
        let sample = group.sample(SAMPLE, rng);
        let (means, variances) = moments(group, &sample);
        let axis = widest(&variances).choose(rng).copied().unwrap_or(0);
        let (cloud, stride) = (group.cloud, group.cloud.width.div_ceil(LINE));
        let value = |(at, &row): (usize, &u32)| {
            if let Some(&soon) = group.rows.get(at + AHEAD) {
                prefetch_row(&cloud.lines[soon as usize * stride..], (axis / LINE) as u32, 1);
            }
            cloud.get(row).coordinate(axis)
        };
        let values: Vec<f32> = group.rows.iter().enumerate().map(value).collect();
        let work = 2 * sample.len() * group.dim + values.len() * LINE;
        Ok(Some(Split { work, ..divide(group, &values, axis as u32, Some(means[axis])) }))
    }

    fn vectors(&self, _: usize) -> usize {
        0
    }

    fn lanes(&self) -> usize {
        8
    }

    /// The key sums the squared gaps of the cuts that were crossed. One axis can count twice, so it
    /// is no lower bound, and nothing is ruled out by it.
    fn rank(&self, _: &Plan, fork: &Fork<'_>, key: f32, frontier: &mut Frontier) {
        let Sides { near, far, gap } = Sides::of(fork, coordinate(fork));
        frontier.follow(key, near);
        frontier.defer(key.max(0.0) + gap * gap, far);
    }

    fn admits(&self, fork: &Fork<'_>, child: usize) -> bool {
        Cut::of(fork.children).admits(coordinate(fork), child)
    }

    fn describe(&self, plan: &Plan) -> String {
        format!("randomised kd-trees: {}", plan.trees)
    }
}

#[inline]
fn coordinate(fork: &Fork<'_>) -> f32 {
    fork.point.coordinate(Cut::of(fork.children).axis as usize)
}

/// The mean and the variance of each coordinate of `rows`.
fn moments(group: &Group<'_>, rows: &[u32]) -> (Vec<f32>, Vec<f32>) {
    let [mut origin, mut position, mut sums, mut squares] = [(); 4].map(|()| vec![0.0; group.dim]);
    group.cloud.prefetch(rows);
    Isa::best().vectorize(
        #[inline(always)]
        || {
            // Taken from one of the rows, so that a small node's variance does not cancel away.
            group.cloud.get(rows[0]).unpack(&mut origin);
            for &row in &rows[1..] {
                group.cloud.get(row).unpack(&mut position);
                let totals = sums.iter_mut().zip(&mut squares);
                for ((sum, square), (x, origin)) in totals.zip(position.iter().zip(&origin)) {
                    *sum += x - origin;
                    *square += (x - origin) * (x - origin);
                }
            }
            let share = (rows.len() as f32).recip();
            for ((sum, square), origin) in sums.iter_mut().zip(&mut squares).zip(&origin) {
                let shift = *sum * share;
                (*sum, *square) = (origin + shift, *square * share - shift * shift);
            }
        },
    );
    (sums, squares)
}

/// The axes of the greatest variance, leaving out those that have none.
fn widest(variances: &[f32]) -> Vec<usize> {
    let (mut axes, mut least) = (Vec::with_capacity(WIDEST + 1), 0.0);
    for (axis, &variance) in variances.iter().enumerate() {
        if variance > least {
            axes.insert(axes.partition_point(|&other| variances[other] >= variance), axis);
            axes.truncate(WIDEST);
            least = axes.get(WIDEST - 1).map_or(0.0, |&last| variances[last]);
        }
    }
    axes
}
