//! Trees that partition the space.
//!
//! Every kind is a forest that is grown ([`grow`]), stored ([`forest`]), searched best first
//! ([`search`]) and checked ([`check`]) by the same code. A [`Scheme`](scheme::Scheme) supplies what
//! differs: how a node splits its rows, and how a query ranks the parts.

mod annoy;
mod candidates;
mod check;
mod cut;
mod flann;
mod forest;
mod frontier;
mod grow;
mod hkm;
mod kd;
mod rounded;
mod scheme;
mod search;
#[cfg(test)]
mod tests;
mod vptree;

use kithdb_formats::FormatError;
use kithdb_formats::page::{PageFile, SectionSink};

use self::forest::Forest;
use self::grow::TreeInputs;
use self::scheme::Plan;
use crate::spec::Kind;
use crate::{Build, Index, IndexSpec, Method, Result, Shape};

pub(crate) const KINDS: &[Kind] = &[flann::KIND, kd::KIND, hkm::KIND, annoy::KIND, vptree::KIND];

/// A kind whose plan follows from its parameters and the shape of the data.
struct Planned {
    spec: IndexSpec,
    plan: fn(&IndexSpec, Shape) -> Plan,
}

impl Method for Planned {
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()> {
        TreeInputs::new(build)?.plant_all((self.plan)(&self.spec, build.points.shape()), sink)
    }

    fn memory(&self, shape: Shape) -> usize {
        (self.plan)(&self.spec, shape).memory(shape)
    }

    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError> {
        let scheme = (self.plan)(&self.spec, shape).scheme;
        Ok(Box::new(Forest::open(file, shape, shape.rows as usize, &[scheme])?))
    }
}
