//! The rows that a segment's indexes take in last, so that they can stand in for queries.
//!
//! Any other stored row is no fair query. Searched for as it is, it is too easy, because the index was
//! shaped around it. Masked out, it is too hard, because it leaves a hole.

use std::io;

use bytemuck::cast_slice;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

use crate::Result;

const PROBES: SectionId = SectionId::new(b"PROB", 1);
const WITNESSES: SectionId = SectionId::new(b"WITN", 1);

/// A mean recall near 0.95 then has a standard error of at most 0.007.
const MOST_OF_EACH: usize = 1000;
/// So that the index is shaped by at least seven rows in eight before the others are added.
const ROWS_PER_PROBE: usize = 16;

/// Two disjoint sets of random rows.
#[derive(Clone, Default)]
pub(crate) struct HeldOut {
    /// These measure the recall curve.
    pub probes: Vec<u32>,
    /// These are kept for users to check the outcome with.
    pub witnesses: Vec<u32>,
}

impl HeldOut {
    pub fn draw(rows: u32, seed: u64) -> Self {
        let each = (rows as usize / ROWS_PER_PROBE).min(MOST_OF_EACH);
        let drawn = index::sample(&mut ChaCha8Rng::seed_from_u64(seed), rows as usize, 2 * each);
        let mut probes: Vec<u32> = drawn.into_iter().map(|row| row as u32).collect();
        Self { witnesses: probes.split_off(each), probes }
    }

    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(PROBES, cast_slice(&self.probes))?;
        sink.section(WITNESSES, cast_slice(&self.witnesses))
    }

    /// Reads the rows from the curve file of a segment of `rows` rows.
    pub fn read(file: &PageFile, rows: u32) -> Result<Self> {
        let read = |id| -> Result<Vec<u32>> {
            let section = file.list::<u32>(id)?;
            match section.all()?.iter().position(|&row| row >= rows) {
                Some(at) => Err(section.corrupt(at, "a row is out of range").into()),
                None => Ok(section.all()?.to_vec()),
            }
        };
        Ok(Self { probes: read(PROBES)?, witnesses: read(WITNESSES)? })
    }
}
