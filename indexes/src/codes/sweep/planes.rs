//! The signs of the rows' rotated coordinates, stored so that one coordinate can be read alone.
//!
//! A *plane* has one coordinate's sign for many rows. Consecutive rows form a *stripe*, which has
//! planes of its own, so that writing holds only one in memory. A stripe's *slots* have its rows in
//! the order of their lengths, so that those of a *block* are about equally long.

use std::ops::Range;

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};
use kithdb_formats::{FormatError, MetricKind, memory};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::rotation::{Rotated, Rotation, Widths};
use crate::kernels::{Bits, Isa, LANES, transpose};
use crate::{PointCheck, Points, Progress, Result, Shape};

const FLIPS: SectionId = SectionId::new(b"FLIP", 1);
const PLANES: SectionId = SectionId::new(b"PLAN", 1);
const SLOTS: SectionId = SectionId::new(b"SLOT", 1);
const LENGTHS: SectionId = SectionId::new(b"LENS", 1);

/// An odd number of cache lines, so that the planes of a stripe do not compete for the same places
/// in the cache.
pub(super) const STRIPE_BLOCKS: usize = 2 * 127;
const STRIPE_ROWS: usize = STRIPE_BLOCKS * Bits::ROWS;
/// With fewer dimensions or rows, a scan of the one-byte codes is about as quick.
const FEWEST_DIMENSIONS: usize = 48;
const FEWEST_ROWS: u32 = 1024;
const SEED: u64 = 0x706C_616E;

/// No row of a block is nearer to the centre than `least`, or farther than `most`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Lengths {
    pub least: f32,
    pub most: f32,
}

/// The planes of one segment, read in place.
pub(in crate::codes) struct Planes {
    pub(super) rows: usize,
    pub(super) rotation: Rotation,
    bits: Array<Bits>,
    /// The row of each slot, counted from the first of its stripe.
    pub(super) slots: Array<u16>,
    pub(super) lengths: Array<Lengths>,
}

/// The blocks of each plane in a stripe of so many `rows`.
fn plane_blocks(rows: usize) -> usize {
    2 * (rows.div_ceil(2 * Bits::ROWS) | 1)
}

fn stripes(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(STRIPE_ROWS).map(move |first| first..rows.min(first + STRIPE_ROWS))
}

/// Fills `signs` with those of `point`, and returns its distance from `centre`.
fn encode(
    rotation: &Rotation,
    point: &[f32],
    centre: &[f32],
    work: &mut Rotated,
    signs: &mut [u64],
) -> f32 {
    let (isa, coordinates) = (Isa::best(), rotation.apply(point, Some(centre), work));
    isa.vectorize(
        #[inline(always)]
        || {
            // Read as integers, the positive floats are those above zero.
            let words = cast_slice::<_, [[i32; LANES]; 4]>(coordinates);
            for (signs, word) in signs.iter_mut().zip(words) {
                let others = word.iter().rev().map(|lanes| u64::from(isa.at_most(lanes, 0)));
                *signs = !others.fold(0, |bits, more| bits << LANES | more);
            }
        },
    );
    isa.distance(MetricKind::L2, point, 0.0, centre) as f32
}

impl Planes {
    /// Whether points of `shape` get planes.
    pub fn suit(shape: Shape) -> bool {
        shape.packing.is_none() && shape.dim >= FEWEST_DIMENSIONS && shape.rows >= FEWEST_ROWS
    }

    pub fn write(
        points: &dyn Points,
        centre: &[f32],
        progress: &Progress,
        sink: &mut dyn SectionSink,
    ) -> Result<()> {
        const TASK_ROWS: usize = 256;
        let (rows, widths) = (points.shape().rows as usize, Widths::of(centre.len()));
        let (rotation, words) =
            (Rotation::draw(widths, &mut ChaCha8Rng::seed_from_u64(SEED)), widths.planes / 64);
        memory::claim(2 * rows + rows.min(STRIPE_ROWS) * (8 * words + 16))?;
        sink.section(FLIPS, cast_slice(&rotation.flips))?;
        sink.begin(PLANES)?;
        let (mut slots, mut blocks) = (Vec::with_capacity(rows), Vec::new());
        for stripe in stripes(rows) {
            let (mut signs, mut lengths) = (vec![0; stripe.len() * words], vec![0.0; stripe.len()]);
            let tasks =
                signs.par_chunks_mut(TASK_ROWS * words).zip(lengths.par_chunks_mut(TASK_ROWS));
            tasks.enumerate().try_for_each(|(task, (signs, lengths))| -> Result<()> {
                let (mut point, mut work) = (Vec::new(), Rotated::default());
                let rows = (stripe.start + task * TASK_ROWS..).zip(signs.chunks_mut(words));
                for ((row, signs), length) in rows.zip(&mut *lengths) {
                    points.read(row as u32, &mut point)?;
                    *length = encode(&rotation, &point, centre, &mut work, signs);
                }
                Ok(progress.advance(lengths.len())?)
            })?;
            let mut order = Vec::from_iter(0..stripe.len() as u16);
            let length = |row: u16| lengths[usize::from(row)];
            order.sort_by_key(|&row| length(row).to_bits());
            blocks.extend(order.chunks(Bits::ROWS).map(|rows| Lengths {
                least: length(rows[0]).next_down().max(0.0),
                most: length(rows[rows.len() - 1]).next_up(),
            }));
            write_stripe(&signs, &order, sink)?;
            slots.extend(order);
        }
        sink.section(SLOTS, cast_slice(&slots))?;
        Ok(sink.section(LENGTHS, cast_slice(&blocks))?)
    }

    /// Returns `None` if the file has no planes.
    pub fn open(file: &PageFile, shape: Shape) -> Result<Option<Self>, FormatError> {
        if !file.has(PLANES) {
            return Ok(None);
        }
        let (rows, widths) = (shape.rows as usize, Widths::of(shape.dim));
        let flips = file.array::<f32>(FLIPS, widths.flips())?.all()?.to_vec();
        if !flips.iter().all(|flip| flip.abs() == 1.0) {
            return Err(file.corrupt(FLIPS, "a sign is neither 1 nor -1"));
        }
        let blocks: usize = stripes(rows).map(|stripe| plane_blocks(stripe.len())).sum();
        Ok(Some(Self {
            rows,
            rotation: Rotation { widths, flips },
            bits: file.array(PLANES, blocks * widths.planes)?,
            slots: file.array(SLOTS, rows)?,
            lengths: file.array(LENGTHS, rows.div_ceil(Bits::ROWS))?,
        }))
    }

    /// The bits of `plane` for some `blocks` of one stripe, which are numbered through the segment.
    #[inline]
    pub(super) fn plane(
        &self,
        plane: usize,
        blocks: &Range<usize>,
    ) -> Result<&[Bits], FormatError> {
        let (within, planes) = (blocks.start % STRIPE_BLOCKS, self.rotation.widths.planes);
        let before = blocks.start - within;
        let width = plane_blocks((self.rows - before * Bits::ROWS).min(STRIPE_ROWS));
        let start = before * planes + plane * width + within;
        self.bits.slice(start..start + blocks.len())
    }

    #[inline(always)]
    pub(super) fn row_of(&self, slot: u32) -> Result<u32, FormatError> {
        let slot = slot as usize;
        match slot - slot % STRIPE_ROWS + usize::from(self.slots.get(slot)?) {
            row if row < self.rows => Ok(row as u32),
            _ => Err(self.slots.corrupt(slot, "a slot's row is out of range")),
        }
    }

    /// The check that each row has the signs and the length that its point gives.
    ///
    /// A row's signs lie in hundreds of places. So they are gathered beforehand, into a digest.
    pub fn point_check<'a>(&'a self, centre: &'a [f32]) -> Result<PointCheck<'a>, FormatError> {
        let (slots, words) = (self.slots_by_row()?, self.rotation.widths.planes / 64);
        let (digests, lengths) = (self.digests()?, self.lengths.all()?);
        Ok(Box::new(move |first, points| {
            let (mut work, mut signs) = (Rotated::default(), vec![0; words]);
            for (row, point) in (first as usize..).zip(points.chunks(centre.len())) {
                let length = encode(&self.rotation, point, centre, &mut work, &mut signs);
                let (slot, block) = (slots[row] as usize, slots[row] as usize / Bits::ROWS);
                if !(lengths[block].least..=lengths[block].most).contains(&length) {
                    let problem = format!("the length of row {row} does not match its vector");
                    return Err(self.lengths.corrupt(block, problem));
                }
                if signs.iter().copied().fold(0, digest) != digests[slot] {
                    let problem = format!("the signs of row {row} do not match its vector");
                    return Err(self.bits.corrupt(0, problem));
                }
            }
            Ok(())
        }))
    }

    fn slots_by_row(&self) -> Result<Vec<u32>, FormatError> {
        let mut slots = vec![u32::MAX; self.rows];
        for slot in 0..self.rows as u32 {
            if std::mem::replace(&mut slots[self.row_of(slot)? as usize], slot) != u32::MAX {
                return Err(self.slots.corrupt(slot as usize, "two slots have the same row"));
            }
        }
        Ok(slots)
    }

    /// The digest of each slot's signs.
    fn digests(&self) -> Result<Vec<u64>, FormatError> {
        let mut digests = vec![0; self.rows];
        digests.par_chunks_mut(STRIPE_ROWS).enumerate().try_for_each(|(stripe, digests)| {
            let first = stripe * STRIPE_BLOCKS;
            let blocks = first..first + digests.len().div_ceil(Bits::ROWS);
            for word in 0..self.rotation.widths.planes / 64 {
                let planes =
                    (64 * word..).take(64).map(|at| self.plane(at, &blocks).map(cast_slice));
                let planes: Vec<&[u64]> = planes.collect::<Result<_, _>>()?;
                for (at, digests) in digests.chunks_mut(64).enumerate() {
                    let mut square = std::array::from_fn(|plane| planes[plane][at]);
                    transpose(&mut square);
                    digests
                        .iter_mut()
                        .zip(square)
                        .for_each(|(sum, signs)| *sum = digest(*sum, signs));
                }
            }
            Ok::<_, FormatError>(())
        })?;
        Ok(digests)
    }
}

/// One to one in each argument, so that a change within one word always shows.
fn digest(sum: u64, signs: u64) -> u64 {
    (sum ^ signs).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
}

/// Appends the planes of a stripe whose rows have `signs`, and are to be in this `order`.
fn write_stripe(signs: &[u64], order: &[u16], sink: &mut dyn SectionSink) -> Result<()> {
    let (words, blocks) = (signs.len() / order.len(), plane_blocks(order.len()));
    let mut planes = vec![Bits::zeroed(); 64 * blocks];
    for word in 0..words {
        for (at, rows) in order.chunks(64).enumerate() {
            let of = |&row: &u16| signs[usize::from(row) * words + word];
            let mut square = std::array::from_fn(|slot| rows.get(slot).map_or(0, of));
            transpose(&mut square);
            for (plane, bits) in planes.chunks_mut(blocks).zip(square) {
                cast_slice_mut(plane)[at] = bits;
            }
        }
        sink.append(cast_slice(&planes))?;
    }
    Ok(())
}
