//! The hash functions of every table and level, drawn from one pool of projections.
//!
//! A function cuts its projection into cells of the level's width. A table's key has the low bits
//! of each of its functions' cells side by side, the first at the top. So in a sorted table, the
//! rows that agree in the first few functions lie together.

use std::io;
use std::ops::RangeInclusive;

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use kithdb_formats::Result;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use rand::Rng;

use super::Settings;
use crate::bank::Bank;
use crate::kernels::Isa;

const HEAD: SectionId = SectionId::new(b"SELH", 1);
const MATRIX: SectionId = SectionId::new(b"PROJ", 1);
const OFFSETS: SectionId = SectionId::new(b"OFFS", 1);
const PICKS: SectionId = SectionId::new(b"PICK", 1);

pub(super) const POOL: usize = 100;
pub(super) const MAX_TABLES: u32 = 256;
pub(super) const MAX_FUNCTIONS: u32 = 32;
pub(super) const MAX_LEVELS: u32 = 32;
pub(super) const GROWTHS: RangeInclusive<f64> = 1.05..=4.0;
const FIRST_WIDTHS: RangeInclusive<f64> = 1e-6..=1e9;
/// The tables whose keys are made together.
const LANES: usize = 16;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    tables: u16,
    functions: u16,
    levels: u32,
    first_width: f64,
    growth: f64,
}

impl Head {
    fn widths(self) -> impl Iterator<Item = f64> {
        std::iter::successors(Some(self.first_width), move |width| Some(width * self.growth))
    }
}

pub(super) struct Hasher {
    head: Head,
    pub pool: Bank,
    /// Where each projection's cells begin, as a share of their width.
    offsets: Vec<f32>,
    /// For each table, the projection of each of its functions.
    picks: Vec<u8>,
    /// For each group of tables and each projection, what a cell is multiplied by in their keys.
    weights: Vec<[[u32; LANES]; POOL]>,
    widths: Vec<f64>,
}

impl Hasher {
    pub fn draw(settings: &Settings, pool: Bank, first_width: f64, rng: &mut impl Rng) -> Self {
        let &Settings { tables, functions, levels, growth, .. } = settings;
        let offsets = (0..POOL).map(|_| rng.random()).collect();
        let picks = (0..tables).flat_map(|_| rand::seq::index::sample(rng, POOL, functions));
        let head = Head {
            tables: tables as u16,
            functions: functions as u16,
            levels: levels as u32,
            first_width: first_width.clamp(*FIRST_WIDTHS.start(), *FIRST_WIDTHS.end()),
            growth,
        };
        Self::new(head, pool, offsets, picks.map(|pick| pick as u8).collect())
    }

    fn new(head: Head, pool: Bank, offsets: Vec<f32>, picks: Vec<u8>) -> Self {
        let functions = usize::from(head.functions);
        let mut weights = vec![[[0; LANES]; POOL]; usize::from(head.tables).div_ceil(LANES)];
        for (table, picks) in picks.chunks(functions).enumerate() {
            for (before, &pick) in picks.iter().enumerate() {
                let shift = 32 - (before + 1) * (32 / functions);
                weights[table / LANES][usize::from(pick)][table % LANES] |= 1 << shift;
            }
        }
        let widths = head.widths().take(head.levels as usize).collect();
        Self { head, pool, offsets, picks, weights, widths }
    }

    pub fn write(&self, sink: &mut dyn SectionSink) -> io::Result<()> {
        sink.section(HEAD, bytes_of(&self.head))?;
        self.pool.write(MATRIX, sink)?;
        sink.section(OFFSETS, cast_slice(&self.offsets))?;
        sink.section(PICKS, &self.picks)
    }

    pub fn open(file: &PageFile, dim: usize) -> Result<Self> {
        let head: Head = file.value(HEAD)?;
        let plausible = (1..=MAX_TABLES).contains(&head.tables.into())
            && (1..=MAX_FUNCTIONS).contains(&head.functions.into())
            && (1..=MAX_LEVELS).contains(&head.levels)
            && FIRST_WIDTHS.contains(&head.first_width)
            && GROWTHS.contains(&head.growth);
        if !plausible {
            return Err(file.corrupt(HEAD, "a parameter is out of range"));
        }
        let offsets = file.array::<f32>(OFFSETS, POOL)?.all()?.to_vec();
        if !offsets.iter().all(|offset| (0.0..1.0).contains(offset)) {
            return Err(file.corrupt(OFFSETS, "an offset is out of range"));
        }
        let picks =
            file.array::<u8>(PICKS, usize::from(head.tables * head.functions))?.all()?.to_vec();
        if picks.iter().any(|&pick| usize::from(pick) >= POOL) {
            return Err(file.corrupt(PICKS, "a function is not in the pool"));
        }
        Ok(Self::new(head, Bank::open(file, MATRIX, POOL, dim)?, offsets, picks))
    }

    pub fn tables(&self) -> usize {
        self.head.tables.into()
    }

    pub fn functions(&self) -> usize {
        self.head.functions.into()
    }

    pub fn levels(&self) -> usize {
        self.widths.len()
    }

    pub fn width(&self, level: usize) -> f64 {
        self.widths[level]
    }

    /// The number of the posting list of `table` at `level`.
    pub fn list(&self, table: usize, level: usize) -> usize {
        table * self.levels() + level
    }

    /// The widths of the levels, and further ones until no level has a function left.
    pub fn search_widths(&self) -> impl Iterator<Item = f64> {
        let top = self.levels() - 1;
        self.head
            .widths()
            .take_while(move |width| self.mask_for(top, width / self.head.growth) != 0)
    }

    /// The bits of a key that are compared at `level` once a search has come to `width`. Dropping
    /// functions in proportion would match the chance of catching a near row, but far rows would
    /// flood in from the narrow levels. So they go by the square root.
    pub fn mask_for(&self, level: usize, width: f64) -> u32 {
        let share = (self.width(level) / width).min(1.0).sqrt();
        self.mask((self.functions() as f64 * share).round() as usize)
    }

    /// The bits of a key that its first `functions` functions make.
    fn mask(&self, functions: usize) -> u32 {
        !u32::MAX.unbounded_shr((functions * (32 / self.functions())) as u32)
    }

    /// Replaces `keys` with the key in each table at `level`, given the products with the pool.
    pub fn keys(&self, projection: &[f32], level: usize, keys: &mut Vec<u32>) {
        /// Adding this to a whole number that is far smaller leaves it in the low bits. Unlike a
        /// cast, that vectorises.
        const LOW_BITS: f64 = 1.5 * (1u64 << 52) as f64;
        let (gain, cell_bits) = (self.width(level).recip(), self.mask(1).reverse_bits());
        keys.clear();
        Isa::best().vectorize(
            #[inline(always)]
            || {
                let mut cells = [0; POOL];
                for ((cell, &x), &offset) in cells.iter_mut().zip(projection).zip(&self.offsets) {
                    let whole = (f64::from(x) * gain + f64::from(offset)).floor();
                    *cell = (whole + LOW_BITS).to_bits() as u32 & cell_bits;
                }
                for weights in &self.weights {
                    let mut group = [0; LANES];
                    for (weights, cell) in weights.iter().zip(cells) {
                        for (key, weight) in group.iter_mut().zip(weights) {
                            *key |= weight.wrapping_mul(cell);
                        }
                    }
                    keys.extend(group);
                }
            },
        );
        keys.truncate(self.tables());
    }

    /// What [`keys`](Self::keys) costs.
    pub fn keys_cost(&self) -> u64 {
        ((1 + self.weights.len()) * POOL / 2) as u64
    }
}
