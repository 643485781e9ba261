//! Nested random samples of the rows: the upper levels of `hnsw` and `rct`.
//!
//! Level 0 is the rows. Above it, nodes are numbered so that each level is a prefix of the one below.

use std::io;

use bytemuck::cast_slice;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};
use kithdb_formats::{Result, RowSet};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::Build;
use crate::graphs::gate::RowMap;
use crate::kernels::prefetch_row;

const SIZES: SectionId = SectionId::new(b"LEVL", 1);
const SAMPLE: SectionId = SectionId::new(b"SMPL", 1);

pub(super) fn probe_rows(build: &Build<'_>) -> RowSet {
    build.probes.iter().map(|probe| probe.row).collect()
}

/// The rows in the order of their insertion: at random, so that each prefix is a sample, and then
/// the probes.
pub(super) struct Order(pub Vec<u32>);

impl Order {
    pub fn draw(build: &Build<'_>, rng: &mut impl Rng) -> Self {
        let mut rows: Vec<u32> = probe_rows(build).absent(build.points.shape().rows).collect();
        rows.shuffle(rng);
        rows.extend(build.probes.iter().map(|probe| probe.row));
        Self(rows)
    }
}

impl RowMap for Order {
    #[inline(always)]
    fn row_of(&self, node: u32) -> Result<u32> {
        Ok(self.0[node as usize])
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        prefetch_row(&self.0, node, 1);
    }
}

/// The size of each level from 0 up, when one node in `rate` rises, which is at least 2.
///
/// There is always a level 1. A level has two nodes if the rows allow, so that a search can set out
/// though one is masked.
pub(super) fn sizes(rows: u32, rate: f64) -> Vec<u32> {
    let risen = |size: u32| (f64::from(size) / rate) as u32;
    let first = risen(rows).max(2).min(rows);
    let upper = std::iter::successors(Some(first), |&size| Some(risen(size)).filter(|&n| n >= 2));
    std::iter::once(rows).chain(upper).collect()
}

/// The stored levels.
pub(super) struct Levels {
    /// From level 0 up; at least two.
    pub sizes: Vec<u32>,
    /// The row of each node of level 1.
    sample: Array<u32>,
}

impl Levels {
    pub fn write(sizes: &[u32], order: &Order, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(SIZES, cast_slice(&sizes[1..]))?;
        sink.section(SAMPLE, cast_slice(&order.0[..sizes[1] as usize]))
    }

    pub fn open(file: &PageFile, rows: u32) -> Result<Self> {
        let upper = file.list::<u32>(SIZES)?;
        let upper = upper.all()?;
        let halving = upper.windows(2).all(|pair| (1..=pair[0] / 2).contains(&pair[1]));
        if !halving || !upper.first().is_some_and(|size| (1..=rows).contains(size)) {
            return Err(file.corrupt(SIZES, "the levels do not shrink from the segment's rows"));
        }
        Ok(Self {
            sizes: [&[rows], upper].concat(),
            sample: file.array(SAMPLE, upper[0] as usize)?,
        })
    }

    pub fn top(&self) -> usize {
        self.sizes.len() - 1
    }

    /// The nodes of all the levels above `level`. Their lists are stored before its own.
    pub fn nodes_above(&self, level: usize) -> usize {
        self.sizes[level + 1..].iter().map(|&size| size as usize).sum()
    }

    pub fn check(&self) -> Result<()> {
        let mut seen = RowSet::default();
        for node in 0..self.sizes[1] {
            seen.insert(self.row_of(node)?);
            if seen.len() == node {
                return Err(self.sample.corrupt(node as usize, "two nodes have the same row"));
            }
        }
        Ok(())
    }
}

impl RowMap for Levels {
    #[inline(always)]
    fn row_of(&self, node: u32) -> Result<u32> {
        let row = self.sample.get(node as usize)?;
        if row >= self.sizes[0] {
            return Err(self.sample.corrupt(node as usize, "a node's row is out of range"));
        }
        Ok(row)
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        prefetch_row(self.sample.unverified(), node, 1);
    }
}
