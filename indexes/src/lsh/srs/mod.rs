//! The `srs` kind: rows are visited in the order of their distance in a few random projections.
//!
//! Nothing is learned from the data. The projections lie in a packed tree ([`tree`]) that yields
//! them nearest first ([`cursor`]). A search visits as many as its effort, unless a test on the
//! projected distance ([`stop`]) decides when it ends. A merge keeps the projections that it has,
//! and inserts those of the new rows ([`grow`]).

mod buckets;
mod build;
mod cursor;
mod grow;
mod pack;
mod search;
mod stop;
#[cfg(test)]
mod tests;
mod tree;

use bytemuck::{Pod, Zeroable};
use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionId, SectionSink};

use self::stop::Limits;
use self::tree::Tree;
use crate::bank::Bank;
use crate::space::Space;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, IndexSpec, Method, Result, Shape};

const HEAD: SectionId = SectionId::new(b"SRSH", 1);
const MATRIX: SectionId = SectionId::new(b"PROJ", 1);

const MAX_PROJECTIONS: usize = 64;
const PAPER_SUCCESS: f64 = 0.5 - 1.0 / std::f64::consts::E;

pub(super) const KIND: Kind = Kind {
    name: "srs",
    family: "hashing",
    about: "A few random projections in a tree: small, untrained, and able to give a guarantee",
    parameters: &[
        Parameter {
            name: "projections",
            about: "The dimensions that rows are projected to",
            default: "12",
            values: Values::Whole(1..=MAX_PROJECTIONS as u32),
        },
        Parameter {
            name: "ratio",
            about: "Stops a search early, once its hits may be within this factor of the nearest",
            default: "no early stop",
            values: Values::Real(1.0..=100.0),
        },
        Parameter {
            name: "success",
            about: "With a ratio, the least chance that the first hit is within it",
            default: "0.132, which is 1/2 - 1/e",
            values: Values::Real(0.001..=0.999),
        },
        Parameter {
            name: "share",
            about: "With a ratio, takes the fewest projections that visit under this share of rows",
            default: "none",
            values: Values::Real(1e-9..=1.0),
        },
        SEED,
    ],
    method: |spec| Box::new(Settings::of(spec)),
};

struct Settings {
    projections: Option<usize>,
    ratio: Option<f64>,
    success: f64,
    share: Option<f64>,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    projections: u64,
    /// Zero if searches do not stop early.
    ratio: f64,
    limits: Limits,
}

/// A stored index, read in place.
struct Srs {
    head: Head,
    space: Space,
    matrix: Bank,
    tree: Tree,
}

impl Settings {
    fn of(spec: &IndexSpec) -> Self {
        Self {
            projections: spec.whole("projections"),
            ratio: spec.value("ratio"),
            success: spec.value("success").unwrap_or(PAPER_SUCCESS),
            share: spec.value("share"),
        }
    }

    fn head(&self) -> Head {
        let limits = |projections| Some(Limits::of(projections, self.ratio?, self.success));
        let fewest = || {
            let share = self.ratio.and(self.share)?;
            let is_enough = |&count: &usize| limits(count).is_some_and(|it| it.share < share);
            Some((1..MAX_PROJECTIONS).find(is_enough).unwrap_or(MAX_PROJECTIONS))
        };
        let projections = self.projections.or_else(fewest).unwrap_or(12);
        Head {
            projections: projections as u64,
            ratio: self.ratio.unwrap_or(0.0),
            limits: limits(projections).unwrap_or(Limits::zeroed()),
        }
    }
}

impl Srs {
    fn open(file: &PageFile, shape: Shape) -> Result<Self, FormatError> {
        let head @ Head { projections, ratio, limits } = file.value(HEAD)?;
        let plausible = (1..=MAX_PROJECTIONS as u64).contains(&projections)
            && (ratio == 0.0 || (1.0..=100.0).contains(&ratio))
            && [limits.confidence, limits.share].iter().all(|x| (0.0..=1.0).contains(x));
        if !plausible {
            return Err(file.corrupt(HEAD, "a parameter is out of range"));
        }
        let space = Space::open(file, shape)?;
        let matrix = Bank::open(file, MATRIX, projections as usize, space.dim())?;
        let tree = Tree::open(file, shape.rows, matrix.len())?;
        Ok(Self { head, space, matrix, tree })
    }
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        build::write(self.head(), build, sink).map(drop)
    }

    fn memory(&self, shape: Shape) -> usize {
        let projections = self.head().projections as usize;
        shape.per_row(14 * projections + 24) + shape.floats(2 * projections + 16)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        Ok(Box::new(Srs::open(file, shape)?))
    }

    fn grows_around_centre(&self) -> bool {
        true
    }

    fn can_guarantee(&self) -> bool {
        true
    }
}
