//! The `flann-hkm` kind: a hierarchical k-means tree, searched by priority (Muja and Lowe).

use bytemuck::{Pod, Zeroable, cast, cast_slice};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::Planned;
use super::forest::Node;
use super::frontier::Frontier;
use super::rounded::{Table, Vector};
use super::scheme::{FREE_DEPTH, Fork, Group, MAX_BRANCHING, Plan, Scheme, Split, leaf_parameter};
use crate::codes::ByteCode;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Cancelled, IndexSpec, Shape, kmeans};

pub(super) const SCHEME: u32 = 2;
pub(super) const DEFAULT: Plan =
    Plan { scheme: SCHEME, trees: 1, leaf: 32, branching: 32, rounds: 10, bias: 0.2 };

/// The sample that k-means runs on has this many rows for each centre, within a limit on its size.
const ROWS_PER_CENTRE: usize = 128;
const SAMPLE_COORDINATES: usize = 8 << 20;

pub(super) const KIND: Kind = Kind {
    name: "flann-hkm",
    family: "tree",
    about: "A hierarchical k-means tree, searched nearest centre first",
    parameters: &[
        Parameter {
            name: "branching",
            about: "The most clusters that a node is split into",
            default: "32",
            values: Values::Whole(2..=MAX_BRANCHING),
        },
        Parameter {
            name: "iterations",
            about: "The most rounds of k-means for a node",
            default: "10",
            values: Values::Whole(0..=100),
        },
        leaf_parameter("32"),
        Parameter {
            name: "spread",
            about: "How much a cluster's variance brings it forward in a search (FLANN's cb_index)",
            default: "0.2",
            values: Values::Real(0.0..=1.0),
        },
        SEED,
    ],
    method: |spec| Box::new(Planned { spec: spec.clone(), plan }),
};

fn plan(spec: &IndexSpec, _: Shape) -> Plan {
    let whole = |name, default| spec.whole(name).map_or(default, |value| value as u32);
    Plan {
        branching: whole("branching", DEFAULT.branching),
        rounds: whole("iterations", DEFAULT.rounds),
        leaf: whole("leaf", DEFAULT.leaf),
        bias: spec.value("spread").map_or(DEFAULT.bias, |spread| spread as f32),
        ..DEFAULT
    }
}

/// A child's rule: how its rows lie around its centre.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Ball {
    /// The greatest and the mean of their squared distances.
    farthest: f32,
    variance: f32,
}

impl Ball {
    #[inline]
    fn of(node: &Node) -> Self {
        cast(node.rule)
    }
}

pub(super) struct Clusters;

impl Scheme for Clusters {
    fn split(&self, group: &Group<'_>, rng: &mut ChaCha8Rng) -> Result<Option<Split>, Cancelled> {
        if group.depth >= FREE_DEPTH {
            return Ok(None);
        }
        let (centres, training) = find_centres(group, rng)?;
        let nearest = assign(group, &centres)?;
        let mut tallies = vec![(0u32, 0.0f32, 0.0f64); centres.scalings.len()];
        for &(centre, square) in &nearest {
            let (count, farthest, sum) = &mut tallies[centre];
            (*count, *farthest, *sum) =
                (*count + 1, farthest.max(square), *sum + f64::from(square));
        }
        // Centres that drew no row are dropped, and the others close ranks.
        let (mut rules, mut vectors, mut children) = (Vec::new(), Table::default(), Vec::new());
        for (centre, (count, farthest, sum)) in (0..).zip(tallies) {
            children.push(rules.len() as u8);
            if count > 0 {
                rules.push(cast(Ball { farthest, variance: (sum / f64::from(count)) as f32 }));
                vectors.push(centres.get(centre));
            }
        }
        let sides = nearest.iter().map(|&(centre, _)| children[centre]).collect();
        let work = (training + group.rows.len() / 4) * children.len() * group.dim;
        Ok((rules.len() > 1).then_some(Split { sides, rules, vectors, work }))
    }

    fn vectors(&self, children: usize) -> usize {
        children
    }

    /// A node's centres lie together, so there is no chain of misses to hide.
    fn lanes(&self) -> usize {
        1
    }

    fn rank(&self, plan: &Plan, fork: &Fork<'_>, _: f32, frontier: &mut Frontier) {
        let entry = |child: usize| {
            let square = fork.square(child);
            let key = square - plan.bias * Ball::of(&fork.children[child]).variance;
            (square, key, fork.first + child as u32)
        };
        let mut nearest = entry(0);
        for mut other in (1..fork.children.len()).map(entry) {
            if other.0 < nearest.0 {
                std::mem::swap(&mut nearest, &mut other);
            }
            frontier.defer(other.1, other.2);
        }
        frontier.follow(nearest.1, nearest.2);
    }

    /// Whether the cluster's ball lies clear of the query's.
    fn rules_out(&self, plan: &Plan, node: &Node, key: f32, radius: f32) -> bool {
        let Ball { farthest, variance } = Ball::of(node);
        key + plan.bias * variance > (farthest.sqrt() + radius).powi(2)
    }

    fn admits(&self, fork: &Fork<'_>, child: usize) -> bool {
        let square = fork.square(child);
        square <= Ball::of(&fork.children[child]).farthest
            && (0..fork.children.len()).all(|other| square <= fork.square(other))
    }

    fn are_siblings(&self, children: &[Node], _: usize) -> bool {
        let mut balls = children.iter().map(Ball::of);
        balls
            .all(|ball| ball.farthest.is_finite() && (0.0..=ball.farthest).contains(&ball.variance))
    }

    fn describe(&self, plan: &Plan) -> String {
        let Plan { branching, rounds, bias, .. } = plan;
        format!("k-means tree, branching {branching}, iterations {rounds}, spread {bias}")
    }
}

/// Runs k-means on a sample. Also returns how many times a row was compared with the centres.
fn find_centres(group: &Group<'_>, rng: &mut ChaCha8Rng) -> Result<(Table, usize), Cancelled> {
    let Group { plan, cloud, dim, .. } = *group;
    // A small node gets few centres. With all of them, the leaves would be single rows and the
    // centres a second copy of the data.
    let count = (2 * group.trained.len() / plan.leaf as usize).min(plan.branching as usize);
    let most = (count * ROWS_PER_CENTRE).min(SAMPLE_COORDINATES / dim).max(2 * count);
    let sample = group.sample(most, rng);
    let mut points = vec![0.0; sample.len() * dim];
    points.chunks_mut(dim).zip(&sample).for_each(|(point, &row)| cloud.get(row).unpack(point));
    let mut centres = kmeans::seeds(&points, dim, count, rng);
    kmeans::refine(&points, dim, &mut centres, plan.rounds as usize, group.progress)?;
    let (mut table, mut code) = (Table::default(), ByteCode::default());
    centres
        .chunks(dim)
        .for_each(|centre| table.push(Vector::round(centre, cloud.width, &mut code)));
    Ok((table, sample.len() * (plan.rounds as usize + 1)))
}

/// For each row, the first of the nearest centres and the squared distance to it.
fn assign(group: &Group<'_>, centres: &Table) -> Result<Vec<(usize, f32)>, Cancelled> {
    const TASK_ROWS: usize = 256;
    let all = Vec::from_iter(0..centres.scalings.len() as u32);
    let mut nearest = vec![(0, f32::INFINITY); group.rows.len()];
    let tasks = nearest.par_chunks_mut(TASK_ROWS).zip(group.rows.par_chunks(TASK_ROWS));
    tasks.try_for_each_init(Vec::new, |dots, (nearest, rows)| {
        group.cloud.prefetch(rows);
        for (nearest, &row) in nearest.iter_mut().zip(rows) {
            let point = group.cloud.get(row);
            point.dots(cast_slice(&centres.lines), &all, dots);
            for (centre, (scaling, &dot)) in centres.scalings.iter().zip(&*dots).enumerate() {
                let square = point.scaling.square(scaling, dot);
                if square < nearest.1 {
                    *nearest = (centre, square);
                }
            }
        }
        group.progress.advance(0)
    })?;
    Ok(nearest)
}
