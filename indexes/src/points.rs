//! Vectors as an index sees them.

use kithdb_formats::records::Records;
use kithdb_formats::{MetricKind, Packing, Result, RowSet, Schema};

use crate::kernels::Isa;

/// The size and geometry of a set of points.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The number of points.
    pub rows: u32,
    /// The elements of each.
    pub dim: usize,
    /// Under `Cosine` the points have unit length, so that Euclidean distance orders them.
    pub metric: MetricKind,
    /// How their vectors are stored, unless as floats.
    pub packing: Option<Packing>,
}

impl Shape {
    /// That of so many records of `schema`.
    pub fn of(schema: Schema, rows: u32) -> Self {
        Self {
            rows,
            dim: schema.dim,
            metric: schema.metric.kind(),
            packing: schema.dtype.packing(),
        }
    }

    /// The bytes of so many for each row.
    pub(crate) fn per_row(self, bytes: usize) -> usize {
        self.rows as usize * bytes
    }

    /// The bytes of so many points as `f32`, with the coordinate that `dot` may add.
    pub(crate) fn floats(self, points: usize) -> usize {
        points * 4 * (self.dim + 1)
    }

    /// The same for a sample of at most so many.
    pub(crate) fn sample(self, most: usize) -> usize {
        self.floats(most.min(self.rows as usize))
    }
}

/// Points that a build may read as often as it likes, from any thread.
pub trait Points: Sync {
    /// How many there are, and of what kind.
    fn shape(&self) -> Shape;

    /// Replaces the content of `point` with the point of `row`.
    fn read(&self, row: u32, point: &mut Vec<f32>) -> Result<()>;
}

/// Whether a vector's point under `metric` is its direction, and not the vector itself.
#[inline]
pub fn is_normalised(metric: MetricKind) -> bool {
    match metric {
        MetricKind::L2 | MetricKind::Dot | MetricKind::Hamming => false,
        MetricKind::Cosine => true,
    }
}

/// Turns a vector into the point that stands for it under `metric`.
pub fn to_point(metric: MetricKind, vector: &mut [f32]) {
    if is_normalised(metric) {
        let isa = Isa::best();
        let inverse = isa.dot(vector, vector).sqrt().recip();
        isa.vectorize(
            #[inline(always)]
            || vector.iter_mut().for_each(|x| *x = (f64::from(*x) * inverse) as f32),
        );
    }
}

impl Points for Records {
    fn shape(&self) -> Shape {
        Shape::of(self.schema(), self.rows())
    }

    fn read(&self, row: u32, point: &mut Vec<f32>) -> Result<()> {
        self.read_ahead(row);
        self.copy_vector(row, point)?;
        to_point(self.schema().metric.kind(), point);
        Ok(())
    }
}

/// The points of `rows`, end to end.
pub(crate) fn gather(points: &dyn Points, rows: impl IntoIterator<Item = u32>) -> Result<Vec<f32>> {
    let (mut all, mut point) = (Vec::new(), Vec::new());
    for row in rows {
        points.read(row, &mut point)?;
        all.extend_from_slice(&point);
    }
    Ok(all)
}

/// Verifies what a file holds for a run of rows, given the first row and the points end to end.
pub type PointCheck<'a> = Box<dyn Fn(u32, &[f32]) -> Result<()> + Sync + 'a>;

/// The rows that a search may return.
#[derive(Clone, Copy)]
pub struct Eligible<'a> {
    /// Rows that must not be returned, though a search may pass through them.
    pub excluded: &'a RowSet,
    /// A few rows to treat as if they had never been stored: a probe's own, and its copies.
    pub masked: &'a [u32],
}

impl Eligible<'_> {
    /// Whether `row` may be returned.
    #[inline]
    pub fn contains(&self, row: u32) -> bool {
        !self.masked.contains(&row) && !self.excluded.contains(row)
    }

    /// Whether every row may be returned.
    pub fn is_everything(&self) -> bool {
        self.masked.is_empty() && self.excluded.is_empty()
    }
}
