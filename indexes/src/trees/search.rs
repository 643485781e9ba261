//! Best-first search of a forest, until it has measured the rows that its effort allows.
//!
//! A descent is a chain of cache misses. So several are under way at once: each round asks for the
//! memory of a few nodes, and only then opens them.

use kithdb_formats::Result;

use super::candidates::Candidates;
use super::forest::{Forest, Node};
use super::frontier::Frontier;
use super::rounded::Vector;
use crate::codes::ByteCode;
use crate::kernels::{LINE, fetch_cost};
use crate::space::CodeDistances;
use crate::{Eligible, Proposal, Request};

/// The nominal nanoseconds to rank and queue a child, and to look up whether a row is new.
const CHILD_COST: u64 = 10;
const SLOT_COST: u64 = 2;
/// A leaf that could not be split is taken in parts of this size, and only as far as needed.
const PART_ROWS: usize = 256;

/// The memory that searches reuse.
#[derive(Default)]
pub(super) struct Workspace {
    position: Vec<f32>,
    rounded: ByteCode,
    distances: ByteCode,
    state: State,
}

#[derive(Default)]
struct State {
    frontier: Frontier,
    candidates: Candidates,
    /// The nodes of this round with their keys, and the vectors of the forks among them.
    round: Vec<(f32, Node)>,
    vectors: Vec<u32>,
    dots: Vec<i32>,
}

struct Traversal<'a> {
    forest: &'a Forest,
    eligible: Eligible<'a>,
    /// The rows to measure.
    quota: usize,
    point: Vector<'a>,
    distances: CodeDistances<'a>,
    state: &'a mut State,
    /// The nodes and rows that have not been reached. Only forged trees can run out of them.
    unreached: usize,
    /// The cost of everything but measuring rows.
    cost: u64,
}

impl Forest {
    pub fn search(
        &self,
        request: &Request<'_>,
        workspace: &mut Workspace,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let Workspace { position, rounded, distances, state } = workspace;
        rows.clear();
        state.frontier.reset(self.plan.trees);
        state.candidates.reset(request, self.space.shape.rows);
        self.space.place_query(request.query, position);
        let mut walk = Traversal {
            forest: self,
            eligible: request.eligible,
            quota: self.scheme.quota(request.effort),
            point: Vector::round(position, self.space.shape.dim, rounded),
            distances: self.space.distances(request.codes, request.query, distances),
            state,
            unreached: self.nodes.len() + self.rows.len(),
            cost: position.len() as u64,
        };
        while walk.choose_round()? {
            walk.open_round()?;
            if request.budget.is_some_and(|budget| walk.proposal().cost > budget) {
                return Ok(walk.proposal());
            }
        }
        walk.state.candidates.finish(&walk.distances, rows)?;
        Ok(walk.proposal())
    }
}

impl Traversal<'_> {
    /// Picks the next nodes and starts loading them. Returns whether there are any.
    fn choose_round(&mut self) -> Result<bool> {
        let (forest, State { frontier, candidates, round, vectors, .. }) =
            (self.forest, &mut *self.state);
        round.clear();
        vectors.clear();
        let lanes = forest.scheme.lanes();
        while round.len() < lanes
            && let Some((key, at)) =
                frontier.next(|key| goes_on(forest, self.quota, candidates, key))
        {
            let node = forest.node(at)?;
            if forest.scheme.rules_out(&forest.plan, &node, key, candidates.radius) {
                continue;
            }
            self.unreached = (self.unreached.checked_sub(node.span().len()))
                .ok_or_else(|| forest.nodes.corrupt(at as usize, "the trees overlap"))?;
            self.cost += fetch_cost(forest.prefetch(&node).div_ceil(LINE));
            if !node.is_leaf() {
                vectors.extend(forest.vectors_of(&node));
            }
            round.push((key, node));
        }
        Ok(!round.is_empty())
    }

    fn open_round(&mut self) -> Result<()> {
        let (forest, State { frontier, candidates, round, vectors, dots }) =
            (self.forest, &mut *self.state);
        if !vectors.is_empty() {
            forest.dots(self.point, vectors, dots)?;
        }
        let mut dots = &dots[..];
        for &(key, node) in &*round {
            if node.is_leaf() {
                for rows in forest.rows_of(&node)?.chunks(PART_ROWS) {
                    if !goes_on(forest, self.quota, candidates, key) {
                        break;
                    }
                    candidates.take(rows, self.eligible, &self.distances)?;
                    self.cost += SLOT_COST * rows.len() as u64;
                }
            } else {
                let fork = forest.fork(&node, self.point, dots)?;
                forest.scheme.rank(&forest.plan, &fork, key, frontier);
                self.cost += CHILD_COST * fork.children.len() as u64;
                dots = &dots[fork.dots.len()..];
            }
        }
        Ok(())
    }

    fn proposal(&self) -> Proposal {
        let scored = self.state.candidates.count;
        Proposal { scored, cost: self.cost + scored as u64 * self.distances.cost() }
    }
}

/// Whether the search still has a use for a node of this key.
#[inline]
fn goes_on(forest: &Forest, quota: usize, candidates: &Candidates, key: f32) -> bool {
    candidates.count < quota || forest.scheme.insists(&forest.plan, key, candidates.radius)
}
