//! The sections of an `opq` index, and their invariants.

use std::ops::Range;

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use kithdb_formats::Result;
use kithdb_formats::page::{Array, PageFile, SectionId, SectionSink};

use super::quantiser::Quantiser;
use super::residual::{self, Entry};
use super::{MAX_CENTRES, MAX_WIDTH};
use crate::bank::Bank;
use crate::learned::rows::{batches, encode_rows};
use crate::space::Space;
use crate::{Build, PointCheck, Shape};

const HEAD: SectionId = SectionId::new(b"OPQH", 1);
const ROTATION: SectionId = SectionId::new(b"ROTA", 1);
const HALVES: [SectionId; 2] = [SectionId::new(b"HLF0", 1), SectionId::new(b"HLF1", 1)];
const STARTS: SectionId = SectionId::new(b"CELL", 1);
const FILLED: SectionId = SectionId::new(b"FILL", 1);
const CODES: SectionId = SectionId::new(b"RESI", 1);
const ENTRIES: SectionId = SectionId::new(b"ENTR", 1);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    width: u32,
    centres: u32,
    lost: f32,
}

/// The memory that encoding reuses.
#[derive(Default)]
struct Workspace {
    rotated: Vec<f32>,
    buffer: Vec<f32>,
}

/// Reads the points twice: to find their cells, and then cell by cell to write their codes.
pub(super) fn write(
    build: &Build<'_>,
    space: &Space,
    quantiser: &Quantiser,
    sink: &mut dyn SectionSink,
) -> crate::Result<()> {
    let (width, centres) = (quantiser.width(), quantiser.centres());
    let head = Head { width: width as u32, centres: centres as u32, lost: quantiser.lost };
    sink.section(HEAD, bytes_of(&head))?;
    space.write(sink)?;
    quantiser.rotation.write(ROTATION, sink)?;
    quantiser.halves.iter().zip(HALVES).try_for_each(|(half, id)| half.write(id, sink))?;

    let mut rows = Vec::from_iter(0..space.shape.rows);
    build.progress.begin("Filling cells", 2 * rows.len())?;
    let cells = cells_of(build, space, quantiser, &rows)?;
    rows.sort_unstable_by_key(|&row| (cells[row as usize], row));
    let mut starts = vec![0u32; centres * centres + 1];
    cells.iter().for_each(|&cell| starts[cell as usize + 1] += 1);
    (1..starts.len()).for_each(|cell| starts[cell] += starts[cell - 1]);
    sink.section(STARTS, cast_slice(&starts))?;
    sink.section(FILLED, cast_slice(&filled_cells(&starts)))?;

    let (stride, mut entries) = (residual::stride(width), Vec::with_capacity(rows.len()));
    let encode = |rows: &[u32], positions: &[f32], Workspace { rotated, buffer }: &mut _| {
        quantiser.rotation.products_of_each(positions, rotated);
        let mut codes = vec![0; rows.len() * stride];
        let slots = rows.iter().zip(rotated.chunks(width)).zip(codes.chunks_mut(stride));
        let entries = slots.map(|((&row, rotated), code)| {
            let centre = quantiser.centre(cells[row as usize] as usize);
            residual::encode(row, rotated, centre, code, buffer)
        });
        (entries.collect::<Vec<_>>(), codes)
    };
    sink.begin(CODES)?;
    encode_rows::<Workspace, _>(build, space, &rows, encode, |(batch, codes)| {
        entries.extend(batch);
        sink.append(&codes)
    })?;
    Ok(sink.section(ENTRIES, cast_slice(&entries))?)
}

fn cells_of(
    build: &Build<'_>,
    space: &Space,
    quantiser: &Quantiser,
    rows: &[u32],
) -> crate::Result<Vec<u32>> {
    let mut cells = Vec::with_capacity(rows.len());
    let locate = |_: &[u32], positions: &[f32], Workspace { rotated, buffer }: &mut _| {
        quantiser.rotation.products_of_each(positions, rotated);
        let batch = rotated.chunks(quantiser.width());
        batch.map(|rotated| quantiser.cell_of(rotated, buffer) as u32).collect::<Vec<_>>()
    };
    encode_rows::<Workspace, _>(build, space, rows, locate, |batch| {
        cells.extend(batch);
        Ok(())
    })?;
    Ok(cells)
}

/// A bit for each cell, set if it has rows.
fn filled_cells(starts: &[u32]) -> Vec<u64> {
    let mut filled = vec![0; (starts.len() - 1).div_ceil(64)];
    for (cell, ends) in starts.windows(2).enumerate() {
        filled[cell / 64] |= u64::from(ends[0] < ends[1]) << (cell % 64);
    }
    filled
}

/// A stored multi-index, read in place. Each row has a slot, and a cell's slots are consecutive.
pub(super) struct MultiIndex {
    pub space: Space,
    pub quantiser: Quantiser,
    /// The first slot of each cell, and then the number of rows.
    pub starts: Array<u32>,
    pub filled: Array<u64>,
    pub codes: Array<u8>,
    pub entries: Array<Entry>,
}

impl MultiIndex {
    pub fn open(file: &PageFile, shape: Shape) -> Result<Self> {
        let Head { width, centres, lost } = file.value(HEAD)?;
        let (width, centres, rows) = (width as usize, centres as usize, shape.rows as usize);
        let plausible = (2..=MAX_WIDTH).contains(&width)
            && width % 2 == 0
            && (1..=MAX_CENTRES).contains(&centres)
            && (0.0..=1.0).contains(&lost);
        if !plausible {
            return Err(file.corrupt(HEAD, "a count or the lost share is out of range"));
        }
        let space = Space::open(file, shape)?;
        let rotation = Bank::open(file, ROTATION, width, space.dim())?;
        let [first, second] = HALVES.map(|id| Bank::open(file, id, centres, width / 2));
        Ok(Self {
            space,
            quantiser: Quantiser { rotation, halves: [first?, second?], lost },
            starts: file.array(STARTS, centres * centres + 1)?,
            filled: file.array(FILLED, (centres * centres).div_ceil(64))?,
            codes: file.array(CODES, rows * residual::stride(width))?,
            entries: file.array(ENTRIES, rows)?,
        })
    }

    #[inline(always)]
    pub fn slots_of(&self, cell: usize) -> Result<Range<u32>> {
        match *self.starts.slice(cell..cell + 2)? {
            [start, end] if start <= end && end <= self.space.shape.rows => Ok(start..end),
            _ => Err(self.starts.corrupt(cell, "a cell's slots are out of range")),
        }
    }

    /// Verifies that the cells share out the slots, and the slots the rows.
    pub fn check_cells(&self) -> Result<()> {
        let starts = self.starts.all()?;
        if !starts.is_sorted() || starts[0] != 0 || starts.last() != Some(&self.space.shape.rows) {
            return Err(self.starts.corrupt(0, "the cells do not tile the slots"));
        }
        if self.filled.all()? != filled_cells(starts) {
            return Err(self.filled.corrupt(0, "the marked cells are not those that have rows"));
        }
        self.slots_by_row().map(drop)
    }

    /// The check that each row lies in the cell, and has the code, that its point gives.
    pub fn code_check(&self) -> Result<PointCheck<'_>> {
        let (slots, quantiser) = (self.slots_by_row()?, &self.quantiser);
        Ok(Box::new(move |first, points| {
            let Workspace { mut rotated, mut buffer } = Workspace::default();
            let mut code = vec![0; residual::stride(quantiser.width())];
            for (first, positions) in batches(&self.space, first, points) {
                quantiser.rotation.products_of_each(&positions, &mut rotated);
                for (row, rotated) in (first..).zip(rotated.chunks(quantiser.width())) {
                    let (slot, cell) = (slots[row], quantiser.cell_of(rotated, &mut buffer));
                    if !self.slots_of(cell)?.contains(&slot) {
                        return Err(self
                            .starts
                            .corrupt(cell, format!("row {row} is not in its cell")));
                    }
                    let (slot, centre) = (slot as usize, quantiser.centre(cell));
                    let entry =
                        residual::encode(row as u32, rotated, centre, &mut code, &mut buffer);
                    if self.entries.get(slot)? != entry || self.codes.row(slot, code.len())? != code
                    {
                        let problem = format!("the code of row {row} does not match its vector");
                        return Err(self.codes.corrupt(slot * code.len(), problem));
                    }
                }
            }
            Ok(())
        }))
    }

    fn slots_by_row(&self) -> Result<Vec<u32>> {
        let mut slots = vec![u32::MAX; self.entries.len()];
        for (slot, entry) in self.entries.all()?.iter().enumerate() {
            match slots.get_mut(entry.row as usize) {
                Some(free @ &mut u32::MAX) => *free = slot as u32,
                _ => {
                    return Err(self.entries.corrupt(slot, "a row is out of range or comes twice"));
                }
            }
        }
        Ok(slots)
    }
}
