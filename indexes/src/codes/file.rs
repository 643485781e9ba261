//! The codes file.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink, Trailer};
use kithdb_formats::{FormatError, MetricKind, Packing, memory};
use rayon::prelude::*;

use super::halves::{self, Half};
use super::packed::{Coding, Packed};
use super::sweep::Planes;
use super::{Bound, ByteCode, PackedBounds};
use crate::kernels::{Isa, LINE, Line, fetch_cost, prefetch_item, prefetch_row};
use crate::points::gather;
use crate::{PointCheck, Points, Progress, Result, Shape};

pub(super) const CENTRE: SectionId = SectionId::new(b"CENT", 1);
pub(super) const BOUNDS: SectionId = SectionId::new(b"BNDS", 1);
const SLACKS: SectionId = SectionId::new(b"SLAK", 1);

/// The codes of one segment, read in place.
pub struct Codes {
    pub(super) shape: Shape,
    /// Codes describe a point's offset from here, so that a large common offset costs no precision.
    pub(super) centre: Array<f32>,
    pub(super) table: Table,
    pub(super) bounds: Array<Bound>,
    pub(super) planes: Option<Planes>,
}

/// Where the bytes of the codes are.
pub(super) enum Table {
    Halves(Halves),
    Packed(Packed),
}

pub(super) struct Halves {
    pub high: Array<u8>,
    pub low: Array<u8>,
    /// For each row, the [`slack`](halves::slack) of its high half.
    pub slacks: Array<f32>,
}

impl Codes {
    /// The sections that hold the high and the low half of each code.
    pub const HALVES: [SectionId; 2] = [SectionId::new(b"HIGH", 1), SectionId::new(b"LOWS", 1)];

    /// Encodes `points` into `sink`.
    pub fn write(
        points: &dyn Points,
        progress: &Progress,
        sink: &mut dyn SectionSink,
    ) -> Result<()> {
        Self::write_after(None, points, progress, sink)
    }

    /// The same, around the centre of `earlier` codes if that still lies amid the points.
    pub fn write_after(
        earlier: Option<&Self>,
        points: &dyn Points,
        progress: &Progress,
        sink: &mut dyn SectionSink,
    ) -> Result<()> {
        let Shape { rows, dim, .. } = points.shape();
        let has_planes = Planes::suit(points.shape());
        progress.begin("Encoding", (3 + usize::from(has_planes)) * rows as usize)?;
        // The slacks, and the sample for the median while it grows.
        memory::claim(4 * rows as usize + 2 * points.shape().sample(MEDIAN_ROWS as usize))?;
        let mut centre = median(points, MEDIAN_ROWS)?;
        if let Some(earlier) = earlier
            && earlier.is_centred_near(&centre)?
        {
            centre.copy_from_slice(earlier.centre()?);
        }
        sink.section(CENTRE, cast_slice(&centre))?;

        // Encoding again for each section is quick, and keeps nothing in memory.
        let (encoder, stride) =
            (Encoder { points, centre: &centre, progress }, halves::stride(dim));
        for (id, half) in Self::HALVES.into_iter().zip([Half::High, Half::Low]) {
            sink.begin(id)?;
            let split = |code: &ByteCode, out: &mut [u8]| half.split(&code.lines, out);
            encoder.each(stride, split, |bytes| sink.append(bytes))?;
        }
        let mut slacks = Vec::with_capacity(rows as usize);
        sink.begin(BOUNDS)?;
        let describe = |code: &ByteCode, out: &mut [(Bound, f32)]| {
            out[0] = (code.bound, halves::slack(&code.lines));
        };
        encoder.each(1, describe, |described| {
            slacks.extend(described.iter().map(|&(_, slack)| slack));
            sink.append(cast_slice(&described.iter().map(|&(bound, _)| bound).collect::<Vec<_>>()))
        })?;
        sink.section(SLACKS, cast_slice(&slacks))?;
        drop(slacks);
        if has_planes { Planes::write(points, &centre, progress, sink) } else { Ok(()) }
    }

    /// Whether its centre is much nearer to `centre` than its rows are to it.
    fn is_centred_near(&self, centre: &[f32]) -> Result<bool> {
        /// A shift of this share makes the rows' offsets, and so their codes' errors, some 4% longer.
        const MOST_SHIFT: f64 = 0.3;
        let rows = (0..self.shape.rows).step_by(self.shape.rows.div_ceil(256) as usize);
        let mut reaches: Vec<f64> = rows.map(|row| self.reach(row)).collect::<Result<_, _>>()?;
        reaches.sort_unstable_by(f64::total_cmp);
        let shift = Isa::best().distance(MetricKind::L2, centre, 0.0, self.centre()?);
        Ok(shift <= MOST_SHIFT * reaches[reaches.len() / 2])
    }

    /// Encodes a few `points` in memory, on this thread alone. They get no planes.
    pub fn of(points: &dyn Points) -> Result<Self> {
        /// A rough centre will do for so few points, and a search is waiting for their codes.
        const MEDIAN_ROWS: u32 = 15;
        let shape = points.shape();
        if shape.packing == Some(Packing::Bit) {
            return Self::of_bits(points);
        }
        let (rows, stride) = (shape.rows as usize, halves::stride(shape.dim));
        // The halves, and two copies on their way into the file.
        memory::claim(3 * rows * (2 * stride + 16))?;
        let (centre, mut point, mut code) =
            (median(points, MEDIAN_ROWS)?, Vec::new(), ByteCode::default());
        let (mut high, mut low) = (vec![0; rows * stride], vec![0; rows * stride]);
        let (mut bounds, mut slacks) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
        for (row, (high, low)) in (0..).zip(high.chunks_mut(stride).zip(low.chunks_mut(stride))) {
            points.read(row, &mut point)?;
            code.encode_stored(&point, &centre);
            Half::High.split(&code.lines, high);
            Half::Low.split(&code.lines, low);
            bounds.push(code.bound);
            slacks.push(halves::slack(&code.lines));
        }
        let file = PageFile::in_memory(|sink| {
            sink.section(CENTRE, cast_slice(&centre))?;
            sink.section(Self::HALVES[0], &high)?;
            sink.section(Self::HALVES[1], &low)?;
            sink.section(BOUNDS, cast_slice(&bounds))?;
            sink.section(SLACKS, cast_slice(&slacks))
        })?;
        Ok(Self::open(&file, shape)?)
    }

    fn of_bits(points: &dyn Points) -> Result<Self> {
        const ROWS: SectionId = SectionId::new(b"VECT", 1);
        let (shape, mut point) = (points.shape(), Vec::new());
        let stride = Packing::Bit.bytes(shape.dim);
        let mut bytes = vec![0; shape.per_row(stride)];
        for (row, bytes) in (0..).zip(bytes.chunks_mut(stride)) {
            points.read(row, &mut point)?;
            Packing::Bit.pack(&point, bytes);
        }
        let bound = Coding::Bit.bound(shape, &bytes[..stride], &mut <_>::default());
        let file = PageFile::in_memory(|sink| {
            sink.section(CENTRE, cast_slice(&vec![Coding::Bit.centre(); shape.dim]))?;
            sink.section(BOUNDS, cast_slice(&vec![bound; shape.rows as usize]))?;
            sink.section(ROWS, &bytes)
        })?;
        Ok(PackedBounds::open(&file, shape, Packing::Bit)?
            .with_rows(file.array(ROWS, bytes.len())?))
    }

    /// The number of rows in the codes file that has `trailer`.
    pub fn rows_in(trailer: &Trailer) -> Option<u64> {
        Some(trailer.bytes_of(BOUNDS)? / size_of::<Bound>() as u64)
    }

    /// Opens the codes of points of `shape`.
    pub fn open(file: &PageFile, shape: Shape) -> Result<Self, FormatError> {
        let rows = shape.rows as usize;
        let [high, low] = Self::HALVES.map(|id| file.array(id, rows * halves::stride(shape.dim)));
        Ok(Self {
            shape,
            centre: file.array(CENTRE, shape.dim)?,
            table: Table::Halves(Halves {
                high: high?,
                low: low?,
                slacks: file.array(SLACKS, rows)?,
            }),
            bounds: file.array(BOUNDS, rows)?,
            planes: Planes::open(file, shape)?,
        })
    }

    /// Whether they have the planes that a [`Sweep`](super::Sweep) reads. Those of few rows, of few
    /// dimensions and of release 0.1 do not.
    pub fn can_be_swept(&self) -> bool {
        self.planes.is_some()
    }

    /// The check of the planes against the points, if there are planes.
    pub fn planes_check(&self) -> Result<Option<PointCheck<'_>>, FormatError> {
        self.planes.as_ref().map(|planes| planes.point_check(self.centre()?)).transpose()
    }

    /// Verifies that the rows from `first` on have the codes and bounds that their `points` give.
    /// `stored` is their part of the sections [`HALVES`](Self::HALVES), which the caller has read.
    pub fn check(&self, first: u32, points: &[f32], stored: [&[u8]; 2]) -> Result<(), FormatError> {
        let (centre, stride, Halves { high, low, slacks }) =
            (self.centre.all()?, self.stride(), self.halves());
        if let Some(at) = centre.iter().position(|x| !(x * x).is_finite()) {
            return Err(self.centre.corrupt(at, "the centre is out of range"));
        }
        let (mut code, mut expected) = (ByteCode::default(), vec![0; stride]);
        let halves = [(Half::High, high, stored[0]), (Half::Low, low, stored[1])];
        Isa::best().vectorize(
            #[inline(always)]
            || {
                for (at, point) in points.chunks(self.shape.dim).enumerate() {
                    let row = first as usize + at;
                    code.encode_stored(point, centre);
                    for (half, section, stored) in halves {
                        half.split(&code.lines, &mut expected);
                        if stored[at * stride..][..stride] != expected {
                            let problem =
                                format!("the code of row {row} does not match its vector");
                            return Err(section.corrupt(row * stride, problem));
                        }
                    }
                    let problem =
                        || format!("the error bound of row {row} does not match its vector");
                    if self.bounds.get(row)? != code.bound {
                        return Err(self.bounds.corrupt(row, problem()));
                    }
                    if slacks.get(row)? != halves::slack(&code.lines) {
                        return Err(slacks.corrupt(row, problem()));
                    }
                }
                Ok(())
            },
        )
    }

    /// Only for the steps that a packed table never takes: a rough scan, and a sweep.
    #[inline(always)]
    pub(super) fn halves(&self) -> &Halves {
        match &self.table {
            Table::Halves(halves) => halves,
            Table::Packed(_) => unreachable!("packed rows have no halves"),
        }
    }

    #[inline(always)]
    pub(super) fn packed(&self) -> Option<&Packed> {
        if let Table::Packed(packed) = &self.table { Some(packed) } else { None }
    }

    /// Whether they are bits, and so give true distances by [`hamming`](Self::hamming).
    #[inline(always)]
    pub fn are_bits(&self) -> bool {
        self.packed().is_some_and(|packed| matches!(packed.coding, Coding::Bit))
    }

    /// Sets `out[i]` to the distance from the bits `query` to `rows[i]`, and starts loading the rows `ahead`.
    #[inline]
    pub(crate) fn hamming(
        &self,
        query: &[Line],
        rows: &[u32],
        ahead: &[u32],
        out: &mut [i32],
    ) -> Result<(), FormatError> {
        self.packed().expect("they are bits").hamming(query, rows, ahead, out)
    }

    /// Fills `code` with the bytes of `row`, which has been verified, and starts loading the row `ahead`.
    #[inline(always)]
    pub(super) fn decode(&self, row: u32, ahead: u32, code: &mut [Line]) {
        self.prefetch_bytes(ahead);
        match &self.table {
            Table::Packed(packed) => packed.decode(row, code),
            Table::Halves(Halves { high, low, .. }) => {
                let [high, low] = [high, low]
                    .map(|it| &it.unverified()[row as usize * self.stride()..][..self.stride()]);
                halves::join(high, low, code);
            }
        }
    }

    /// The sections with the bytes, and the width of a row in each. `is_rough` leaves out the low half.
    #[inline(always)]
    pub(super) fn sections(&self, is_rough: bool) -> (impl Iterator<Item = &Array<u8>>, usize) {
        let (first, second, width) = match &self.table {
            Table::Packed(packed) => (&packed.bytes, None, packed.stride),
            Table::Halves(Halves { high, low, .. }) => {
                (high, (!is_rough).then_some(low), self.stride())
            }
        };
        ([first].into_iter().chain(second), width)
    }

    #[inline(always)]
    fn prefetch_bytes(&self, row: u32) {
        match &self.table {
            Table::Packed(packed) => packed.prefetch(row),
            Table::Halves(Halves { high, low, .. }) => {
                prefetch_row(high.unverified(), row, self.stride());
                prefetch_row(low.unverified(), row, self.stride());
            }
        }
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
        let (mut sections, width) = self.sections(false);
        sections.try_for_each(|section| section.row(row as usize, width).map(drop))?;
        code.lines.resize(self.lines(), Line::zeroed());
        Isa::best().vectorize(
            #[inline(always)]
            || {
                self.decode(row, row, &mut code.lines);
                // A stored byte can be -128, which the kernels do not take from a query.
                let bytes: &mut [i8] =
                    cast_slice_mut(if self.packed().is_some() { &mut code.lines } else { &mut [] });
                bytes.iter_mut().for_each(|byte| *byte = (*byte).max(-127));
            },
        );
        code.pair();
        code.bound = self.bounds.get(row as usize)?;
        Ok(())
    }

    /// Sets `dots[i]` to the product of the bytes of `code` and of `rows[i]`. The code must be
    /// [paired](ByteCode::pair). Returns the table of bounds, of which those of `rows` may be read.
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
        ahead.iter().for_each(|&row| prefetch_item(self.bounds.unverified(), row));
        match &self.table {
            Table::Packed(packed) => packed.products(code, rows, ahead, dots)?,
            Table::Halves(Halves { high, low, .. }) => {
                let halves = [high.gather(rows, self.stride())?, low.gather(rows, self.stride())?];
                Isa::best().split_products(&code.lines, halves, rows, ahead, dots);
                let excess = code.sum.wrapping_mul(halves::BIAS.into());
                dots[..rows.len()].iter_mut().for_each(|dot| *dot = dot.wrapping_sub(excess));
            }
        }
        self.bounds.gather(rows, 1)
    }

    /// Starts loading the codes of `rows`.
    #[inline]
    pub fn prefetch(&self, rows: &[u32]) {
        for &row in rows {
            self.prefetch_bytes(row);
            if !self.are_bits() {
                prefetch_item(self.bounds.unverified(), row);
            }
        }
    }

    /// What it costs to scan every row, or so many listed ones, in the units of
    /// [`Proposal::cost`](crate::Proposal::cost).
    pub fn scan_cost(&self, listed: Option<usize>) -> u64 {
        // Judging a row takes about as long as reading two of its lines.
        let per_row = match &self.table {
            Table::Halves(_) => 2 + self.lines(),
            // With no halves to stop at, every line is read.
            Table::Packed(packed) => 1 + (2 * packed.stride).div_ceil(LINE),
        } as u64;
        listed.map_or(u64::from(self.shape.rows) * per_row, |rows| rows as u64 * per_row * 3 / 2)
    }

    /// What it costs to re-rank so many rows.
    pub fn rerank_cost(&self, rows: usize) -> u64 {
        rows as u64
            * fetch_cost(self.packed().map_or(self.lines(), |it| it.stride.div_ceil(LINE)) + 1)
    }

    /// The bytes of one half of a row's code.
    pub fn stride(&self) -> usize {
        halves::stride(self.shape.dim)
    }

    /// The cache lines of both halves.
    pub(crate) fn lines(&self) -> usize {
        2 * self.stride() / LINE
    }
}

struct Encoder<'a> {
    points: &'a dyn Points,
    centre: &'a [f32],
    progress: &'a Progress,
}

impl Encoder<'_> {
    /// Encodes every row, has `describe` turn each code into `width` items, and hands those to
    /// `write` in row order.
    fn each<T: Clone + Default + Send>(
        &self,
        width: usize,
        describe: impl Fn(&ByteCode, &mut [T]) + Sync,
        mut write: impl FnMut(&[T]) -> std::io::Result<()>,
    ) -> Result<()> {
        const TASK_ELEMENTS: usize = 64 << 10;
        /// Bounds the output that is held before it is written.
        const TASKS_AT_ONCE: usize = 64;
        let (rows, dim) = (self.points.shape().rows as usize, self.centre.len());
        let (task_rows, mut items) = (TASK_ELEMENTS / dim.max(LINE), Vec::new());
        for first in (0..rows).step_by(task_rows * TASKS_AT_ONCE) {
            items.resize((rows - first).min(task_rows * TASKS_AT_ONCE) * width, T::default());
            items.par_chunks_mut(task_rows * width).enumerate().try_for_each(|(task, items)| {
                let (mut point, mut code) = (Vec::new(), ByteCode::default());
                for (row, out) in (first + task * task_rows..).zip(items.chunks_mut(width)) {
                    self.points.read(row as u32, &mut point)?;
                    code.encode_stored(&point, self.centre);
                    describe(&code, out);
                }
                Ok::<_, crate::Error>(self.progress.advance(items.len() / width)?)
            })?;
            write(&items)?;
        }
        Ok(())
    }
}

/// The centre is then within about a tenth of a standard deviation, which costs the codes next to nothing.
const MEDIAN_ROWS: u32 = 255;

/// The median of each coordinate over evenly spaced rows. One outlier would drag a mean away.
fn median(points: &dyn Points, most_rows: u32) -> Result<Vec<f32>, FormatError> {
    let Shape { rows, dim, .. } = points.shape();
    let sample = gather(points, (0..rows).step_by(rows.div_ceil(most_rows) as usize))?;
    let median_of = |coordinate: usize| {
        let mut values: Vec<f32> = sample[coordinate..].iter().step_by(dim).copied().collect();
        let middle = values.len() / 2;
        *values.select_nth_unstable_by(middle, f32::total_cmp).1
    };
    Ok((0..dim).map(median_of).collect())
}
