//! Positions rounded to bytes: a build's rows, and the planes, centres and pivots that it finds.
//!
//! Rows are sorted into a tree in this form, by integer arithmetic, so a check can repeat every
//! decision exactly.

use std::ops::Deref;

use bytemuck::{Pod, Zeroable, cast_slice};
use rayon::prelude::*;

use crate::buffer::Buffer;
use crate::codes::{Bound, ByteCode};
use crate::kernels::{CodeRows, Isa, LINE, Line, Op, prefetch_row};
use crate::space::Space;
use crate::{Build, Result};

/// What goes with a vector's bytes.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Scaling {
    bound: Bound,
    /// The coordinate that `dot` adds, or zero. It is often far larger than the others, and would
    /// leave them no precision if it were rounded with them.
    height: f32,
}

impl Scaling {
    /// The inner product of two vectors, given that of their bytes.
    #[inline]
    pub fn product(&self, other: &Self, dot: i32) -> f32 {
        self.bound.product(&other.bound, dot) as f32 + self.height * other.height
    }

    /// The squared distance between two vectors, given the inner product of their bytes.
    #[inline]
    pub fn square(&self, other: &Self, dot: i32) -> f32 {
        let rise = self.height - other.height;
        self.bound.squared_distance(&other.bound, dot).1 as f32 + rise * rise
    }

    /// Whether this can be the scaling of `bytes`.
    pub fn fits(&self, bytes: &[u8]) -> bool {
        let square: i64 = bytes.iter().map(|&byte| i64::from(byte as i8).pow(2)).sum();
        square == i64::from(self.bound.square)
            && (0.0..=f32::MAX).contains(&self.bound.scale)
            && self.height.is_finite()
    }
}

/// One rounded position.
#[derive(Clone, Copy)]
pub(super) struct Vector<'a> {
    pub lines: &'a [Line],
    pub scaling: Scaling,
    /// The coordinates that are held as bytes: all but the height.
    width: usize,
}

impl<'a> Vector<'a> {
    /// Rounds `position`, of which the first `width` coordinates become bytes in `code`.
    pub fn round(position: &[f32], width: usize, code: &'a mut ByteCode) -> Self {
        code.encode_plain(&position[..width]);
        let scaling =
            Scaling { bound: code.bound, height: position.get(width).map_or(0.0, |&x| x) };
        Self { lines: &code.lines, scaling, width }
    }

    #[inline]
    pub fn coordinate(&self, axis: usize) -> f32 {
        let byte = self.bytes().get(axis);
        byte.map_or(self.scaling.height, |&byte| f32::from(byte) * self.scaling.bound.scale)
    }

    /// Writes out every coordinate.
    #[inline(always)]
    pub fn unpack(&self, position: &mut [f32]) {
        let (flat, height) = position.split_at_mut(self.width);
        for (x, &byte) in flat.iter_mut().zip(self.bytes()) {
            *x = f32::from(byte) * self.scaling.bound.scale;
        }
        height.fill(self.scaling.height);
    }

    /// Replaces `dots` with the product of these bytes and those of each of `picks` in `table`.
    #[inline]
    pub fn dots(&self, table: &[u8], picks: &[u32], dots: &mut Vec<i32>) {
        dots.resize(picks.len(), 0);
        Isa::best().score(Op::Dot, self.lines, CodeRows::of_bytes(table), picks, dots);
    }

    #[inline(always)]
    fn bytes(&self) -> &'a [i8] {
        &cast_slice(self.lines)[..self.width]
    }
}

/// Rounded positions, end to end.
#[derive(Default)]
pub(super) struct Table<Lines = Vec<Line>> {
    pub lines: Lines,
    pub scalings: Vec<Scaling>,
    pub width: usize,
}

/// The positions of all the rows of a segment.
pub(super) type Cloud = Table<Buffer<Line>>;

impl Table {
    pub fn of(vector: Vector<'_>) -> Self {
        Self { lines: vector.lines.to_vec(), scalings: vec![vector.scaling], width: vector.width }
    }

    pub fn push(&mut self, vector: Vector<'_>) {
        self.lines.extend(vector.lines);
        self.scalings.push(vector.scaling);
        self.width = vector.width;
    }
}

impl Cloud {
    pub fn read(build: &Build<'_>, space: &Space) -> Result<Self> {
        const TASK_ROWS: usize = 256;
        let (rows, width) = (space.shape.rows as usize, space.shape.dim);
        build.progress.begin("Reading", rows)?;
        let stride = width.div_ceil(LINE);
        let (mut lines, mut scalings) =
            (Buffer::zeroed(rows * stride)?, vec![<_>::default(); rows]);
        let tasks =
            lines.par_chunks_mut(TASK_ROWS * stride).zip(scalings.par_chunks_mut(TASK_ROWS));
        tasks.enumerate().try_for_each(|(task, (lines, scalings))| -> Result<()> {
            let (mut position, mut code) = (Vec::new(), ByteCode::default());
            let slots = lines.chunks_mut(stride).zip(&mut *scalings);
            for (row, (lines, scaling)) in ((task * TASK_ROWS) as u32..).zip(slots) {
                space.read(build.points, row, &mut position)?;
                let vector = Vector::round(&position, width, &mut code);
                lines.copy_from_slice(vector.lines);
                *scaling = vector.scaling;
            }
            Ok(build.progress.advance(scalings.len())?)
        })?;
        Ok(Self { lines, scalings, width })
    }
}

impl<Lines: Deref<Target = [Line]>> Table<Lines> {
    #[inline(always)]
    pub fn get(&self, row: u32) -> Vector<'_> {
        let (row, stride) = (row as usize, self.width.div_ceil(LINE));
        let lines = &self.lines[row * stride..][..stride];
        Vector { lines, scaling: self.scalings[row], width: self.width }
    }

    /// Relates `from` to each of `rows`, by [`Scaling::product`] or [`Scaling::square`].
    pub fn compare(
        &self,
        from: Vector<'_>,
        rows: &[u32],
        relate: impl Fn(&Scaling, &Scaling, i32) -> f32,
    ) -> Vec<f32> {
        const BLOCK: usize = 32;
        let (mut values, mut dots) = (Vec::with_capacity(rows.len()), Vec::new());
        let mut blocks = rows.chunks(BLOCK).peekable();
        while let Some(block) = blocks.next() {
            blocks.peek().inspect(|next| self.prefetch(next));
            from.dots(cast_slice(&self.lines), block, &mut dots);
            let scalings = block.iter().map(|&row| &self.scalings[row as usize]);
            values.extend(
                scalings.zip(&dots).map(|(scaling, &dot)| relate(scaling, &from.scaling, dot)),
            );
        }
        values
    }

    pub fn prefetch(&self, rows: &[u32]) {
        for &row in rows {
            prefetch_row(&self.lines, row, self.width.div_ceil(LINE));
            prefetch_row(&self.scalings, row, 1);
        }
    }
}
