//! The nodes of a graph under construction: their rows, their codes, and distances between them.

use kithdb_formats::{FormatError, MetricKind};
use rayon::prelude::*;

use super::codec::{Codec, Workspace};
use super::residence::Residence;
use super::wide::Wide;
use crate::buffer::Buffer;
use crate::graphs::beam::Scorer;
use crate::graphs::link::Distances;
use crate::kernels::{Isa, Line, Op, prefetch_row};
use crate::points::gather;
use crate::{Build, Result};

pub(super) struct Nodes {
    pub codec: Codec,
    /// The row of each node.
    pub rows: Vec<u32>,
    pub codes: Buffer<u8>,
    /// The wide columns of each node.
    pub wide: Vec<f32>,
    /// Under `dot`, the inverse of each node's squared length; otherwise empty.
    ///
    /// Weighting a squared distance with those of both ends gives the distance between the points
    /// x / |x|^2. That inversion puts the long vectors, which are the answers, side by side.
    weights: Vec<f32>,
}

impl Nodes {
    /// Encodes the points. Node `i` is row `i` until [`reorder`](Self::reorder) says otherwise.
    pub fn encode(codec: Codec, build: &Build<'_>, residence: Residence<'_>) -> Result<Self> {
        const TASK_ROWS: usize = 128;
        let (shape, stride) = (build.points.shape(), codec.scale.stride());
        let len = shape.rows as usize;
        let is_weighted = match shape.metric {
            MetricKind::L2 | MetricKind::Cosine | MetricKind::Hamming => false,
            MetricKind::Dot => true,
        };
        build.progress.begin("Encoding for the graph", len)?;
        let mut codes = Buffer::zeroed_in(len * stride, residence.spill)?;
        let tasks = codes.par_chunks_mut(TASK_ROWS * stride).enumerate().map(|(task, codes)| {
            let rows = (task * TASK_ROWS) as u32..;
            let points = gather(build.points, rows.take(codes.len() / stride))?;
            codec.encode_rows(&points, &mut Workspace::default(), codes);
            build.progress.advance(codes.len() / stride)?;
            let weighted = points.chunks(shape.dim).filter(|_| is_weighted);
            let squares: Vec<_> = weighted.map(|point| Isa::best().dot(point, point)).collect();
            Ok((squares, codec.wide_values(&points)))
        });
        let (squares, wide): (Vec<_>, Vec<_>) = tasks.collect::<Result<_>>()?;
        let (squares, wide) = (squares.concat(), wide.concat());
        let longest = squares.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        // Capped, so that a product of two weights and a distance stays finite.
        let weights = squares.iter().map(|square| (longest / square).min(1e12) as f32).collect();
        Ok(Self { codec, rows: (0..shape.rows).collect(), codes, wide, weights })
    }

    /// Renumbers the nodes from `first` on: node `first + i` becomes what node `order[i]` was.
    pub fn reorder(&mut self, first: usize, order: &[u32], residence: Residence<'_>) -> Result<()> {
        let (stride, range) = (self.codec.scale.stride(), first..first + order.len());
        let mut codes = Buffer::<u8>::zeroed_in(order.len() * stride, residence.spill)?;
        let at_once = residence.partition.min(order.len()).max(1);
        for (codes, order) in codes.chunks_mut(at_once * stride).zip(order.chunks(at_once)) {
            self.gather(order, codes, residence.spill.is_some());
        }
        self.codes[range.start * stride..range.end * stride].copy_from_slice(&codes);
        permute(&mut self.rows, 1, first, order);
        let weights = usize::from(!self.weights.is_empty());
        permute(&mut self.weights, weights, first, order);
        permute(&mut self.wide, self.codec.wide.len(), first, order);
        Ok(())
    }

    /// A copy of `members` in memory. Its `rows` are their numbers here.
    pub fn subset(&self, members: Vec<u32>) -> Result<Self> {
        let mut codes = Buffer::zeroed(members.len() * self.codec.scale.stride())?;
        self.gather(&members, &mut codes, true);
        let weights =
            members.iter().filter_map(|&node| self.weights.get(node as usize)).copied().collect();
        let wide = members.iter().flat_map(|&node| self.wide_of(node)).copied().collect();
        Ok(Self { codec: self.codec.clone(), rows: members, codes, wide, weights })
    }

    /// Copies the codes of `nodes` to `out`. Those that may be on disk are read front to back.
    fn gather(&self, nodes: &[u32], out: &mut [u8], is_spilled: bool) {
        let moves = out.par_chunks_mut(self.codec.scale.stride()).zip(nodes);
        let copy = |(code, &node): (&mut [u8], &u32)| code.copy_from_slice(self.code(node));
        if !is_spilled {
            return moves.for_each(copy);
        }
        let mut moves: Vec<_> = moves.collect();
        moves.par_sort_unstable_by_key(|&(_, &node)| node);
        moves.into_par_iter().for_each(copy);
    }

    /// Scores the nodes as a search for `query` does.
    pub fn seen_by<'a>(&'a self, op: Op, query: &'a [Line]) -> FromNode<'a> {
        let stride = self.codec.scale.stride();
        FromNode { nodes: self, codes: &self.codes, stride, op, query, weight: None }
    }

    pub fn wide_of(&self, node: u32) -> &[f32] {
        &self.wide[node as usize * self.codec.wide.len()..][..self.codec.wide.len()]
    }

    pub fn code(&self, node: u32) -> &[u8] {
        let stride = self.codec.scale.stride();
        &self.codes[node as usize * stride..][..stride]
    }
}

impl Distances for Nodes {
    type Buffer = Vec<Line>;

    #[inline]
    fn from<'a>(
        &'a self,
        node: u32,
        query: &'a mut Vec<Line>,
    ) -> Result<impl Scorer + 'a, FormatError> {
        self.codec.row_as_query(self.code(node), query);
        if !self.wide.is_empty() {
            query.push(Wide::line(self.wide_of(node).iter().copied()));
        }
        let weight = self.weights.get(node as usize).copied();
        Ok(FromNode { weight, ..self.seen_by(Op::SquaredL2, query) })
    }

    #[inline(always)]
    fn shrink(&self, score: i32, factor: f32) -> i32 {
        match self.weights.is_empty() && self.wide.is_empty() {
            true => (score as f32 / factor) as i32,
            false => (f32::from_bits(score as u32) / factor).to_bits() as i32,
        }
    }
}

/// The same as [`Nodes::reorder`], for `width` items of each node.
fn permute<T: Copy>(items: &mut [T], width: usize, first: usize, order: &[u32]) {
    let moved = order.iter().flat_map(|&from| &items[from as usize * width..][..width]);
    let moved: Vec<T> = moved.copied().collect();
    items[first * width..][..moved.len()].copy_from_slice(&moved);
}

/// The nodes as seen from one of them, or from a query.
pub(super) struct FromNode<'a> {
    nodes: &'a Nodes,
    codes: &'a [u8],
    stride: usize,
    op: Op,
    query: &'a [Line],
    weight: Option<f32>,
}

impl Scorer for FromNode<'_> {
    #[inline(always)]
    fn score(&self, nodes: &[u32], scores: &mut [i32]) -> Result<(), FormatError> {
        self.score_and_prefetch(nodes, scores, &[])
    }

    #[inline(always)]
    fn score_and_prefetch(
        &self,
        nodes: &[u32],
        scores: &mut [i32],
        ahead: &[u32],
    ) -> Result<(), FormatError> {
        let tables = (self.codes, &self.nodes.wide[..]);
        self.nodes.codec.score((self.op, self.query), tables, nodes, scores, ahead);
        if let Some(weight) = self.weight {
            ahead.iter().for_each(|&node| prefetch_row(&self.nodes.weights, node, 1));
            // The bits of non-negative floats order as the floats do.
            for (score, &node) in scores.iter_mut().zip(nodes) {
                *score =
                    (*score as f32 * weight * self.nodes.weights[node as usize]).to_bits() as i32;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        prefetch_row(self.codes, node, self.stride);
        prefetch_row(&self.nodes.weights, node, 1);
    }
}
