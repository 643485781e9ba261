//! Going down a rank cover tree: on each level, keep the nearest nodes and gather their children.
//!
//! Only ranks prune. No distance is ever set against a bound.

use kithdb_formats::Result;

use crate::graphs::beam::{Edges, Scorer};
use crate::graphs::pool::Scored;
use crate::visited::Visited;

/// How many nodes a search keeps on each level.
#[derive(Clone, Copy)]
pub(super) struct Quota {
    /// The neighbours that are wanted.
    pub k: usize,
    /// The paper's omega.
    pub coverage: f64,
    /// The paper's delta: one node in so many is on the next level too.
    pub rate: f64,
}

impl Quota {
    /// For the level that is `height` above the one being searched, where k / rate^height of the
    /// neighbours are expected.
    pub fn at(&self, height: usize) -> usize {
        let expected = (0..height).fold(self.k as f64, |expected, _| expected / self.rate);
        (self.coverage * expected.max(1.0)).ceil() as usize
    }
}

/// One search's place in the tree, and the memory that it reuses.
#[derive(Default)]
pub(super) struct Frontier {
    /// The nodes of the current level that are to be measured.
    pub candidates: Vec<u32>,
    /// The nearest of them, in no order.
    pub kept: Vec<Scored>,
    visited: Visited,
}

impl Frontier {
    /// Sets out from the root, whose children are all the `nodes` of the top level.
    pub fn start(&mut self, nodes: u32) {
        self.candidates.clear();
        self.candidates.extend(0..nodes);
    }

    /// Measures the candidates, and keeps the `most` nearest.
    pub fn keep(&mut self, scorer: &impl Scorer, most: usize) -> Result<()> {
        /// While one run is measured, the next is on its way from memory.
        const RUN: usize = 16;
        let mut ahead = self.candidates.iter();
        let mut request = || ahead.by_ref().take(RUN).for_each(|&node| scorer.prefetch(node));
        request();
        self.kept.clear();
        for run in self.candidates.chunks(RUN) {
            request();
            let mut scores = [0; RUN];
            scorer.score(run, &mut scores[..run.len()])?;
            self.kept.extend(run.iter().zip(scores).map(|(&node, score)| Scored::new(score, node)));
        }
        if most < self.kept.len() {
            self.kept.select_nth_unstable(most);
            self.kept.truncate(most);
        }
        Ok(())
    }

    /// Makes candidates of the kept nodes' `children`, which are on a level of so many `nodes`.
    pub fn descend(&mut self, children: &impl Edges, nodes: u32) -> Result<()> {
        self.visited.reset(nodes);
        self.kept.iter().for_each(|parent| children.prefetch(parent.node()));
        for parent in &self.kept {
            self.visited.extend(children.neighbours(parent.node())?);
        }
        self.candidates.clear();
        self.candidates.extend(self.visited.nodes());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quota_shrinks_with_the_levels_until_it_is_the_coverage() {
        let quota = Quota { k: 100, coverage: 2.5, rate: 8.0 };
        assert_eq!([0, 1, 2, 3, 4].map(|height| quota.at(height)), [250, 32, 4, 3, 3]);
    }
}
