//! The `rct` kind: a rank cover tree.
//!
//! Its levels are nested random samples of the rows, and each node is the child of its nearest few on
//! the level above. With one parent that is a tree proper; more make a search less likely to miss.

mod frontier;
mod tree;

use bytemuck::{Pod, Zeroable, bytes_of};
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use self::frontier::{Frontier, Quota};
use self::tree::Tree;
use super::groups::Groups;
use super::levels::{self, Levels, Order};
use super::lists::Lists;
use super::measure::{Mapped, Rows};
use crate::graphs::beam::{Edges, Scorer};
use crate::graphs::link::Distances;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, Method, Result, Shape};

const HEAD: SectionId = SectionId::new(b"RCTR", 1);
const MAX_PARENTS: u32 = 64;
/// By default, no level is more than this many times as large as the next.
const MOST_DEFAULT_RATE: f64 = 24.0;

pub(super) const KIND: Kind = Kind {
    name: "rct",
    family: "graph",
    about: "Rank cover tree: nested samples of the rows, searched by keeping the nearest of each",
    parameters: &[
        Parameter {
            name: "height",
            about: "The number of levels, which shrink by a constant factor (h)",
            default: "the least that makes the factor at most 24",
            values: Values::Whole(2..=16),
        },
        Parameter {
            name: "parents",
            about: "The nearest nodes of the level above that a node is a child of",
            default: "8",
            values: Values::Whole(1..=MAX_PARENTS),
        },
        Parameter {
            name: "coverage",
            about: "The nodes kept on each level by the search for those parents (omega)",
            default: "8",
            values: Values::Real(1.0..=1024.0),
        },
        SEED,
    ],
    method: |spec| {
        Box::new(Settings {
            height: spec.whole("height"),
            parents: spec.whole("parents").unwrap_or(8),
            coverage: spec.value("coverage").unwrap_or(8.0),
        })
    },
};

struct Settings {
    height: Option<usize>,
    parents: usize,
    coverage: f64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    parents: u32,
    rate: f32,
}

impl Settings {
    /// Gives every node its parents, and returns the children of each level from the top down.
    fn link(
        &self,
        rows: &Rows<'_>,
        order: &Order,
        sizes: &[u32],
        quota: Quota,
        build: &Build<'_>,
    ) -> Result<Vec<Groups>> {
        let (top, nodes) = (sizes.len() - 1, Mapped { inner: rows, map: order });
        build.progress.begin("Finding parents", sizes[..top].iter().map(|&n| n as usize).sum())?;
        let mut levels: Vec<Groups> = Vec::new();
        for level in (0..top).rev() {
            let (above, each) = (sizes[level + 1], self.parents.min(sizes[level + 1] as usize));
            let mut parents = vec![u32::MAX; sizes[level] as usize * each];
            let tasks = parents.par_chunks_mut(each).enumerate();
            tasks.try_for_each_init(
                <(Frontier, _)>::default,
                |(frontier, code), (node, slots)| {
                    let node = node as u32;
                    let from = nodes.from(node, code)?;
                    let nearest = nearest(&levels, above, &from, quota, frontier)?;
                    let own_copy = (node < above).then_some(node);
                    let chosen = own_copy.into_iter().chain(nearest.filter(|&near| near != node));
                    slots.iter_mut().zip(chosen).for_each(|(slot, parent)| *slot = parent);
                    Ok::<_, crate::Error>(build.progress.advance(1)?)
                },
            )?;
            let edges = parents.chunks(each).enumerate().flat_map(|(node, parents)| {
                let child = if level == 0 { order.0[node] } else { node as u32 };
                parents.iter().filter(|&&slot| slot < above).map(move |&at| (at as usize, child))
            });
            levels.push(Groups::collect(above as usize, edges));
        }
        Ok(levels)
    }
}

/// Searches the finished `levels` for the nearest of the `nodes` that are their last children.
fn nearest<'f>(
    levels: &[Groups],
    nodes: u32,
    from: &impl Scorer,
    quota: Quota,
    frontier: &'f mut Frontier,
) -> Result<impl Iterator<Item = u32> + 'f> {
    let size = |depth: usize| levels.get(depth).map_or(nodes, Groups::nodes);
    frontier.start(size(0));
    for (depth, children) in levels.iter().enumerate() {
        frontier.keep(from, quota.at(levels.len() - depth))?;
        frontier.descend(children, size(depth + 1))?;
    }
    frontier.keep(from, quota.k)?;
    frontier.kept.sort_unstable();
    Ok(frontier.kept.iter().map(|near| near.node()))
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        let rows = Rows::of(build)?;
        let count = f64::from(rows.count());
        let height = self.height.unwrap_or((count.log(MOST_DEFAULT_RATE).ceil() as usize).max(2));
        let head = Head {
            parents: self.parents as u32,
            rate: (count.powf(1.0 / height as f64) as f32).max(2.0),
        };
        let quota = Quota { k: self.parents, coverage: self.coverage, rate: f64::from(head.rate) };

        let order = Order::draw(build, &mut ChaCha8Rng::seed_from_u64(build.seed));
        let mut sizes = levels::sizes(rows.count(), quota.rate);
        sizes.truncate(height);
        let levels = self.link(&rows, &order, &sizes, quota, build)?;
        sink.section(HEAD, bytes_of(&head))?;
        rows.space.write(sink)?;
        Levels::write(&sizes, &order, sink)?;
        Ok(Lists::write(levels.iter().flat_map(Groups::iter), sink)?)
    }

    fn memory(&self, shape: Shape) -> usize {
        shape.per_row(16 * self.parents + 40)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        let head: Head = file.value(HEAD)?;
        if !(1..=MAX_PARENTS).contains(&head.parents) || !(2.0..=65_536.0).contains(&head.rate) {
            return Err(file.corrupt(HEAD, "the parents or the sampling rate are out of range"));
        }
        Ok(Box::new(Tree::open(head, file, shape)?))
    }
}
