//! The rows in the order of each projection.
//!
//! Keeping every projected value would double the size. As in a B+ tree, a list is cut into blocks
//! and only the values between them are kept: its fences. A window takes whole blocks.

use std::ops::Range;

use bytemuck::cast_slice;
use kithdb_formats::FormatError;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};
use rayon::prelude::*;

use crate::bank::Bank;
use crate::kernels::prefetch;
use crate::lsh::pages::pages_under;
use crate::lsh::projection::project;
use crate::space::Space;
use crate::{Build, Result};

const ROWS: SectionId = SectionId::new(b"LIST", 1);
const FENCES: SectionId = SectionId::new(b"FENC", 1);

const BLOCK_ROWS: usize = 32;

pub(super) struct Lists {
    pub entries: Array<u32>,
    /// For each list, the value of the first row of each block, and that of the last row.
    fences: Array<f32>,
    rows: usize,
    pub blocks: usize,
}

/// Writes a list for each vector of `matrix`.
pub(super) fn write(
    build: &Build<'_>,
    space: &Space,
    matrix: &[f32],
    sink: &mut dyn SectionSink,
) -> Result<()> {
    /// The lists that one pass over the points makes, which bounds the memory.
    const LISTS_AT_ONCE: usize = 16;
    let (passes, mut fences) = (matrix.chunks(LISTS_AT_ONCE * space.dim()), Vec::new());
    build.progress.begin("Sorting projections", passes.len() * space.shape.rows as usize)?;
    sink.begin(ROWS)?;
    for vectors in passes {
        let bank = Bank::new(vectors, space.dim());
        let projections = project(build, space, &bank, space.shape.rows as usize, |at| at as u32)?;
        let sorted = (0..bank.len()).into_par_iter().map(|list| {
            build.progress.advance(0)?;
            Ok(sort(projections[list..].iter().step_by(bank.len()).copied()))
        });
        for (rows, own_fences) in sorted.collect::<Result<Vec<_>>>()? {
            sink.append(cast_slice(&rows))?;
            fences.extend(own_fences);
        }
    }
    Ok(sink.section(FENCES, cast_slice(&fences))?)
}

/// The rows in the order of their `values`, ascending on a tie, and the fences.
fn sort(values: impl Iterator<Item = f32>) -> (Vec<u32>, Vec<f32>) {
    // Flips a negative float so that its bits order as a signed integer. It is its own inverse.
    let flip = |bits: i32| bits ^ (bits >> 31 & i32::MAX);
    let pack = |(value, row): (f32, i64)| i64::from(flip(value.to_bits() as i32)) << 32 | row;
    let mut entries: Vec<i64> = values.zip(0..).map(pack).collect();
    entries.sort_unstable();
    let fences = entries.iter().step_by(BLOCK_ROWS).chain(entries.last());
    let fences = fences.map(|entry| f32::from_bits(flip((entry >> 32) as i32) as u32));
    (entries.iter().map(|&entry| entry as u32).collect(), fences.collect())
}

impl Lists {
    pub fn open(file: &PageFile, rows: u32, lists: usize) -> Result<Self, FormatError> {
        let (rows, blocks) = (rows as usize, (rows as usize).div_ceil(BLOCK_ROWS));
        let fences = file.array(FENCES, lists * (blocks + 1))?;
        Ok(Self { entries: file.array(ROWS, lists * rows)?, fences, rows, blocks })
    }

    #[inline(always)]
    pub fn fences(&self, list: usize) -> Result<&[f32], FormatError> {
        self.fences.row(list, self.blocks + 1)
    }

    /// Where `blocks` lie among the entries. A block past the end of its list is empty.
    #[inline(always)]
    pub fn place(&self, list: usize, blocks: Range<usize>) -> Range<usize> {
        let start = |block: usize| list * self.rows + self.rows.min(block * BLOCK_ROWS);
        start(blocks.start)..start(blocks.end)
    }

    /// The pages that a search reads which counts these blocks of each list.
    pub fn pages(&self, windows: impl Iterator<Item = Range<usize>> + Clone) -> usize {
        let fences = |(list, blocks): (usize, Range<usize>)| {
            let first = list * (self.blocks + 1);
            first + blocks.start..first + blocks.end + 1
        };
        let entries = windows.clone().enumerate().map(|(list, blocks)| self.place(list, blocks));
        pages_under::<u32>(entries) + pages_under::<f32>(windows.enumerate().map(fences))
    }

    #[inline(always)]
    pub fn prefetch(&self, list: usize, block: usize) {
        prefetch(&self.entries.unverified()[self.place(list, block..block + 1)]);
    }

    /// Verifies that `list` has each row once, and fences that ascend.
    pub fn check(&self, list: usize) -> Result<(), FormatError> {
        let fences = self.fences(list)?;
        if !fences.is_sorted() || !fences.iter().all(|fence| fence.is_finite()) {
            return Err(self.fences.corrupt(list * fences.len(), "the fences do not ascend"));
        }
        let mut is_listed = vec![false; self.rows];
        for (at, &row) in (list * self.rows..).zip(self.entries.row(list, self.rows)?) {
            if is_listed.get_mut(row as usize).is_none_or(|seen| std::mem::replace(seen, true)) {
                return Err(self.entries.corrupt(at, "a row is out of range or listed twice"));
            }
        }
        Ok(())
    }

    /// Verifies that `row` is in a block of `list` whose fences enclose its `value`.
    pub fn check_row(&self, list: usize, row: u32, value: f32) -> Result<(), FormatError> {
        let fences = self.fences(list)?;
        let below = fences.partition_point(|&fence| fence < value);
        let reached = below + fences[below..].partition_point(|&fence| fence <= value);
        let holds = |next: usize| -> Result<bool, FormatError> {
            Ok(next > 0 && self.entries.slice(self.place(list, next - 1..next))?.contains(&row))
        };
        // The blocks between two fences that equal the value hold only ties, in the order of rows.
        let ties = self.place(list, below..reached.max(below + 1) - 1);
        if holds(below)?
            || holds(reached)?
            || self.entries.slice(ties.clone())?.binary_search(&row).is_ok()
        {
            return Ok(());
        }
        let problem = format!("row {row} is not where its vector puts it in list {list}");
        Err(self.entries.corrupt(ties.start, problem))
    }
}
