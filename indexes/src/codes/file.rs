//! The codes file.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use kithdb_formats::FormatError;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};
use rayon::prelude::*;

use super::{Bound, ByteCode};
use crate::kernels::{CodeRows, Isa, LINE, Line, Op, fetch_cost, prefetch_row};
use crate::points::gather;
use crate::{Points, Progress, Result, Shape};

const CENTRE: SectionId = SectionId::new(b"CENT", 1);
const BOUNDS: SectionId = SectionId::new(b"BNDS", 1);

/// The codes of one segment, read in place.
pub struct Codes {
    pub(super) shape: Shape,
    /// Codes describe a point's offset from here, so that a large common offset costs no precision.
    pub(super) centre: Array<f32>,
    pub(super) codes: Array<u8>,
    pub(super) bounds: Array<Bound>,
}

impl Codes {
    /// The section that holds the codes themselves.
    pub const ROWS: SectionId = SectionId::new(b"CODE", 1);

    /// Encodes `points` into `sink`.
    pub fn write(
        points: &dyn Points,
        progress: &Progress,
        sink: &mut dyn SectionSink,
    ) -> Result<()> {
        const TASK_BYTES: usize = 64 << 10;
        const TASKS_AT_ONCE: usize = 64;
        let Shape { rows, dim, .. } = points.shape();
        let (rows, stride) = (rows as usize, dim.next_multiple_of(LINE));
        progress.begin("Encoding", rows)?;
        let centre = median(points)?;
        sink.section(CENTRE, cast_slice(&centre))?;

        sink.begin(Self::ROWS)?;
        let task_rows = TASK_BYTES / stride;
        let mut bounds = vec![Bound::default(); rows];
        let mut codes = Vec::new();
        for (round, bounds) in bounds.chunks_mut(task_rows * TASKS_AT_ONCE).enumerate() {
            codes.resize(bounds.len() * stride, 0);
            let tasks =
                codes.par_chunks_mut(task_rows * stride).zip(bounds.par_chunks_mut(task_rows));
            tasks.enumerate().try_for_each(|(task, (codes, bounds))| {
                let (mut point, mut code) = (Vec::new(), ByteCode::default());
                let first = ((round * TASKS_AT_ONCE + task) * task_rows) as u32;
                for ((row, bytes), bound) in
                    (first..).zip(codes.chunks_mut(stride)).zip(&mut *bounds)
                {
                    points.read(row, &mut point)?;
                    code.encode(&point, &centre);
                    bytes.copy_from_slice(cast_slice(&code.lines));
                    *bound = code.bound;
                }
                Ok::<_, crate::Error>(progress.advance(bounds.len())?)
            })?;
            sink.append(&codes)?;
        }
        Ok(sink.section(BOUNDS, cast_slice(&bounds))?)
    }

    /// Opens the codes of points of `shape`.
    pub fn open(file: &PageFile, shape: Shape) -> Result<Self, FormatError> {
        let rows = shape.rows as usize;
        Ok(Self {
            shape,
            centre: file.array(CENTRE, shape.dim)?,
            codes: file.array(Self::ROWS, rows * shape.dim.next_multiple_of(LINE))?,
            bounds: file.array(BOUNDS, rows)?,
        })
    }

    /// Verifies that the rows from `first` on have the codes and bounds that their `points` give.
    /// `stored` is their part of the section [`ROWS`](Self::ROWS), which the caller has read.
    pub fn check(&self, first: u32, points: &[f32], stored: &[u8]) -> Result<(), FormatError> {
        let (centre, mut code) = (self.centre.all()?, ByteCode::default());
        if let Some(at) = centre.iter().position(|x| !(x * x).is_finite()) {
            return Err(self.centre.corrupt(at, "the centre is out of range"));
        }
        let rows = points.chunks(self.shape.dim).zip(stored.chunks(self.stride()));
        for (row, (point, stored)) in (first as usize..).zip(rows) {
            code.encode(point, centre);
            if stored != cast_slice::<_, u8>(&code.lines) {
                let problem = format!("the code of row {row} does not match its vector");
                return Err(self.codes.corrupt(row * self.stride(), problem));
            }
            if self.bounds.get(row)? != code.bound {
                let problem = format!("the error bound of row {row} does not match its vector");
                return Err(self.bounds.corrupt(row, problem));
            }
        }
        Ok(())
    }

    pub(crate) fn centre(&self) -> Result<&[f32], FormatError> {
        self.centre.all()
    }

    /// The most that the point of `row` can be from the centre.
    pub(crate) fn reach(&self, row: u32) -> Result<f64, FormatError> {
        let bound = self.bounds.get(row as usize)?;
        Ok(bound.squared_length().sqrt() + f64::from(bound.error))
    }

    pub(crate) fn copy_code(&self, row: u32, code: &mut ByteCode) -> Result<(), FormatError> {
        code.lines.resize(self.stride() / LINE, Line::zeroed());
        cast_slice_mut(&mut code.lines)
            .copy_from_slice(self.codes.row(row as usize, self.stride())?);
        code.bound = self.bounds.get(row as usize)?;
        Ok(())
    }

    /// Sets `dots[i]` to the product of the bytes of `code` and of `rows[i]`. Returns the table of
    /// bounds, of which those of `rows` may be read.
    #[inline]
    pub(crate) fn products(
        &self,
        code: &ByteCode,
        rows: &[u32],
        dots: &mut [i32],
    ) -> Result<&[Bound], FormatError> {
        self.products_and_prefetch(code, rows, dots, &[])
    }

    /// The same, while it starts loading the rows `ahead`.
    #[inline]
    pub(crate) fn products_and_prefetch(
        &self,
        code: &ByteCode,
        rows: &[u32],
        dots: &mut [i32],
        ahead: &[u32],
    ) -> Result<&[Bound], FormatError> {
        ahead.iter().for_each(|&row| prefetch_row(self.bounds.unverified(), row, 1));
        let table =
            CodeRows { ahead, ..CodeRows::of_bytes(self.codes.gather(rows, self.stride())?) };
        Isa::best().score(Op::Dot, &code.lines, table, rows, dots);
        self.bounds.gather(rows, 1)
    }

    /// Starts loading the codes of `rows`.
    #[inline]
    pub fn prefetch(&self, rows: &[u32]) {
        for &row in rows {
            prefetch_row(self.codes.unverified(), row, self.stride());
            prefetch_row(self.bounds.unverified(), row, 1);
        }
    }

    /// What it costs to scan every row, or so many listed ones, in the units of
    /// [`Proposal::cost`](crate::Proposal::cost).
    pub fn scan_cost(&self, listed: Option<usize>) -> u64 {
        // Judging a row takes about as long as reading two of its lines.
        let per_row = 2 + (self.stride() / LINE) as u64;
        listed.map_or(u64::from(self.shape.rows) * per_row, |rows| rows as u64 * per_row * 3 / 2)
    }

    /// What it costs to re-rank so many rows.
    pub fn rerank_cost(&self, rows: usize) -> u64 {
        rows as u64 * fetch_cost(self.stride() / LINE + 1)
    }

    /// The bytes of one row's code.
    pub fn stride(&self) -> usize {
        self.shape.dim.next_multiple_of(LINE)
    }
}

/// The median of each coordinate over evenly spaced rows. One outlier would drag a mean away.
fn median(points: &dyn Points) -> Result<Vec<f32>, FormatError> {
    let Shape { rows, dim, .. } = points.shape();
    let sample = gather(points, (0..rows).step_by(rows.div_ceil(255) as usize))?;
    let median_of = |coordinate: usize| {
        let mut values: Vec<f32> = sample[coordinate..].iter().step_by(dim).copied().collect();
        let middle = values.len() / 2;
        *values.select_nth_unstable_by(middle, f32::total_cmp).1
    };
    Ok((0..dim).map(median_of).collect())
}
