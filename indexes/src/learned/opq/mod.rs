//! The `opq` kind: optimised product quantisation (Ge, He, Ke and Sun, 2013) with the inverted
//! multi-index (Babenko and Lempitsky, 2012).
//!
//! A learned rotation ([`train`]) splits a position into two halves, and the nearest centre in each
//! names its cell ([`quantiser`]). A search takes the cells nearest first ([`cell_order`]). A cell's rows
//! lie together ([`file`]), each with a short code of its offset from the cell's centre
//! ([`residual`]), so that only the best few cost a fetch from elsewhere ([`search`]).

mod cell_order;
mod file;
mod quantiser;
mod residual;
mod search;
mod train;

use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionSink};

use self::file::MultiIndex;
use super::rows::Sample;
use crate::space::Space;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Index, Method, Result, Shape};

const MAX_CENTRES: usize = 4096;
const MAX_WIDTH: usize = 1024;

pub(super) const KIND: Kind = Kind {
    name: "opq",
    family: "learned",
    about: "Optimised product quantisation: a learned grid of cells, taken nearest first",
    parameters: &[
        Parameter {
            name: "centres",
            about: "The k-means centres in each half; the cells are their square",
            default: "half the square root of the rows",
            values: Values::Whole(1..=MAX_CENTRES as u32),
        },
        Parameter {
            name: "dimensions",
            about: "The principal components that are kept, at half a byte for each in every row",
            default: "128, 256, 384 or 512: the fewest that hold 90% of the variance",
            values: Values::Whole(2..=MAX_WIDTH as u32),
        },
        Parameter {
            name: "rounds",
            about: "How often the rotation and the centres are fitted to each other",
            default: "15",
            values: Values::Whole(0..=1000),
        },
        SEED,
    ],
    method: |spec| {
        Box::new(Settings {
            centres: spec.whole("centres"),
            dimensions: spec.whole("dimensions"),
            rounds: spec.whole("rounds").unwrap_or(15),
        })
    },
};

struct Settings {
    centres: Option<usize>,
    dimensions: Option<usize>,
    rounds: usize,
}

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        const ROWS_PER_CENTRE: usize = 100;
        const FEWEST_SAMPLED: usize = 4096;
        build.progress.begin("Learning the rotation", self.rounds)?;
        let space = Space::fit(build)?;
        let by_rows = (space.shape.rows as usize).isqrt().div_ceil(2).min(MAX_CENTRES);
        let centres = self.centres.unwrap_or(by_rows);
        let sample = Sample::draw(build, &space, FEWEST_SAMPLED.max(ROWS_PER_CENTRE * centres))?;
        let quantiser =
            train::train(sample, self.dimensions, centres, self.rounds, build.progress)?;
        file::write(build, &space, &quantiser, sink)
    }

    fn memory(&self, shape: Shape) -> usize {
        let centres =
            self.centres.unwrap_or((shape.rows as usize).isqrt().div_ceil(2).min(MAX_CENTRES));
        shape.per_row(24)
            + 5 * shape.sample(4096.max(100 * centres))
            + shape.floats(4096)
            + 8 * centres.pow(2)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        Ok(Box::new(MultiIndex::open(file, shape)?))
    }
}
