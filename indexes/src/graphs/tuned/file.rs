//! The sections of a `graph` index, and their invariants.

use std::io;

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice, cast_slice_mut};
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};
use kithdb_formats::{Packing, Result};

use super::MAX_DEGREE;
use super::codec::{Codec, Scale, Workspace};
use super::connect::Tree;
use super::entries::Entries;
use super::frame::Frame;
use super::nodes::Nodes;
use super::tune::Tuning;
use super::two_bit_scan::TwoBitScan;
use super::wide::{MOST_COLUMNS, Wide, is_by_distance};
use crate::graphs::adjacency::{Adjacency, in_use};
use crate::graphs::beam::Edges;
use crate::kernels::{LINE, Line, prefetch_row};
use crate::{PointCheck, Shape};

const HEAD: SectionId = SectionId::new(b"GRPH", 1);
const LAYERS: SectionId = SectionId::new(b"LAYR", 1);
const CENTRE: SectionId = SectionId::new(b"MEAN", 1);
const MATRIX: SectionId = SectionId::new(b"PROJ", 1);
const ROWS: SectionId = SectionId::new(b"ROWS", 1);
const CODES: SectionId = SectionId::new(b"WALK", 1);
const EDGES: SectionId = SectionId::new(b"EDGE", 1);
const HASTY: SectionId = SectionId::new(b"HAST", 1);
const PLACEHOLDER: SectionId = SectionId::new(b"STUB", 1);
const WIDE_COLUMNS: SectionId = SectionId::new(b"WCOL", 1);
const WIDE_VALUES: SectionId = SectionId::new(b"WIDE", 1);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    degree: u32,
    matrix_unit: f32,
    scale: Scale,
    tuning: Tuning,
}

/// Writes a graph whose `layers` come smallest first.
pub(super) fn write(
    nodes: &Nodes,
    layers: &[Adjacency],
    degree: usize,
    tuning: Tuning,
    entries: Option<&Entries>,
    sink: &mut dyn SectionSink,
) -> io::Result<()> {
    let Codec { frame, scale, wide, .. } = &nodes.codec;
    let head = Head { degree: degree as u32, matrix_unit: frame.unit, scale: *scale, tuning };
    let sizes: Vec<u32> = layers.iter().rev().map(Adjacency::nodes).collect();
    sink.section(HEAD, bytes_of(&head))?;
    sink.section(LAYERS, cast_slice(&sizes))?;
    sink.section(CENTRE, cast_slice(&frame.centre))?;
    sink.section(MATRIX, cast_slice(&frame.matrix))?;
    sink.section(ROWS, cast_slice(&nodes.rows))?;
    sink.section(CODES, if scale.is_of_bits() { &[] } else { &nodes.codes })?;
    if !wide.is_empty() {
        sink.section(WIDE_COLUMNS, cast_slice(&wide.0))?;
        sink.section(WIDE_VALUES, cast_slice(&nodes.wide))?;
    }
    entries.into_iter().try_for_each(|entries| entries.write(sink))?;
    sink.begin(EDGES)?;
    for layer in layers.iter().rev() {
        (0..layer.nodes())
            .try_for_each(|node| sink.append(cast_slice(&layer.slots_of(node)[..degree])))?;
    }
    Ok(())
}

/// Marks the graph that has been written as one that was linked in haste.
pub(super) fn mark_hasty(sink: &mut dyn SectionSink) -> io::Result<()> {
    sink.section(HASTY, &[])
}

pub(super) fn is_hasty(file: &PageFile) -> bool {
    file.has(HASTY)
}

/// Marks it as one that was not linked at all.
pub(super) fn mark_placeholder(sink: &mut dyn SectionSink) -> io::Result<()> {
    sink.section(PLACEHOLDER, &[])
}

/// A stored graph, read in place.
pub(super) struct Graph {
    file: PageFile,
    pub shape: Shape,
    pub codec: Codec,
    pub degree: usize,
    pub tuning: Tuning,
    pub is_placeholder: bool,
    pub scan: Option<TwoBitScan>,
    pub entries: Option<Entries>,
    pub rows: Array<u32>,
    pub codes: Array<u8>,
    pub wide: Option<Array<f32>>,
    edges: Array<u32>,
    /// The nodes of each layer and where its lists start, the full graph first.
    layers: Vec<(u32, usize)>,
}

impl Graph {
    pub fn open(file: &PageFile, shape: Shape) -> Result<Self> {
        let Head { degree, matrix_unit: unit, scale, tuning } = file.value(HEAD)?;
        let (degree, dims, rows) = (degree as usize, scale.dims as usize, shape.rows as usize);
        let is_of_bits = shape.packing == Some(Packing::Bit);
        let plausible = (1..=MAX_DEGREE).contains(&degree)
            && (1..=shape.dim).contains(&dims)
            && if is_of_bits {
                (scale.bits, dims, tuning.scan_from) == (1, shape.dim, 0)
            } else {
                matches!(scale.bits, 4 | 8)
            }
            && scale.levels.iter().all(|&level| level < 128 && level % 2 == 0)
            && tuning.router_share > 0;
        if !plausible {
            return Err(
                file.corrupt(HEAD, "the degree, the code or the router's share is out of range")
            );
        }

        let sizes = file.list::<u32>(LAYERS)?;
        let sizes = sizes.all()?;
        let shrinking = sizes.windows(2).all(|pair| (1..=pair[0] / 2).contains(&pair[1]));
        if sizes.first() != Some(&shape.rows) || !shrinking {
            return Err(file.corrupt(LAYERS, "the layers do not shrink from the segment's rows"));
        }
        let mut lists = 0;
        let layers = sizes.iter().map(|&size| {
            lists += size as usize;
            (size, lists - size as usize)
        });
        let layers = layers.collect();

        let matrix_lines = if dims == shape.dim { 0 } else { dims * shape.dim.div_ceil(LINE) };
        let stored = file.array::<u8>(MATRIX, matrix_lines * LINE)?;
        let mut matrix = vec![Line::zeroed(); matrix_lines];
        cast_slice_mut(&mut matrix).copy_from_slice(stored.all()?);
        let centre = file.array(CENTRE, shape.dim)?.all()?.to_vec();
        let wide = wide_columns(file, shape)?;
        let values = (!wide.is_empty()).then(|| file.array(WIDE_VALUES, rows * wide.len()));
        let codec = Codec::new(Frame { centre, matrix, unit }, scale, wide);
        Ok(Self {
            file: file.clone(),
            shape,
            wide: values.transpose()?,
            entries: Entries::open(file, shape, &codec)?,
            codec,
            degree,
            tuning,
            is_placeholder: file.has(PLACEHOLDER),
            scan: (tuning.scan_from > 0).then(|| TwoBitScan::open(file, shape)).transpose()?,
            rows: file.array(ROWS, rows)?,
            codes: file.array(CODES, if is_of_bits { 0 } else { rows * scale.stride() })?,
            edges: file.array(EDGES, lists * degree)?,
            layers,
        })
    }

    /// The same graph without the sections that release 0.1 does not know, if it has any of those.
    pub fn without_additions(&self) -> Result<Option<Self>> {
        if self.entries.is_none() && self.wide.is_none() {
            return Ok(None);
        }
        let mut plain = Self::open(&self.file, self.shape)?;
        (plain.entries, plain.wide, plain.codec.wide) = (None, None, Wide::default());
        Ok(Some(plain))
    }

    pub fn layer_count(&self) -> usize {
        self.layers.len()
    }

    /// Layer 0 is the full graph.
    pub fn layer(&self, layer: usize) -> Layer<'_> {
        let (nodes, first_list) = self.layers[layer];
        let addresses = &self.edges.unverified()[first_list * self.degree..];
        Layer { edges: &self.edges, addresses, degree: self.degree, nodes, first_list }
    }

    #[inline(always)]
    pub fn row_of(&self, node: u32) -> Result<u32> {
        match self.rows.get(node as usize)? {
            row if row < self.shape.rows => Ok(row),
            _ => Err(self.rows.corrupt(node as usize, "a node's row is out of range")),
        }
    }

    /// The check that each node's code is the one that its point gives.
    pub fn code_check(&self) -> Result<PointCheck<'_>> {
        let (nodes, stride) = (self.nodes_by_row()?, self.codec.scale.stride());
        if self.codec.scale.is_of_bits() {
            return Ok(Box::new(|_, _| Ok(())));
        }
        Ok(Box::new(move |first, points| {
            let mut codes = vec![0; points.len() / self.shape.dim * stride];
            self.codec.encode_rows(points, &mut Workspace::default(), &mut codes);
            let nodes = &nodes[first as usize..];
            for (at, code) in codes.chunks(stride).enumerate() {
                nodes
                    .get(at + 8)
                    .inspect(|&&soon| prefetch_row(self.codes.unverified(), soon, stride));
                let node = nodes[at] as usize;
                if self.codes.row(node, stride)? != code {
                    let problem = format!("the code of node {node} does not match its vector");
                    return Err(self.codes.corrupt(node * stride, problem));
                }
                let (point, columns) = (&points[at * self.shape.dim..], &self.codec.wide);
                if let Some(wide) = &self.wide
                    && !columns.values(point).eq(wide.row(node, columns.len())?.iter().copied())
                {
                    let problem = format!("the columns of node {node} do not match its vector");
                    return Err(wide.corrupt(node * columns.len(), problem));
                }
            }
            self.scan.as_ref().map_or(Ok(()), |scan| scan.check(first, points))
        }))
    }

    fn nodes_by_row(&self) -> Result<Vec<u32>> {
        let mut nodes = vec![u32::MAX; self.shape.rows as usize];
        for node in 0..self.shape.rows {
            if std::mem::replace(&mut nodes[self.row_of(node)? as usize], node) != u32::MAX {
                return Err(self.rows.corrupt(node as usize, "two nodes have the same row"));
            }
        }
        Ok(nodes)
    }
}

fn wide_columns(file: &PageFile, shape: Shape) -> Result<Wide> {
    if !file.has(WIDE_COLUMNS) {
        return Ok(Wide::default());
    }
    let section = file.list::<u32>(WIDE_COLUMNS)?;
    let columns = section.all()?;
    let is_sound = columns.len() <= MOST_COLUMNS
        && columns.is_sorted_by(|a, b| a < b)
        && columns.last().is_some_and(|&last| (last as usize) < shape.dim)
        && is_by_distance(shape.metric)
        && shape.packing.is_none();
    match is_sound {
        true => Ok(Wide(columns.to_vec())),
        false => Err(section.corrupt(0, "the wide columns are out of range or out of order")),
    }
}

/// The edges of one stored layer.
pub(super) struct Layer<'a> {
    edges: &'a Array<u32>,
    addresses: &'a [u32],
    degree: usize,
    nodes: u32,
    first_list: usize,
}

impl Layer<'_> {
    pub fn verify(&self) -> Result<()> {
        let tree = Tree::spanning(self)?;
        match (0..self.nodes).find(|&node| !tree.reaches(node)) {
            Some(node) => Err(self.corrupt(node, "cannot be reached")),
            None => Ok(()),
        }
    }

    #[cold]
    fn corrupt(&self, node: u32, problem: &str) -> kithdb_formats::FormatError {
        let at = (self.first_list + node as usize) * self.degree;
        self.edges.corrupt(at, format!("node {node} {problem}"))
    }
}

#[inline(always)]
fn largest(slots: &[u32]) -> u32 {
    // The usual degree gets straight-line code.
    match <&[u32; 32]>::try_from(slots) {
        Ok(slots) => slots.iter().copied().fold(0, u32::max),
        Err(_) => slots.iter().copied().fold(0, u32::max),
    }
}

impl Edges for Layer<'_> {
    fn nodes(&self) -> u32 {
        self.nodes
    }

    fn neighbours(&self, node: u32) -> Result<&[u32]> {
        Ok(in_use(self.slots(node)?, node))
    }

    #[inline(always)]
    fn slots(&self, node: u32) -> Result<&[u32]> {
        let slots = self.edges.row(self.first_list + node as usize, self.degree)?;
        if largest(slots) >= self.nodes {
            return Err(self.corrupt(node, "has an edge that leaves its layer"));
        }
        Ok(slots)
    }

    #[inline(always)]
    fn prefetch(&self, node: u32) {
        match self.degree {
            32 => prefetch_row(self.addresses, node, 32),
            degree => prefetch_row(self.addresses, node, degree),
        }
    }
}
