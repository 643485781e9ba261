//! The sections of a forest, read in place.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use kithdb_formats::Result;
use kithdb_formats::page::{Array, PageFile, SectionId};

use super::rounded::{Scaling, Vector};
use super::scheme::{Fork, Plan, Scheme};
use crate::kernels::{LINE, prefetch};
use crate::space::Space;
use crate::{Index, PointCheck, Proposal, Request, Scratch, Shape};

pub(super) const HEAD: SectionId = SectionId::new(b"TREE", 1);
pub(super) const ROWS: SectionId = SectionId::new(b"LEAF", 1);
pub(super) const NODES: SectionId = SectionId::new(b"NODE", 1);
pub(super) const VECTORS: SectionId = SectionId::new(b"VECS", 1);
pub(super) const SCALINGS: SectionId = SectionId::new(b"GAUG", 1);

/// What the rows below a node have in common, in a form that its scheme knows.
pub(super) type Rule = [u32; 2];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Node {
    /// The first child, or where a leaf's rows start.
    pub first: u32,
    /// The number of children, or `LEAF` plus the number of rows.
    len: u32,
    pub rule: Rule,
}

impl Node {
    const LEAF: u32 = 1 << 31;

    pub fn fork(first: usize, children: usize, rule: Rule) -> Self {
        Self { first: first as u32, len: children as u32, rule }
    }

    pub fn leaf(first: usize, rows: usize, rule: Rule) -> Self {
        Self { first: first as u32, len: Self::LEAF | rows as u32, rule }
    }

    #[inline]
    pub fn is_leaf(&self) -> bool {
        self.len >= Self::LEAF
    }

    /// Its children among the nodes, or its rows among those of all leaves.
    #[inline]
    pub fn span(&self) -> Range<usize> {
        self.first as usize..self.first as usize + (self.len & !Self::LEAF) as usize
    }
}

pub(super) struct Forest {
    pub plan: Plan,
    pub scheme: &'static dyn Scheme,
    pub space: Space,
    /// The roots come first.
    pub nodes: Array<Node>,
    pub rows: Array<u32>,
    pub vectors: Array<u8>,
    pub scalings: Array<Scaling>,
    /// The bytes of a vector.
    pub stride: usize,
}

impl Forest {
    /// Opens a forest with `rows` rows in each tree, which must follow one of `schemes`.
    pub fn open(file: &PageFile, shape: Shape, rows: usize, schemes: &[u32]) -> Result<Self> {
        let plan: Plan = file.value(HEAD)?;
        let Some(scheme) = plan.scheme().filter(|_| schemes.contains(&plan.scheme)) else {
            return Err(file.corrupt(HEAD, "the scheme or one of its parameters is out of range"));
        };
        let (nodes, trees) = (file.list::<Node>(NODES)?, plan.trees as usize);
        if !(trees..=u32::MAX as usize).contains(&nodes.len()) {
            return Err(file.corrupt(NODES, "the number of nodes is out of range"));
        }
        let (count, stride) =
            (scheme.vectors(nodes.len() - trees), shape.dim.next_multiple_of(LINE));
        Ok(Self {
            plan,
            scheme,
            space: Space::open(file, shape)?,
            nodes,
            rows: file.array(ROWS, trees * rows)?,
            vectors: file.array(VECTORS, count * stride)?,
            scalings: file.array(SCALINGS, count)?,
            stride,
        })
    }

    /// Node number `at`. If it is a fork, its children exist and come after it.
    #[inline]
    pub fn node(&self, at: u32) -> Result<Node> {
        let node = self.nodes.get(at as usize)?;
        let is_sound = node.is_leaf()
            || (node.first > at
                && node.first >= self.plan.trees
                && (2..=self.plan.branching).contains(&node.len)
                && node.span().end <= self.nodes.len());
        if !is_sound {
            return Err(self.nodes.corrupt(at as usize, "a node's children are out of range"));
        }
        Ok(node)
    }

    #[inline]
    pub fn rows_of(&self, leaf: &Node) -> Result<&[u32]> {
        let rows = self.rows.slice(leaf.span())?;
        if rows.iter().copied().fold(0, u32::max) >= self.space.shape.rows {
            return Err(self.rows.corrupt(leaf.first as usize, "a leaf's row is out of range"));
        }
        Ok(rows)
    }

    /// The numbers of a fork's vectors.
    #[inline]
    pub fn vectors_of(&self, fork: &Node) -> Range<u32> {
        let first = self.scheme.vectors((fork.first - self.plan.trees) as usize) as u32;
        first..first + self.scheme.vectors(fork.len as usize) as u32
    }

    /// Replaces `dots` with the products of the bytes of `point` and of each of `vectors`.
    #[inline]
    pub fn dots(&self, point: Vector<'_>, vectors: &[u32], dots: &mut Vec<i32>) -> Result<()> {
        point.dots(self.vectors.gather(vectors, self.stride)?, vectors, dots);
        Ok(())
    }

    /// The fork `node` as `point` sees it. `dots` starts with the products for its vectors.
    #[inline]
    pub fn fork<'a>(&'a self, node: &Node, point: Vector<'a>, dots: &'a [i32]) -> Result<Fork<'a>> {
        let Range { start, end } = self.vectors_of(node);
        let scalings = self.scalings.slice(start as usize..end as usize)?;
        let (children, dots) = (self.nodes.slice(node.span())?, &dots[..scalings.len()]);
        Ok(Fork { point, first: node.first, children, scalings, dots })
    }

    /// Starts loading what it takes to open `node`, and returns the number of bytes.
    #[inline]
    pub fn prefetch(&self, node: &Node) -> usize {
        fn request<T: Pod>(array: &Array<T>, range: Range<usize>) -> usize {
            /// Past this, the processor sees for itself where the reads are going.
            const MOST_BYTES: usize = 32 * LINE;
            let items = array.unverified().get(range).unwrap_or_default();
            prefetch(&items[..items.len().min(MOST_BYTES / size_of::<T>())]);
            size_of_val(items)
        }
        if node.is_leaf() {
            return request(&self.rows, node.span());
        }
        let vectors = self.vectors_of(node);
        let (start, end) = (vectors.start as usize, vectors.end as usize);
        request(&self.nodes, node.span())
            + request(&self.scalings, start..end)
            + request(&self.vectors, start * self.stride..end * self.stride)
    }
}

impl Index for Forest {
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal> {
        self.search(request, scratch.of(), rows)
    }

    fn check(&self) -> Result<()> {
        self.survey()?;
        self.check_vectors()
    }

    fn point_check(&self) -> Result<PointCheck<'_>> {
        let survey = self.survey()?;
        Ok(Box::new(move |first, points| self.check_points(&survey, first, points)))
    }

    fn describe(&self) -> String {
        let (trees, nodes) = (self.scheme.describe(&self.plan), self.nodes.len());
        format!("{trees}, leaf size {}, {nodes} nodes", self.plan.leaf)
    }
}
