//! Searching one segment: its index proposes rows, or its codes do, and the stored vectors verify them.
//!
//! A build measures its indexes through this same code. [`crate::search`] plans over a whole state.

mod bulk;
mod consult;
mod course;
mod query;
mod read_ahead;
mod route;
mod searcher;
mod step;
mod sweep;
pub(crate) mod top;

pub(crate) use self::bulk::LazyHeads;
pub(crate) use self::consult::{IndexSearch, Until, outward_signs, with_those};
pub(crate) use self::course::Course;
pub(crate) use self::query::{Home, Query};
pub(crate) use self::route::{Route, Way};
pub(crate) use self::searcher::{Searcher, Target, first_of};
pub use self::step::{Step, Stop, Strategy};
