//! The `vptree` kind: a vantage-point tree (Yianilos) with stretched pruning (Boytsov and Naidan).
//!
//! The far side of a node is pruned when `alpha * gap > radius`, where the gap is how far the query
//! is from the node's sphere. With alpha 1 that is the triangle inequality. A node's key is the
//! widest gap that was crossed to reach it, so opening nodes by key is lowering alpha step by step,
//! and the effort decides where that ends.

use rand_chacha::ChaCha8Rng;

use super::Planned;
use super::cut::{Cut, Sides, divide};
use super::forest::Node;
use super::frontier::Frontier;
use super::rounded::{Scaling, Table};
use super::scheme::{Fork, Group, Plan, Scheme, Split, leaf_parameter};
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Cancelled, IndexSpec, Shape};

pub(super) const SCHEME: u32 = 4;

/// The rows that a pivot is tried on.
const SAMPLE: usize = 64;

pub(super) const KIND: Kind = Kind {
    name: "vptree",
    family: "tree",
    about: "A vantage-point tree, each node cut at the median distance from a pivot",
    parameters: &[
        leaf_parameter("16"),
        Parameter {
            name: "pivots",
            about: "The rows that are tried as a node's pivot; the widest spread of distances wins",
            default: "16",
            values: Values::Whole(1..=1024),
        },
        Parameter {
            name: "alpha",
            about: "The most that pruning stretches the triangle inequality; 1 is exact pruning",
            default: "as much as keeps a search to its effort",
            values: Values::Real(1.0..=1000.0),
        },
        SEED,
    ],
    method: |spec| Box::new(Planned { spec: spec.clone(), plan }),
};

fn plan(spec: &IndexSpec, _: Shape) -> Plan {
    Plan {
        rounds: spec.whole("pivots").unwrap_or(16) as u32,
        bias: spec.value("alpha").unwrap_or(0.0) as f32,
        ..Plan::binary(SCHEME, 1, spec.whole("leaf").unwrap_or(16))
    }
}

pub(super) struct Shells;

impl Scheme for Shells {
    fn split(&self, group: &Group<'_>, rng: &mut ChaCha8Rng) -> Result<Option<Split>, Cancelled> {
        let distances = |pivot: u32, rows: &[u32]| {
            let distance = |a: &Scaling, b: &Scaling, dot| a.square(b, dot).sqrt();
            group.cloud.compare(group.cloud.get(pivot), rows, distance)
        };
        let (pivots, sample) =
            (group.sample(group.plan.rounds as usize, rng), group.sample(SAMPLE, rng));
        let spreads = pivots.iter().map(|&pivot| (spread(distances(pivot, &sample)), pivot));
        let (_, pivot) = spreads.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a group has rows");
        let split = divide(group, &distances(pivot, group.rows), 0, None);
        let work = (pivots.len() * sample.len() + group.rows.len()) * group.dim;
        Ok(Some(Split { vectors: Table::of(group.cloud.get(pivot)), work, ..split }))
    }

    fn lanes(&self) -> usize {
        2
    }

    /// Shells are a looser guide than planes or centres, so the same effort takes more rows.
    fn quota(&self, effort: usize) -> usize {
        effort.saturating_mul(2)
    }

    fn rank(&self, _: &Plan, fork: &Fork<'_>, key: f32, frontier: &mut Frontier) {
        let Sides { near, far, gap } = Sides::of(fork, fork.square(0).sqrt());
        frontier.follow(key, near);
        frontier.defer(key.max(gap), far);
    }

    /// Strictly, because rows at the median lie on both sides.
    fn rules_out(&self, _: &Plan, _: &Node, key: f32, radius: f32) -> bool {
        key > radius
    }

    fn insists(&self, plan: &Plan, key: f32, radius: f32) -> bool {
        plan.bias > 0.0 && plan.bias * key <= radius
    }

    fn admits(&self, fork: &Fork<'_>, child: usize) -> bool {
        Cut::of(fork.children).admits(fork.square(0).sqrt(), child)
    }

    fn describe(&self, plan: &Plan) -> String {
        match plan.bias {
            0.0 => "vantage-point tree, alpha by effort".to_owned(),
            1.0 => "vantage-point tree, exact pruning".to_owned(),
            alpha => format!("vantage-point tree, alpha at most {alpha}"),
        }
    }
}

/// The range between the quartiles. The wider it is, the fewer queries lie near the median.
fn spread(mut distances: Vec<f32>) -> f32 {
    distances.sort_unstable_by(f32::total_cmp);
    distances[distances.len() * 3 / 4] - distances[distances.len() / 4]
}
