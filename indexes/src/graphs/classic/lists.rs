//! The stored edges of every kind in this family: ascending lists of any length, end to end.

use std::io;
use std::ops::RangeInclusive;

use bytemuck::cast_slice;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};
use kithdb_formats::{FormatError, Result};

use crate::graphs::beam::Edges;
use crate::kernels::prefetch;

const TARGETS: SectionId = SectionId::new(b"LIST", 1);
const STARTS: SectionId = SectionId::new(b"STRT", 1);

pub(super) struct Lists {
    starts: Array<u64>,
    targets: Array<u32>,
}

impl Lists {
    /// Writes `lists`, each sorted and without its repeats.
    pub fn write(
        lists: impl Iterator<Item = impl IntoIterator<Item = u32>>,
        sink: &mut dyn SectionSink,
    ) -> io::Result<()> {
        let (mut starts, mut sorted) = (vec![0], Vec::new());
        sink.begin(TARGETS)?;
        for list in lists {
            sorted.clear();
            sorted.extend(list);
            sorted.sort_unstable();
            sorted.dedup();
            sink.append(cast_slice(&sorted))?;
            starts.push(starts[starts.len() - 1] + sorted.len() as u64);
        }
        sink.section(STARTS, cast_slice(&starts))
    }

    pub fn open(file: &PageFile, lists: usize) -> Result<Self> {
        let (starts, targets) = (file.array::<u64>(STARTS, lists + 1)?, file.list(TARGETS)?);
        if starts.get(0)? != 0 || starts.get(lists)? != targets.len() as u64 {
            return Err(starts.corrupt(0, "the lists do not fill their section"));
        }
        Ok(Self { starts, targets })
    }

    /// The `nodes` lists from `first` on, whose edges lead to nodes below `bound`.
    pub fn layer(&self, first: usize, nodes: u32, bound: u32) -> Layer<'_> {
        Layer { lists: self, first, nodes, bound }
    }

    pub fn edges(&self) -> usize {
        self.targets.len()
    }
}

/// The lists of one graph, or of one level of a tree.
#[derive(Clone, Copy)]
pub(super) struct Layer<'a> {
    lists: &'a Lists,
    first: usize,
    nodes: u32,
    bound: u32,
}

impl Layer<'_> {
    /// The list of `node`, verified to be in range and in order.
    pub fn checked(&self, node: u32) -> Result<&[u32]> {
        let list = self.neighbours(node)?;
        match list.is_sorted_by(|a, b| a < b) {
            true => Ok(list),
            false => Err(self.corrupt(node, "has edges that are repeated or out of order")),
        }
    }

    /// Verifies that this is a graph without loops, whose lists have lengths in `degrees`.
    pub fn check_graph(&self, degrees: RangeInclusive<usize>) -> Result<()> {
        (0..self.nodes).try_for_each(|node| match self.checked(node)? {
            list if list.contains(&node) => Err(self.corrupt(node, "has an edge to itself")),
            list if !degrees.contains(&list.len()) => {
                Err(self.corrupt(node, "has too many or too few edges"))
            }
            _ => Ok(()),
        })
    }

    /// Verifies that this is a graph in which every edge has its reverse.
    pub fn check_undirected(&self) -> Result<()> {
        self.check_graph(0..=usize::MAX)?;
        // The edges into a node are met in ascending order, which is that of its own list.
        let mut matched = vec![0u32; self.nodes as usize];
        for node in 0..self.nodes {
            for &other in self.list(node)? {
                let next = &mut matched[other as usize];
                if self.list(other)?.get(*next as usize) != Some(&node) {
                    return Err(self.corrupt(other, "is at the end of a one-way edge"));
                }
                *next += 1;
            }
        }
        Ok(())
    }

    #[cold]
    pub fn corrupt(&self, node: u32, problem: &str) -> FormatError {
        self.corrupt_at(node, format!("node {node} {problem}"))
    }

    /// Reports a problem at the list of `node`.
    pub fn corrupt_at(&self, node: u32, problem: String) -> FormatError {
        let start = self.lists.starts.get(self.first + node as usize).unwrap_or(0);
        self.lists.targets.corrupt(start as usize, problem)
    }

    #[inline(always)]
    fn list(&self, node: u32) -> Result<&[u32]> {
        let at = self.first + node as usize;
        let ends = self.lists.starts.slice(at..at + 2)?;
        self.lists.targets.slice(ends[0] as usize..ends[1] as usize)
    }
}

impl Edges for Layer<'_> {
    fn nodes(&self) -> u32 {
        self.nodes
    }

    #[inline(always)]
    fn neighbours(&self, node: u32) -> Result<&[u32]> {
        let list = self.list(node)?;
        if list.iter().copied().fold(0, u32::max) >= self.bound {
            return Err(self.corrupt(node, "has an edge to a node that does not exist"));
        }
        Ok(list)
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        /// A hub's list is long, and may never be read. The processor follows on by itself.
        const MOST: usize = 48;
        let Lists { starts, targets } = self.lists;
        if let Some(&[start, end, ..]) = starts.unverified().get(self.first + node as usize..) {
            let list = targets.unverified().get(start as usize..end as usize).unwrap_or_default();
            prefetch(&list[..list.len().min(MOST)]);
        }
    }
}
