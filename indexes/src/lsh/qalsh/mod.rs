//! The `qalsh` kind: query-aware hashing.
//!
//! Each of many random projections keeps the rows in a sorted list ([`lists`]). A bucket is a
//! window around the query's own projection, which widens round by round. A row that has fallen
//! into the windows of enough lists is measured ([`search`]).

mod lists;
mod search;
#[cfg(test)]
mod tests;

use std::f64::consts::SQRT_2;
use std::ops::RangeInclusive;

use bytemuck::{Pod, Zeroable, bytes_of};
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use statrs::distribution::{Binomial, DiscreteCDF};
use statrs::function::erf::erf;

use self::lists::Lists;
use super::projection::normals;
use crate::bank::Bank;
use crate::lsh::Collisions;
use crate::space::Space;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, Method, Result, Shape};

const HEAD: SectionId = SectionId::new(b"QLSH", 1);
const MATRIX: SectionId = SectionId::new(b"PROJ", 1);

const RATIOS: RangeInclusive<f64> = 1.5..=10.0;

pub(super) const KIND: Kind = Kind {
    name: "qalsh",
    family: "hashing",
    about: "Query-aware hashing: counts collisions in windows on many sorted random projections",
    parameters: &[
        Parameter {
            name: "ratio",
            about: "The approximation ratio that the lists are sized for; less takes more lists",
            default: "2",
            values: Values::Real(RATIOS),
        },
        Parameter {
            name: "lists",
            about: "The number of projections, each with a sorted list of all rows",
            default: "from the ratio and the rows: 83 for a million",
            values: Values::Whole(1..=Collisions::MOST as u32),
        },
        SEED,
    ],
    method: |spec| {
        Box::new(Settings { ratio: spec.value("ratio").unwrap_or(2.0), lists: spec.whole("lists") })
    },
};

struct Settings {
    ratio: f64,
    lists: Option<usize>,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    ratio: f64,
    lists: u32,
    /// The collisions after which a row is measured.
    threshold: u32,
}

/// A stored index, read in place.
struct Qalsh {
    head: Head,
    space: Space,
    matrix: Bank,
    lists: Lists,
}

/// The width of a window at radius 1 that best tells a row at that distance from one at `ratio`.
fn window_width(ratio: f64) -> f64 {
    (8.0 * ratio * ratio * ratio.ln() / (ratio * ratio - 1.0)).sqrt()
}

/// The chance that a row at `distance` falls into one such window.
fn collision_chance(ratio: f64, distance: f64) -> f64 {
    erf(window_width(ratio) / (2.0 * distance) / SQRT_2)
}

impl Head {
    /// How many times a row's distance the windows must reach to either side, so that the row stays below
    /// the threshold with no more than the chance `miss`. Its collisions follow a binomial law.
    fn stretch(&self, miss: f64) -> f64 {
        let stays_below = |stretch: f64| {
            let law = Binomial::new(erf(stretch / SQRT_2), self.lists.into());
            law.expect("it is a chance").cdf(u64::from(self.threshold) - 1)
        };
        // Beyond nine standard deviations the chance of a collision rounds to 1.
        let (mut short, mut enough) = (0.0, 9.0);
        for _ in 0..12 {
            let middle = f64::midpoint(short, enough);
            *(if stays_below(middle) <= miss { &mut enough } else { &mut short }) = middle;
        }
        enough
    }
}

impl Settings {
    /// By Hoeffding's bound, a near row then misses the threshold with a chance of at most 1/e, and
    /// at most 50 far rows are expected to reach it.
    fn head(&self, rows: u32) -> Head {
        let ratio = self.ratio;
        let (near, far) = (collision_chance(ratio, 1.0), collision_chance(ratio, ratio));
        let false_share = (100.0 / f64::from(rows)).min(0.5);
        let weight = (2.0 / false_share).ln().sqrt();
        let needed = ((weight + 1.0).powi(2) / (2.0 * (near - far).powi(2))).ceil() as usize;
        let lists = self.lists.unwrap_or(needed.min(Collisions::MOST)) as u32;
        let threshold = (f64::from(lists) * (weight * near + far) / (weight + 1.0)).ceil() as u32;
        Head { ratio, lists, threshold }
    }
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        let space = Space::fit(build)?;
        let head = self.head(space.shape.rows);
        let mut rng = ChaCha8Rng::seed_from_u64(build.seed);
        let matrix = normals(head.lists as usize, space.dim(), &mut rng);
        sink.section(HEAD, bytes_of(&head))?;
        space.write(sink)?;
        Bank::new(&matrix, space.dim()).write(MATRIX, sink)?;
        lists::write(build, &space, &matrix, sink)
    }

    fn memory(&self, shape: Shape) -> usize {
        let lists = self.head(shape.rows).lists as usize;
        // Sixteen lists at once, each with its projections, its sort and its rows.
        shape.per_row(16 * 16 + lists / 2) + shape.floats(2 * lists + 32)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        let head @ Head { ratio, lists, threshold } = file.value(HEAD)?;
        let count = lists as usize;
        if !RATIOS.contains(&ratio) || count > Collisions::MOST || !(1..=lists).contains(&threshold)
        {
            return Err(file.corrupt(HEAD, "a parameter is out of range"));
        }
        let (space, lists) = (Space::open(file, shape)?, Lists::open(file, shape.rows, count)?);
        let matrix = Bank::open(file, MATRIX, count, space.dim())?;
        Ok(Box::new(Qalsh { head, space, matrix, lists }))
    }

    fn can_guarantee(&self) -> bool {
        true
    }
}
