//! The codes file of vectors that are stored as bytes or bits, which has only their bounds.

use bytemuck::cast_slice;
use kithdb_formats::page::{Array, PageFile, SectionSink};
use kithdb_formats::{FormatError, Packing};
use rayon::prelude::*;

use super::file::{BOUNDS, CENTRE, Table};
use super::packed::{Coding, Packed};
use super::{Bound, Codes};
use crate::{Progress, Result, Shape};

/// Such a file, read in place.
pub struct PackedBounds {
    shape: Shape,
    packing: Packing,
    centre: Array<f32>,
    bounds: Array<Bound>,
}

impl PackedBounds {
    /// Describes the `stored` rows in `sink`.
    pub fn write(
        shape: Shape,
        packing: Packing,
        stored: &Array<u8>,
        progress: &Progress,
        sink: &mut dyn SectionSink,
    ) -> Result<()> {
        const ROWS_AT_ONCE: usize = 1 << 14;
        let (coding, stride, rows) =
            (Coding::of(packing, shape.metric), packing.bytes(shape.dim), shape.rows as usize);
        progress.begin("Encoding", rows)?;
        sink.section(CENTRE, cast_slice(&vec![coding.centre(); shape.dim]))?;
        sink.begin(BOUNDS)?;
        for first in (0..rows).step_by(ROWS_AT_ONCE) {
            let some = stored
                .slice(first * stride..rows.min(first + ROWS_AT_ONCE) * stride)?
                .par_chunks(stride);
            let bounds: Vec<_> =
                some.map_init(<_>::default, |work, row| coding.bound(shape, row, work)).collect();
            sink.append(cast_slice(&bounds))?;
            progress.advance(bounds.len())?;
        }
        Ok(())
    }

    /// Opens what that wrote.
    pub fn open(file: &PageFile, shape: Shape, packing: Packing) -> Result<Self, FormatError> {
        let (centre, bounds) =
            (file.array(CENTRE, shape.dim)?, file.array(BOUNDS, shape.rows as usize)?);
        Ok(Self { shape, packing, centre, bounds })
    }

    /// The codes, which are the `stored` rows.
    pub fn with_rows(self, stored: Array<u8>) -> Codes {
        let Self { shape, packing, centre, bounds } = self;
        Codes {
            shape,
            centre,
            table: Table::Packed(Packed::new(shape, packing, stored)),
            bounds,
            planes: None,
        }
    }

    /// Verifies that it describes the `stored` rows from `first` on.
    pub fn check(&self, first: u32, stored: &[u8]) -> Result<(), FormatError> {
        let (coding, mut work) = (Coding::of(self.packing, self.shape.metric), <_>::default());
        if let Some(at) = self.centre.all()?.iter().position(|&x| x != coding.centre()) {
            return Err(self.centre.corrupt(at, "the centre is not that of the element type"));
        }
        for (row, stored) in
            (first as usize..).zip(stored.chunks(self.packing.bytes(self.shape.dim)))
        {
            if self.bounds.get(row)? != coding.bound(self.shape, stored, &mut work) {
                return Err(self.bounds.corrupt(
                    row,
                    format!("the error bound of row {row} does not match its vector"),
                ));
            }
        }
        Ok(())
    }
}
