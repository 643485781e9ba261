//! The `graph` kind: a proximity graph laid out for the fewest cache misses.
//!
//! A search walks on short integer codes ([`codec`]), chosen for each segment by measurement
//! ([`choose`]), and perhaps on a few [`wide`] columns beside them. It enters through a router: the same kind of graph over a random sixteenth of the
//! nodes, and over a sixteenth of those, and so on. Nodes are numbered so that each such layer is a
//! prefix of the one below, and so that nodes near in space are near in memory.
//!
//! The finished graph is tried on probes ([`tune`]). Where [`entries`] serve better than the router,
//! it gets those too. If it proves a poor guide to this data, the
//! index also gets a [`two_bit_scan`], which serves the higher efforts.
//!
//! A walk that is planned for a recall can [`resume`] with a wider beam, and take a [`detour`].
//!
//! A layer that does not fit the memory [`residence`] is linked one [`partition`] at a time. While writes stream
//! in, a [`placeholder`] stands in for the graph.

mod build;
mod choose;
mod codec;
mod connect;
mod detour;
mod entries;
mod file;
mod frame;
mod hierarchy;
mod inherit;
mod nodes;
mod partition;
mod placeholder;
mod residence;
mod resume;
mod search;
mod size_limit;
#[cfg(test)]
mod tests;
mod tune;
mod two_bit_scan;
mod wide;

use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionSink};

use self::file::Graph;
use self::nodes::Nodes;
use super::adjacency::Adjacency;
use super::beam::{Beam, Open, Scorer};
use super::link::{self, Router, Settings};
use crate::kernels::Line;
use crate::spec::{Kind, Parameter, SEED, Values};
use crate::{Build, Haste, Index, Method, Result, Shape};

const DEGREE: usize = 32;
const MAX_DEGREE: usize = 256;

pub(crate) const KIND: Kind = Kind {
    name: "graph",
    family: "graph",
    about: "The default and the fastest: a proximity graph walked on codes chosen for the data",
    parameters: &[
        Parameter {
            name: "degree",
            about: "The most edges that leave a row",
            default: "32",
            values: Values::Whole(4..=MAX_DEGREE as u32),
        },
        Parameter {
            name: "beam",
            about: "The width of the search that finds a new row's neighbours",
            default: "100",
            values: Values::Whole(8..=4096),
        },
        Parameter {
            name: "slack",
            about: "Above 1, keeps edges that a nearer neighbour would make needless",
            default: "1.1",
            values: Values::Real(1.0..=2.0),
        },
        SEED,
    ],
    method: |spec| {
        let degree = spec.whole("degree").unwrap_or(DEGREE);
        Box::new(Settings {
            degree,
            chosen: degree,
            beam: spec.whole("beam").unwrap_or(100),
            slack: spec.value("slack").unwrap_or(1.1) as f32,
        })
    },
};

/// Its router is the finished layers above, smallest first.
type Linker<'a> = link::Linker<'a, Nodes, [Adjacency]>;
type Worker = link::Worker<Vec<Line>>;

impl Method for Settings {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        match build.haste {
            Haste::None | Haste::Rough => build::build(*self, build, sink),
            Haste::Placeholder => placeholder::write(*self, build, sink),
        }
    }

    fn has_placeholder(&self) -> bool {
        true
    }

    fn memory(&self, shape: Shape) -> usize {
        residence::least(*self, shape)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        Ok(Box::new(Graph::open(file, shape)?))
    }
}

/// The number of nodes in each layer, from the full graph up to the router's smallest.
fn layer_sizes(rows: u32) -> Vec<u32> {
    std::iter::successors(Some(rows), |&size| (size > 256).then_some(size / 16)).collect()
}

impl Router for [Adjacency] {
    #[inline(always)]
    fn enter(&self, from: &impl Scorer, width: usize, beam: &mut Beam) -> Result<(), FormatError> {
        beam.start_at(0, usize::MAX);
        // Among separate clusters only the router can lead out of the wrong one, so it widens too.
        self.iter().try_for_each(|upper| beam.search(upper, from, &Open, width.div_ceil(8)))
    }
}
