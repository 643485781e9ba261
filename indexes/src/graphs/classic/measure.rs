//! Distances on the codes, in the forms that the beam search and the linker take.

use bytemuck::cast_slice_mut;
use kithdb_formats::Result;

use crate::Build;
use crate::codes::{ByteCode, Codes};
use crate::graphs::beam::Scorer;
use crate::graphs::gate::RowMap;
use crate::graphs::link::Distances;
use crate::space::{CodeDistances, Space};

/// A score is the bits of a squared distance.
impl Scorer for CodeDistances<'_> {
    #[inline(always)]
    fn score(&self, rows: &[u32], scores: &mut [i32]) -> Result<()> {
        self.measure(rows, cast_slice_mut(scores))
    }

    #[inline(always)]
    fn prefetch(&self, row: u32) {
        CodeDistances::prefetch(self, row);
    }
}

/// The squared distance that a score stands for.
pub(super) fn square(score: i32) -> f32 {
    f32::from_bits(score as u32)
}

/// The rows of a segment under construction.
pub(super) struct Rows<'a> {
    pub space: Space,
    codes: &'a Codes,
}

impl<'a> Rows<'a> {
    pub fn of(build: &Build<'a>) -> crate::Result<Self> {
        Ok(Self { space: Space::fit(build)?, codes: build.codes })
    }

    pub fn count(&self) -> u32 {
        self.space.shape.rows
    }

    /// Starts loading what it takes to measure from or to `rows`.
    pub fn prefetch(&self, rows: &[u32]) {
        self.codes.prefetch(rows);
    }
}

impl Distances for Rows<'_> {
    type Buffer = ByteCode;

    #[inline]
    fn from<'a>(&'a self, row: u32, code: &'a mut ByteCode) -> Result<impl Scorer + 'a> {
        self.space.ruler_at(self.codes, row, code)
    }

    /// A tie is not nearer, or a row with a twin would keep no edge but the one to its twin.
    #[inline(always)]
    fn shrink(&self, score: i32, factor: f32) -> i32 {
        (square(score) / factor).to_bits() as i32 - 1
    }
}

/// Takes the nodes of `map`, where `inner` takes rows.
pub(super) struct Mapped<'a, T, M> {
    pub inner: T,
    pub map: &'a M,
}

impl<S: Scorer, M: RowMap> Scorer for Mapped<'_, S, M> {
    #[inline(always)]
    fn score(&self, nodes: &[u32], scores: &mut [i32]) -> Result<()> {
        const RUN: usize = 32;
        let mut rows = [0; RUN];
        for (nodes, scores) in nodes.chunks(RUN).zip(scores.chunks_mut(RUN)) {
            for (row, &node) in rows.iter_mut().zip(nodes) {
                *row = self.map.row_of(node)?;
            }
            self.inner.score(&rows[..nodes.len()], scores)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        if let Ok(row) = self.map.row_of(node) {
            self.inner.prefetch(row);
        }
    }
}

impl<M: RowMap + Sync> Distances for Mapped<'_, &Rows<'_>, M> {
    type Buffer = ByteCode;

    #[inline]
    fn from<'a>(&'a self, node: u32, code: &'a mut ByteCode) -> Result<impl Scorer + 'a> {
        Ok(Mapped { inner: self.inner.from(self.map.row_of(node)?, code)?, map: self.map })
    }

    #[inline(always)]
    fn shrink(&self, score: i32, factor: f32) -> i32 {
        self.inner.shrink(score, factor)
    }
}

impl<S: Scorer> Scorer for &S {
    #[inline(always)]
    fn score(&self, nodes: &[u32], scores: &mut [i32]) -> Result<()> {
        S::score(self, nodes, scores)
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        S::prefetch(self, node);
    }
}

/// The map of a graph whose nodes are rows.
pub(super) struct Identity;

impl RowMap for Identity {
    #[inline(always)]
    fn row_of(&self, node: u32) -> Result<u32> {
        Ok(node)
    }

    #[inline(always)]
    fn prefetch(&self, _: u32) {}
}
