//! The `annoy` kind: a forest in which each node is cut by the plane between two rough means.

use kithdb_formats::MetricKind;
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::Planned;
use super::cut::{Cut, Sides, divide};
use super::frontier::Frontier;
use super::rounded::{Scaling, Table, Vector};
use super::scheme::{Fork, Group, Plan, Scheme, Split, leaf_parameter, trees_parameter};
use crate::codes::ByteCode;
use crate::kernels::Isa;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Cancelled, IndexSpec, Shape};

pub(super) const SCHEME: u32 = 3;

pub(super) const KIND: Kind = Kind {
    name: "annoy",
    family: "tree",
    about: "A forest of trees, each node cut by the plane between two means of a sample",
    parameters: &[
        trees_parameter("32"),
        leaf_parameter("a sixteenth of the dimensions, and at least 48"),
        Parameter {
            name: "steps",
            about: "The most rows that are drawn to move a node's two means",
            default: "200",
            values: Values::Whole(0..=10_000),
        },
        SEED,
    ],
    method: |spec| Box::new(Planned { spec: spec.clone(), plan }),
};

fn plan(spec: &IndexSpec, shape: Shape) -> Plan {
    // Leaves grow with the dimensions, so that a tree's planes stay near 25 bytes a row.
    let leaf = spec.whole("leaf").unwrap_or((shape.dim / 16).max(48));
    let rounds = spec.whole("steps").unwrap_or(200) as u32;
    Plan { rounds, ..Plan::binary(SCHEME, spec.whole("trees").unwrap_or(32), leaf) }
}

pub(super) struct Planes;

impl Scheme for Planes {
    fn split(&self, group: &Group<'_>, rng: &mut ChaCha8Rng) -> Result<Option<Split>, Cancelled> {
        let steps = group.trained.len().min(group.plan.rounds as usize);
        let ([a, b], isa) = (two_means(group, steps, rng), Isa::best());
        let mut normal: Vec<f32> = a.iter().zip(&b).map(|(a, b)| a - b).collect();
        let length = isa.dot(&normal, &normal).sqrt().max(f64::MIN_POSITIVE);
        normal.iter_mut().for_each(|x| *x = (f64::from(*x) / length) as f32);

        // The plane that is stored has the rounded normal, and that one must meet the midpoint.
        let mut code = ByteCode::default();
        let plane = Vector::round(&normal, group.cloud.width, &mut code);
        plane.unpack(&mut normal);
        let midpoint = (isa.dot(&normal, &a) + isa.dot(&normal, &b)) / 2.0;
        let values = group.cloud.compare(plane, group.rows, Scaling::product);
        let split = divide(group, &values, 0, Some(midpoint as f32));
        let work = (4 * steps + values.len()) * group.dim;
        Ok(Some(Split { vectors: Table::of(plane), work, ..split }))
    }

    fn lanes(&self) -> usize {
        8
    }

    /// The key is the least margin on the way, negated. It is below zero for as long as no plane
    /// was crossed, so the trees that are surest of the query come first.
    fn rank(&self, _: &Plan, fork: &Fork<'_>, key: f32, frontier: &mut Frontier) {
        let Sides { near, far, gap } = Sides::of(fork, fork.product(0));
        if key >= -gap {
            frontier.follow(key, near);
        } else {
            frontier.defer(-gap, near);
        }
        frontier.defer(key.max(gap), far);
    }

    fn admits(&self, fork: &Fork<'_>, child: usize) -> bool {
        Cut::of(fork.children).admits(fork.product(0), child)
    }

    fn describe(&self, plan: &Plan) -> String {
        format!("two-means trees: {}", plan.trees)
    }
}

/// Starts from two rows, and lets each of `steps` others pull at one of them. Distances are weighted
/// by the rows that a mean has drawn so far, which keeps the two in balance.
fn two_means(group: &Group<'_>, steps: usize, rng: &mut ChaCha8Rng) -> [Vec<f32>; 2] {
    let mut rows = group.sample(2, rng);
    rows.extend((0..steps).map(|_| group.trained[rng.random_range(0..group.trained.len())]));
    group.cloud.prefetch(&rows);
    let [a, b, mut position] = [(); 3].map(|()| vec![0.0; group.dim]);
    let (mut means, mut weights, isa) = ([a, b], [1.0f32; 2], Isa::best());
    isa.vectorize(
        #[inline(always)]
        || {
            for (mean, &row) in means.iter_mut().zip(&rows) {
                group.cloud.get(row).unpack(mean);
            }
            for &row in &rows[2..] {
                group.cloud.get(row).unpack(&mut position);
                let pulls = [0, 1].map(|side| {
                    let distance = isa.distance(MetricKind::L2, &means[side], 0.0, &position);
                    f64::from(weights[side]) * distance * distance
                });
                let side = usize::from(pulls[1] < pulls[0]);
                weights[side] += 1.0;
                let share = weights[side].recip();
                for (mean, x) in means[side].iter_mut().zip(&position) {
                    *mean += (x - *mean) * share;
                }
            }
        },
    );
    means
}
