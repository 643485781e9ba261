//! Choosing each row's level, and filling the tables.

use kithdb_formats::page::SectionSink;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::hasher::{Hasher, POOL};
use super::{Settings, entry};
use crate::bank::Bank;
use crate::buckets::postings::{Writer, mix};
use crate::buckets::training_rows;
use crate::lsh::projection::{map_rows, normals};
use crate::space::Space;
use crate::{Build, Progress, Result};

/// The most rows that the sizes of buckets are estimated on.
const SAMPLE_ROWS: usize = 1 << 15;
/// The tables that one pass over the points fills, which bounds the memory.
const TABLES_AT_ONCE: usize = 16;

/// A projection and keys.
type Work = (Vec<f32>, Vec<u32>);

pub(super) fn build(
    settings: &Settings,
    build: &Build<'_>,
    sink: &mut dyn SectionSink,
) -> Result<()> {
    let (space, mut rng) = (Space::fit(build)?, ChaCha8Rng::seed_from_u64(build.seed));
    let rows = space.shape.rows as usize;
    let pool = Bank::new(&normals(POOL, space.dim(), &mut rng), space.dim());
    let sample = training_rows(build, &space, SAMPLE_ROWS, &mut rng);
    build.progress.begin("Projecting a sample", sample.len())?;
    let sample = sample.par_iter().map_init(Vec::new, |position, &row| {
        let mut projection = Vec::new();
        space.read(build.points, row, position)?;
        pool.products(position, &mut projection);
        build.progress.advance(1)?;
        Ok(projection)
    });
    let sample = sample.collect::<Result<Vec<_>>>()?;
    let hasher = Hasher::draw(settings, pool, first_width(&sample), &mut rng);

    let crowd = settings.crowd.unwrap_or((3 * rows / 10_000).max(4));
    // A sampled row is in its own buckets, so it takes two to tell anything.
    let crowd = (crowd * sample.len()).div_ceil(rows).max(2);
    let crowds = Crowds::count(&hasher, &sample, crowd, build.progress)?;
    build.progress.begin("Choosing bucket widths", rows)?;
    let levels = map_rows(build, &space, 1, |_, position, (projection, keys): &mut Work, out| {
        hasher.pool.products(position, projection);
        out[0] = crowds.level_of(&hasher, projection, keys) as u8;
    })?;
    drop((sample, crowds));

    space.write(sink)?;
    hasher.write(sink)?;
    write_tables(build, &space, &hasher, &levels, sink)
}

/// A third of a typical projection. The median, because one outlier would drag a mean away.
fn first_width(sample: &[Vec<f32>]) -> f64 {
    let mut sizes: Vec<f32> = sample.iter().take(100).flatten().map(|x| x.abs()).collect();
    let middle = sizes.len() / 2;
    f64::from(*sizes.select_nth_unstable_by(middle, f32::total_cmp).1) / 3.0
}

/// Which buckets are crowded, at every level but the last.
struct Crowds {
    /// Keys are hashed to so many slots, a power of two.
    slots: usize,
    /// For each level and table, a bit for each slot.
    levels: Vec<Vec<Vec<u64>>>,
}

impl Crowds {
    /// Finds the buckets with at least `crowd` of the projections in `sample`.
    fn count(
        hasher: &Hasher,
        sample: &[Vec<f32>],
        crowd: usize,
        progress: &Progress,
    ) -> Result<Self> {
        let slots = (4 * sample.len()).next_power_of_two().max(64);
        let mut crowds = Self { slots, levels: Vec::new() };
        progress.begin("Counting buckets", hasher.levels() - 1)?;
        let levels = (0..hasher.levels() - 1).into_par_iter().map(|level| {
            let (mut keys, mut tables) = (Vec::new(), vec![Vec::new(); hasher.tables()]);
            for projection in sample {
                hasher.keys(projection, level, &mut keys);
                tables.iter_mut().zip(&keys).for_each(|(table, &key)| table.push(key));
            }
            progress.advance(1)?;
            Ok(tables.iter().map(|keys| crowds.crowded_slots(keys, crowd)).collect())
        });
        crowds.levels = levels.collect::<Result<_>>()?;
        Ok(crowds)
    }

    fn crowded_slots(&self, keys: &[u32], crowd: usize) -> Vec<u64> {
        let (mut counts, mut bits) = (vec![0u16; self.slots], vec![0; self.slots / 64]);
        for slot in keys.iter().map(|&key| self.slot(key)) {
            counts[slot] += 1;
            bits[slot / 64] |= u64::from(usize::from(counts[slot]) >= crowd) << (slot % 64);
        }
        bits
    }

    fn slot(&self, key: u32) -> usize {
        mix(key.into()) as usize & (self.slots - 1)
    }

    /// The first level at which two fifths of a row's buckets are crowded, or else the last.
    fn level_of(&self, hasher: &Hasher, projection: &[f32], keys: &mut Vec<u32>) -> usize {
        let is_crowded = |(level, tables): (usize, &Vec<Vec<u64>>)| {
            hasher.keys(projection, level, keys);
            let slots = tables.iter().zip(keys.iter().map(|&key| self.slot(key)));
            let crowded: u64 = slots.map(|(bits, slot)| bits[slot / 64] >> (slot % 64) & 1).sum();
            5 * crowded as usize >= 2 * tables.len()
        };
        self.levels.iter().enumerate().position(is_crowded).unwrap_or(self.levels.len())
    }
}

fn write_tables(
    build: &Build<'_>,
    space: &Space,
    hasher: &Hasher,
    levels: &[u8],
    sink: &mut dyn SectionSink,
) -> Result<()> {
    let passes = (0..hasher.tables()).step_by(TABLES_AT_ONCE);
    build.progress.begin("Filling hash tables", passes.len() * levels.len())?;
    let mut writer = Writer::begin(sink)?;
    for first in passes {
        let tables = TABLES_AT_ONCE.min(hasher.tables() - first);
        let keys = map_rows(build, space, tables, |row, position, work: &mut Work, out| {
            hasher.pool.products(position, &mut work.0);
            hasher.keys(&work.0, levels[row as usize].into(), &mut work.1);
            out.copy_from_slice(&work.1[first..][..tables]);
        })?;
        for table in 0..tables {
            let mut lists = vec![Vec::new(); hasher.levels()];
            for ((row, keys), &level) in (0..).zip(keys.chunks(tables)).zip(levels) {
                lists[usize::from(level)].push(entry(keys[table], row));
            }
            lists.par_iter_mut().for_each(|list| list.sort_unstable());
            lists.iter().try_for_each(|list| writer.push(list))?;
            build.progress.advance(0)?;
        }
    }
    Ok(writer.finish()?)
}
