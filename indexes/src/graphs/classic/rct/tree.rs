//! A stored rank cover tree.

use kithdb_formats::Result;
use kithdb_formats::page::PageFile;

use super::Head;
use super::frontier::{Frontier, Quota};
use crate::codes::ByteCode;
use crate::graphs::beam::Gate;
use crate::graphs::classic::levels::Levels;
use crate::graphs::classic::lists::{Layer, Lists};
use crate::graphs::classic::measure::{Identity, Mapped};
use crate::graphs::classic::walk::shortlist;
use crate::graphs::gate::{EligibleNodes, RowMap};
use crate::space::Space;
use crate::{Index, PointCheck, Proposal, Request, Scratch, Shape};

/// The nominal nanoseconds that it takes to gather a candidate and to rank it, beyond measuring it.
const RANKING_COST: u64 = 6;

pub(super) struct Tree {
    head: Head,
    space: Space,
    levels: Levels,
    lists: Lists,
}

impl Tree {
    pub fn open(head: Head, file: &PageFile, shape: Shape) -> Result<Self> {
        let levels = Levels::open(file, shape.rows)?;
        let lists = Lists::open(file, levels.nodes_above(0))?;
        Ok(Self { head, space: Space::open(file, shape)?, levels, lists })
    }

    /// The children of the nodes of `level`, which is above 0.
    fn children(&self, level: usize) -> Layer<'_> {
        let sizes = &self.levels.sizes;
        self.lists.layer(self.levels.nodes_above(level), sizes[level], sizes[level - 1])
    }

    /// Verifies that each node of `level` is a child of itself, and that those below have parents.
    fn check_level(&self, level: usize) -> Result<()> {
        let (children, sizes) = (self.children(level), &self.levels.sizes);
        let mut parents = vec![0u32; sizes[level - 1] as usize];
        for node in 0..sizes[level] {
            let own_copy = if level == 1 { self.levels.row_of(node)? } else { node };
            let list = children.checked(node)?;
            if list.binary_search(&own_copy).is_err() {
                return Err(children.corrupt(node, "is not the parent of its own copy"));
            }
            list.iter().for_each(|&child| parents[child as usize] += 1);
        }
        match parents.iter().position(|count| !(1..=self.head.parents).contains(count)) {
            None => Ok(()),
            Some(child) => {
                let (below, count) = (level - 1, parents[child]);
                Err(children
                    .corrupt_at(0, format!("node {child} of level {below} has {count} parents")))
            }
        }
    }
}

impl Index for Tree {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        let (frontier, code): &mut (Frontier, ByteCode) = scratch.of();
        let Request { k, effort, eligible, budget, .. } = *request;
        let (levels, distances) =
            (&self.levels, self.space.distances(request.codes, request.query, code));
        let gate = EligibleNodes::new(&Identity, levels.sizes[0], request);
        // The quota of level 0 is then the effort, in eligible rows.
        let coverage = effort as f64 / k as f64 / gate.share;
        let quota = Quota { k, coverage, rate: f64::from(self.head.rate) };

        let mut proposal = Proposal { scored: 0, cost: request.query.len() as u64 };
        let mut can_afford = |candidates: usize| {
            proposal.scored += candidates;
            proposal.cost += candidates as u64 * (distances.cost() + RANKING_COST);
            budget.is_none_or(|budget| proposal.cost <= budget)
        };
        rows.clear();
        frontier.start(levels.sizes[levels.top()]);
        for level in (1..=levels.top()).rev() {
            for &masked in eligible.masked {
                frontier.candidates.retain(|&node| levels.row_of(node).ok() != Some(masked));
            }
            if !can_afford(frontier.candidates.len()) {
                return Ok(proposal);
            }
            frontier.keep(&Mapped { inner: &distances, map: levels }, quota.at(level))?;
            frontier.descend(&self.children(level), levels.sizes[level - 1])?;
        }

        // A planned search ranks the excluded rows too, to see whether they crowd round the query.
        // The gate's capacity is then the last place that the n-th eligible row is likely to have.
        let (is_planned, wanted) = (budget.is_some(), shortlist(request));
        let is_ranked =
            |row| eligible.contains(row) || is_planned && !eligible.masked.contains(&row);
        frontier.candidates.retain(|&row| is_ranked(row));
        if !can_afford(frontier.candidates.len()) {
            return Ok(proposal);
        }
        frontier.keep(&distances, if is_planned { gate.capacity(wanted) } else { wanted })?;
        frontier.kept.sort_unstable();
        let ranked = (1..).zip(frontier.kept.iter().map(|found| found.node()));
        for (place, row) in ranked.filter(|&(_, row)| eligible.contains(row)).take(wanted) {
            rows.push(row);
            if rows.len() <= k && place > gate.capacity(rows.len()) {
                rows.clear();
                break;
            }
        }
        Ok(proposal)
    }

    fn check(&self) -> Result<()> {
        self.levels.check()?;
        (1..=self.levels.top()).try_for_each(|level| self.check_level(level))
    }

    /// Edges say nothing that one point could contradict.
    fn point_check(&self) -> Result<PointCheck<'_>> {
        Ok(Box::new(|_, _| Ok(())))
    }

    fn describe(&self) -> String {
        let (Head { parents, rate }, levels) = (self.head, self.levels.sizes.len());
        format!("{levels} levels, each {rate:.1} times smaller, {parents} parents a node")
    }
}
