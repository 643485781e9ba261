//! The nodes of a graph under construction: their rows, their codes, and distances between them.

use kithdb_formats::{FormatError, Metric};
use rayon::prelude::*;

use super::codec::{Codec, Workspace};
use crate::buffer::Buffer;
use crate::graphs::beam::Scorer;
use crate::kernels::{Isa, Line, Op, prefetch_row};
use crate::{Build, Result};

pub(super) struct Nodes {
    pub codec: Codec,
    /// The row of each node.
    pub rows: Vec<u32>,
    pub codes: Buffer<u8>,
    /// Under `dot`, the extra coordinate that puts every node on one sphere, where the nearest to a
    /// query is the one with the largest inner product. Empty under the other metrics.
    lifts: Vec<f32>,
}

impl Nodes {
    /// Encodes the points. Node `i` is row `i` until [`reorder`](Self::reorder) says otherwise.
    pub fn encode(codec: Codec, build: &Build<'_>) -> Result<Self> {
        const TASK_ROWS: usize = 256;
        let (shape, stride) = (build.points.shape(), codec.scale.stride());
        let len = shape.rows as usize;
        build.progress.begin("Encoding for the graph", len)?;
        let mut codes = Buffer::zeroed(len * stride)?;
        let tasks = codes.par_chunks_mut(TASK_ROWS * stride).enumerate().map(|(task, codes)| {
            let (mut point, mut work, mut squares) = (Vec::new(), Workspace::default(), Vec::new());
            for (row, code) in ((task * TASK_ROWS) as u32..).zip(codes.chunks_mut(stride)) {
                build.points.read(row, &mut point)?;
                codec.encode_row(&point, &mut work, code);
                if shape.metric == Metric::Dot {
                    squares.push(Isa::best().dot(&point, &point));
                }
            }
            build.progress.advance(codes.len() / stride)?;
            Ok(squares)
        });
        let squares = tasks.collect::<Result<Vec<_>>>()?.concat();
        let (longest, gain) = (squares.iter().copied().fold(0.0, f64::max), codec.scale.gain);
        let lifts = squares.iter().map(|square| (longest - square).sqrt() as f32 * gain).collect();
        Ok(Self { codec, rows: (0..shape.rows).collect(), codes, lifts })
    }

    /// Renumbers the nodes from `first` on: node `first + i` becomes what node `order[i]` was.
    pub fn reorder(&mut self, first: usize, order: &[u32]) -> Result<()> {
        let (stride, range) = (self.codec.scale.stride(), first..first + order.len());
        let mut codes = Buffer::<u8>::zeroed(order.len() * stride)?;
        (codes.par_chunks_mut(stride).zip(order))
            .for_each(|(code, &node)| code.copy_from_slice(self.code(node)));
        self.codes[range.start * stride..range.end * stride].copy_from_slice(&codes);
        permute(&mut self.rows, first, order);
        if !self.lifts.is_empty() {
            permute(&mut self.lifts, first, order);
        }
        Ok(())
    }

    /// Measures from `node`, using `query` as a buffer.
    pub fn from<'a>(&'a self, node: u32, query: &'a mut Vec<Line>) -> FromNode<'a> {
        self.codec.row_as_query(self.code(node), query);
        FromNode {
            nodes: self,
            codes: &self.codes,
            stride: self.codec.scale.stride(),
            query,
            lift: self.lifts.get(node as usize).copied(),
        }
    }

    fn code(&self, node: u32) -> &[u8] {
        let stride = self.codec.scale.stride();
        &self.codes[node as usize * stride..][..stride]
    }
}

fn permute<T: Copy>(items: &mut [T], first: usize, order: &[u32]) {
    let moved: Vec<T> = order.iter().map(|&from| items[from as usize]).collect();
    items[first..][..moved.len()].copy_from_slice(&moved);
}

/// Squared distances from one node.
pub(super) struct FromNode<'a> {
    nodes: &'a Nodes,
    codes: &'a [u8],
    stride: usize,
    query: &'a [Line],
    lift: Option<f32>,
}

impl FromNode<'_> {
    #[inline(always)]
    pub fn measure(&self, nodes: &[u32], scores: &mut [i32]) {
        let rows = self.nodes.codec.scale.rows(self.codes);
        Isa::best().score(Op::SquaredL2, self.query, rows, nodes, scores);
        if let Some(lift) = self.lift {
            for (score, &node) in scores.iter_mut().zip(nodes) {
                let gap = self.nodes.lifts[node as usize] - lift;
                *score = score.saturating_add((gap * gap) as i32);
            }
        }
    }
}

impl Scorer for FromNode<'_> {
    #[inline(always)]
    fn score(&self, nodes: &[u32], scores: &mut [i32]) -> Result<(), FormatError> {
        self.measure(nodes, scores);
        Ok(())
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        prefetch_row(self.codes, node, self.stride);
        prefetch_row(&self.nodes.lifts, node, 1);
    }
}
