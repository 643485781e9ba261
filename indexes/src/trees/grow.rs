//! Growing a forest, and writing it.

use bytemuck::{Zeroable, bytes_of, cast_slice};
use kithdb_formats::RowSet;
use kithdb_formats::page::SectionSink;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::forest::{HEAD, NODES, Node, ROWS, Rule, SCALINGS, VECTORS};
use super::rounded::{Cloud, Table};
use super::scheme::{Group, Plan, Split};
use crate::kernels::LINE;
use crate::space::Space;
use crate::{Build, Cancelled, Result, Shape};

/// Each tree that is being grown holds a list of all the rows.
const TREES_AT_ONCE: usize = 8;
/// A smaller node is not worth handing to another thread.
const PARALLEL_ROWS: usize = 1024;

/// What all the trees of a build grow from.
pub(super) struct TreeInputs<'a> {
    pub build: &'a Build<'a>,
    pub space: Space,
    cloud: Cloud,
    probes: RowSet,
}

/// A tree that has not been laid out yet.
struct Subtree {
    rule: Rule,
    rows: usize,
    children: Vec<Subtree>,
    vectors: Table,
    work: usize,
}

/// The trees that have been laid out, but for their rows.
#[derive(Default)]
struct Layout {
    nodes: Vec<Node>,
    vectors: Table,
    slots: usize,
    work: usize,
}

impl Plan {
    /// What it takes to grow these trees: the rounded rows, the trees laid out so far in lists that
    /// grow by doubling, and those that are not laid out yet.
    pub fn memory(&self, shape: Shape) -> usize {
        let (stride, trees) = ((shape.dim + 1).next_multiple_of(LINE) + 16, self.trees as usize);
        // A leaf is about half full, and a binary tree has as many forks again.
        let nodes = 4 * shape.rows as usize / self.leaf as usize + 1;
        let vectors = nodes * self.scheme().map_or(2, |scheme| scheme.vectors(2)) / 2 * stride;
        let laid_out = 3 * (nodes * size_of::<Node>() + vectors);
        let subtree = shape.per_row(12) + 2 * nodes * size_of::<Subtree>() + 2 * vectors;
        shape.per_row(stride + 8)
            + trees * laid_out
            + trees.min(TREES_AT_ONCE) * subtree
            + shape.sample(4096)
    }
}

impl<'a> TreeInputs<'a> {
    pub fn new(build: &'a Build<'a>) -> Result<Self> {
        let space = Space::fit(build)?;
        let probes = build.probes.iter().map(|probe| probe.row).collect();
        Ok(Self { build, cloud: Cloud::read(build, &space)?, space, probes })
    }

    /// The rows that may shape a tree.
    pub fn trained(&self) -> Vec<u32> {
        self.probes.absent(self.space.shape.rows).collect()
    }

    /// Writes a forest of all the rows.
    pub fn plant_all(&self, mut plan: Plan, sink: &mut dyn SectionSink) -> Result<()> {
        let mut rows = self.trained();
        rows.extend((0..self.space.shape.rows).filter(|&row| self.probes.contains(row)));
        // A tree has fewer than two nodes for each row, and all the nodes must have a number.
        plan.trees = plan.trees.min(u32::MAX / 2 / self.space.shape.rows).max(1);
        self.build.progress.begin("Growing trees", plan.trees as usize * rows.len())?;
        self.plant(&plan, &rows, sink).map(drop)
    }

    /// Writes a forest of `rows`, among which any probes come last. Returns its [`Split::work`].
    pub fn plant(&self, plan: &Plan, rows: &[u32], sink: &mut dyn SectionSink) -> Result<usize> {
        sink.section(HEAD, bytes_of(plan))?;
        self.space.write(sink)?;
        let mut rng = ChaCha8Rng::seed_from_u64(self.build.seed);
        let seeds: Vec<u64> = (0..plan.trees).map(|_| rng.random()).collect();
        let mut layout = Layout { nodes: vec![Node::zeroed(); seeds.len()], ..Layout::default() };
        sink.begin(ROWS)?;
        for (round, seeds) in seeds.chunks(TREES_AT_ONCE).enumerate() {
            let trees = seeds.par_iter().map(|&seed| {
                let mut rows = rows.to_vec();
                Ok((self.grow(plan, &mut rows, Rule::zeroed(), 0, seed)?, rows))
            });
            let trees = trees.collect::<Result<Vec<_>, Cancelled>>()?;
            for (root, (subtree, rows)) in (round * TREES_AT_ONCE..).zip(trees) {
                layout.place(root, subtree);
                sink.append(cast_slice(&rows))?;
            }
        }
        sink.section(NODES, cast_slice(&layout.nodes))?;
        sink.section(VECTORS, cast_slice(&layout.vectors.lines))?;
        sink.section(SCALINGS, cast_slice(&layout.vectors.scalings))?;
        Ok(layout.work)
    }

    /// Grows the tree of `rows`, and leaves them in the order of its leaves.
    fn grow(
        &self,
        plan: &Plan,
        rows: &mut [u32],
        rule: Rule,
        depth: usize,
        seed: u64,
    ) -> Result<Subtree, Cancelled> {
        let (len, progress) = (rows.len(), self.build.progress);
        let leaf = || {
            let (children, vectors) = <_>::default();
            progress.advance(len).map(|()| Subtree { rule, rows: len, children, vectors, work: 0 })
        };
        let trained = &rows[..rows.partition_point(|&row| !self.probes.contains(row))];
        if trained.len() <= plan.leaf as usize {
            return leaf();
        }
        progress.advance(0)?;
        let (cloud, dim, mut rng) =
            (&self.cloud, self.space.dim(), ChaCha8Rng::seed_from_u64(seed));
        let group = Group { plan, cloud, dim, rows, trained, depth, progress };
        let scheme = plan.scheme().expect("the parameters were checked");
        let Some(Split { sides, rules, vectors, work }) = scheme.split(&group, &mut rng)? else {
            return leaf();
        };
        let parts = sort_by_side(rows, sides, rules.len()).into_iter().zip(rules);
        let parts: Vec<_> = parts.map(|(rows, rule)| (rows, rule, rng.random())).collect();
        let grow = |(rows, rule, seed)| self.grow(plan, rows, rule, depth + 1, seed);
        let children: Result<_, _> = match len {
            PARALLEL_ROWS.. => parts.into_par_iter().map(grow).collect(),
            _ => parts.into_iter().map(grow).collect(),
        };
        Ok(Subtree { rule, rows: len, children: children?, vectors, work })
    }
}

/// Returns the rows of each side. They keep their order, so probes stay last.
fn sort_by_side(mut rows: &mut [u32], sides: Vec<u8>, count: usize) -> Vec<&mut [u32]> {
    let (unsorted, mut lens) = (rows.to_vec(), vec![0; count]);
    sides.iter().for_each(|&side| lens[usize::from(side)] += 1);
    let take = |&len: &usize| rows.split_off_mut(..len).expect("every row has one side");
    let mut parts: Vec<_> = lens.iter().map(take).collect();
    for (row, side) in unsorted.into_iter().zip(sides).rev() {
        let side = usize::from(side);
        lens[side] -= 1;
        parts[side][lens[side]] = row;
    }
    parts
}

impl Layout {
    /// Makes `subtree` node number `at`. Siblings lie together, and so does every subtree.
    fn place(&mut self, at: usize, subtree: Subtree) {
        let Subtree { rule, rows, children, vectors, work } = subtree;
        if children.is_empty() {
            self.nodes[at] = Node::leaf(self.slots, rows, rule);
            self.slots += rows;
            return;
        }
        let first = self.nodes.len();
        self.nodes[at] = Node::fork(first, children.len(), rule);
        self.nodes.resize(first + children.len(), Node::zeroed());
        self.vectors.lines.extend(vectors.lines);
        self.vectors.scalings.extend(vectors.scalings);
        self.work += work;
        (first..).zip(children).for_each(|(at, child)| self.place(at, child));
    }
}
