//! What sets one kind of tree apart from another.

use bytemuck::{Pod, Zeroable};
use rand_chacha::ChaCha8Rng;

use super::cut::Cut;
use super::forest::{Node, Rule};
use super::frontier::Frontier;
use super::rounded::{Cloud, Scaling, Table, Vector};
use super::{annoy, hkm, kd, vptree};
use crate::spec::{Parameter, Values};
use crate::{Cancelled, Progress};

pub(super) const MAX_TREES: u32 = 1024;
pub(super) const MAX_BRANCHING: u32 = 256;
/// From this depth on, a node is halved or left whole, whatever the data suggests.
pub(super) const FREE_DEPTH: usize = 48;
pub(super) const MAX_DEPTH: usize = FREE_DEPTH + 32;

/// How a forest is grown and searched. It is also the file's head.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Plan {
    /// The number of the [`Scheme`].
    pub scheme: u32,
    pub trees: u32,
    /// A node with more rows than this is split.
    pub leaf: u32,
    /// The most children of a node.
    pub branching: u32,
    /// The work that goes into a split: iterations, steps or pivots tried.
    pub rounds: u32,
    /// The search's own parameter: the weight of a cluster's spread, or alpha.
    pub bias: f32,
}

impl Plan {
    pub const fn binary(scheme: u32, trees: usize, leaf: usize) -> Self {
        Self { scheme, trees: trees as u32, leaf: leaf as u32, branching: 2, rounds: 0, bias: 0.0 }
    }

    /// `None` if the plan makes no sense.
    pub fn scheme(&self) -> Option<&'static dyn Scheme> {
        let (scheme, most_children): (&dyn Scheme, _) = match self.scheme {
            kd::SCHEME => (&kd::Axes, 2),
            hkm::SCHEME => (&hkm::Clusters, MAX_BRANCHING),
            annoy::SCHEME => (&annoy::Planes, 2),
            vptree::SCHEME => (&vptree::Shells, 2),
            _ => return None,
        };
        let is_sound = (1..=MAX_TREES).contains(&self.trees)
            && self.leaf > 0
            && (2..=most_children).contains(&self.branching)
            && (0.0..=f32::MAX).contains(&self.bias);
        is_sound.then_some(scheme)
    }
}

pub(super) const fn trees_parameter(default: &'static str) -> Parameter {
    let about = "The number of trees, which one search shares";
    Parameter { name: "trees", about, default, values: Values::Whole(1..=MAX_TREES) }
}

pub(super) const fn leaf_parameter(default: &'static str) -> Parameter {
    let about = "A node with more rows than this is split";
    Parameter { name: "leaf", about, default, values: Values::Whole(1..=65_536) }
}

/// A way to split rows, and to find one's way among the parts. The defaults suit a binary tree.
pub(super) trait Scheme: Sync {
    /// Divides `group` into two parts or more, none of them empty, unless it cannot be divided.
    fn split(&self, group: &Group<'_>, rng: &mut ChaCha8Rng) -> Result<Option<Split>, Cancelled>;

    /// The vectors that are stored for so many children.
    fn vectors(&self, children: usize) -> usize {
        children / 2
    }

    /// The nodes that a search opens at a time, so that their cache misses overlap.
    fn lanes(&self) -> usize;

    /// The rows that a search measures for this effort.
    fn quota(&self, effort: usize) -> usize {
        effort
    }

    /// Gives the children of `fork`, whose own key is `key`, to `frontier`. Low keys come first.
    fn rank(&self, plan: &Plan, fork: &Fork<'_>, key: f32, frontier: &mut Frontier);

    /// Whether no row below `node` can be within `radius` of the query.
    fn rules_out(&self, _plan: &Plan, _node: &Node, _key: f32, _radius: f32) -> bool {
        false
    }

    /// Whether a node must be opened although the quota is met. If it holds for a key, it holds
    /// for every lower one.
    fn insists(&self, _plan: &Plan, _key: f32, _radius: f32) -> bool {
        false
    }

    /// Whether the point of `fork` belongs below its child number `child`.
    fn admits(&self, fork: &Fork<'_>, child: usize) -> bool;

    /// Whether these can be the children of one node, in a space of `dim` coordinates.
    fn are_siblings(&self, children: &[Node], dim: usize) -> bool {
        let cut = Cut::of(children);
        children[0].rule == children[1].rule && cut.at.is_finite() && (cut.axis as usize) < dim
    }

    /// A few words for people.
    fn describe(&self, plan: &Plan) -> String;
}

/// The rows of a node that is to be split.
pub(super) struct Group<'a> {
    pub plan: &'a Plan,
    pub cloud: &'a Cloud,
    /// The coordinates of a position.
    pub dim: usize,
    pub rows: &'a [u32],
    /// The first of `rows`, at least two. The rest are probes, which must not shape the split.
    pub trained: &'a [u32],
    pub depth: usize,
    pub progress: &'a Progress,
}

impl Group<'_> {
    /// `most` distinct rows to train on, or all of them.
    pub fn sample(&self, most: usize, rng: &mut ChaCha8Rng) -> Vec<u32> {
        if self.trained.len() <= most {
            return self.trained.to_vec();
        }
        let drawn = rand::seq::index::sample(rng, self.trained.len(), most);
        drawn.iter().map(|at| self.trained[at]).collect()
    }
}

/// A group, divided.
pub(super) struct Split {
    /// For each row, the child that it goes to.
    pub sides: Vec<u8>,
    /// One for each child.
    pub rules: Vec<Rule>,
    pub vectors: Table,
    /// Roughly the coordinates that were read to find it.
    pub work: usize,
}

/// An inner node, as one point sees it.
pub(super) struct Fork<'a> {
    pub point: Vector<'a>,
    /// The number of the first child.
    pub first: u32,
    pub children: &'a [Node],
    /// For each of the node's vectors, its scaling and the product of its bytes with the point's.
    pub scalings: &'a [Scaling],
    pub dots: &'a [i32],
}

impl Fork<'_> {
    /// The point's inner product with the node's vector number `vector`.
    #[inline]
    pub fn product(&self, vector: usize) -> f32 {
        self.point.scaling.product(&self.scalings[vector], self.dots[vector])
    }

    /// The point's squared distance from the node's vector number `vector`.
    #[inline]
    pub fn square(&self, vector: usize) -> f32 {
        self.point.scaling.square(&self.scalings[vector], self.dots[vector])
    }
}
