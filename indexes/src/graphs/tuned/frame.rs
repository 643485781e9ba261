//! The map from a point to the coordinates of its code: centring, and perhaps a projection.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};

use crate::codes::ByteCode;
use crate::kernels::{CodeRows, Isa, LINE, Line, Op, Panel};

#[derive(Clone)]
pub(super) struct Frame {
    pub centre: Vec<f32>,
    /// One row of signed bytes for each coordinate, or nothing to keep the point's own.
    pub matrix: Vec<Line>,
    /// What one unit of the matrix is worth.
    pub unit: f32,
}

/// The memory that mapping takes.
#[derive(Default)]
pub(super) struct Mapping {
    rounded: ByteCode,
    panel: Panel,
    dots: Vec<i32>,
    coordinates: Vec<f32>,
}

impl Mapping {
    /// What [`Frame::apply`] returned last.
    pub fn coordinates(&self) -> &[f32] {
        &self.coordinates
    }
}

impl Frame {
    pub fn identity(centre: &[f32]) -> Self {
        Self { centre: centre.to_vec(), matrix: Vec::new(), unit: 1.0 }
    }

    /// Projects onto `basis`, whose vectors lie end to end. In bytes, the matrix stays in the cache.
    pub fn projecting(centre: &[f32], basis: &[f32]) -> Self {
        let (dim, lines) = (centre.len(), centre.len().div_ceil(LINE));
        let unit = basis.iter().fold(0.0f32, |largest, x| largest.max(x.abs())) / 127.0;
        let mut matrix = vec![Line::zeroed(); basis.len() / dim * lines];
        for (row, vector) in matrix.chunks_mut(lines).zip(basis.chunks(dim)) {
            for (byte, x) in cast_slice_mut::<_, i8>(row).iter_mut().zip(vector) {
                *byte = (x / unit).round() as i8;
            }
        }
        Self { centre: centre.to_vec(), matrix, unit }
    }

    pub fn dims(&self) -> usize {
        match self.matrix.len() {
            0 => self.centre.len(),
            lines => lines / self.centre.len().div_ceil(LINE),
        }
    }

    /// The coordinates of `points` as seen from `origin`, end to end.
    pub fn apply<'w, 'p>(
        &self,
        mut points: impl ExactSizeIterator<Item = &'p [f32]>,
        origin: &[f32],
        work: &'w mut Mapping,
    ) -> &'w [f32] {
        work.coordinates.clear();
        while points.len() >= Panel::FEWEST_QUERIES && !self.matrix.is_empty() {
            self.project_panel(points.by_ref().take(Panel::QUERIES), origin, work);
        }
        let Mapping { rounded, dots, coordinates, .. } = work;
        for point in points {
            if self.matrix.is_empty() {
                coordinates.extend(point.iter().zip(origin).map(|(x, origin)| x - origin));
                continue;
            }
            rounded.encode_unbounded(point, origin);
            dots.resize(self.dims(), 0);
            let matrix = CodeRows::of_bytes(cast_slice(&self.matrix));
            Isa::best().score_all(Op::Dot, &rounded.lines, matrix, dots);
            let unit = self.unit * rounded.bound.scale;
            coordinates.extend(dots.iter().map(|&dot| dot as f32 * unit));
        }
        coordinates
    }

    fn project_panel<'p>(
        &self,
        points: impl ExactSizeIterator<Item = &'p [f32]>,
        origin: &[f32],
        work: &mut Mapping,
    ) {
        let Mapping { rounded, panel, coordinates, .. } = work;
        let (dims, start, mut units) = (self.dims(), coordinates.len(), [0.0; Panel::QUERIES]);
        coordinates.resize(start + points.len() * dims, 0.0);
        panel.reset(origin.len());
        for (lane, point) in points.enumerate() {
            rounded.encode_unbounded(point, origin);
            panel.set(lane, &rounded.lines);
            units[lane] = self.unit * rounded.bound.scale;
        }
        let mut tile = [[0; Panel::QUERIES]; Panel::ROWS];
        for first in (0..dims).step_by(Panel::ROWS) {
            let axes = std::array::from_fn(|at| (first + at).min(dims - 1) as u32);
            Isa::best().multiply(panel, &self.matrix, &axes, &mut tile);
            for (lane, (out, unit)) in coordinates[start..].chunks_mut(dims).zip(units).enumerate()
            {
                out[first..]
                    .iter_mut()
                    .zip(&tile)
                    .for_each(|(x, dots)| *x = dots[lane] as f32 * unit);
            }
        }
    }
}
