//! Lists of any length in memory, made by a counting sort.

use kithdb_formats::Result;

use crate::graphs::beam::Edges;
use crate::kernels::prefetch;

pub(super) struct Groups {
    /// Where each group starts, and where the last one ends.
    starts: Vec<usize>,
    members: Vec<u32>,
}

impl Groups {
    /// Puts each member of `pairs` into the group that it comes with, keeping their order.
    pub fn collect(groups: usize, pairs: impl Iterator<Item = (usize, u32)> + Clone) -> Self {
        // Counted two places up and filled one place up, each entry ends as its own group's start.
        let mut starts = vec![0; groups + 2];
        pairs.clone().for_each(|(group, _)| starts[group + 2] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut members = vec![0; starts[groups + 1]];
        pairs.for_each(|(group, member)| {
            members[starts[group + 1]] = member;
            starts[group + 1] += 1;
        });
        starts.pop();
        Self { starts, members }
    }

    pub fn of(&self, group: usize) -> &[u32] {
        &self.members[self.starts[group]..self.starts[group + 1]]
    }

    pub fn iter(&self) -> impl Iterator<Item = impl Iterator<Item = u32>> {
        (0..self.starts.len() - 1).map(|group| self.of(group).iter().copied())
    }
}

impl Edges for Groups {
    fn nodes(&self) -> u32 {
        self.starts.len() as u32 - 1
    }

    fn neighbours(&self, node: u32) -> Result<&[u32]> {
        Ok(self.of(node as usize))
    }

    fn prefetch(&self, node: u32) {
        prefetch(self.of(node as usize));
    }
}
