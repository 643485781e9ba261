//! What an index kind supplies: build, open, propose, check.
//!
//! Deletions, true distances, calibration and the choice to scan instead are the engine's.

use std::any::Any;

use kithdb_formats::page::{PageFile, SectionSink};
use kithdb_formats::{FormatError, MemoryBudget};

use crate::codes::Codes;
use crate::{Checkpoint, Eligible, PointCheck, Points, Progress, Result, Shape};

/// An index kind with its parameters.
pub trait Method: Send + Sync {
    /// Builds an index over `build.points` into `sink`, on the current rayon pool. The output
    /// depends on the input and the seed, and not on the number of threads.
    fn build(&self, build: &Build<'_>, sink: &mut dyn SectionSink) -> Result<()>;

    /// Whether [`Build::haste`] can ask it for a placeholder.
    fn has_placeholder(&self) -> bool {
        false
    }

    /// The least anonymous memory with which `build` can index points of `shape`, on any number of
    /// threads. It never falls as the rows grow. The engine keeps segments small enough for it.
    fn memory(&self, shape: Shape) -> usize;

    /// Opens what `build` wrote, in place and in constant time.
    fn open(&self, file: &PageFile, shape: Shape) -> Result<Box<dyn Index>, FormatError>;

    /// Whether the index can miss a neighbour, and so has a recall to be measured.
    fn is_approximate(&self) -> bool {
        true
    }

    /// Whether it can grow a [`Build::base`] only if the codes have kept their centre.
    fn grows_around_centre(&self) -> bool {
        false
    }

    /// Whether the index honours [`Request::guarantee`].
    fn can_guarantee(&self) -> bool {
        false
    }
}

/// One index over one segment.
pub trait Index: Send + Sync {
    /// Replaces `rows` with distinct, eligible rows that are likely to be the nearest. With fewer
    /// than k of them, the engine scans instead.
    fn propose(
        &self,
        request: &Request<'_>,
        scratch: &mut Scratch,
        rows: &mut Vec<u32>,
    ) -> Result<Proposal, FormatError>;

    /// Fills `proposed[i]` as [`propose`](Self::propose) would for `requests(i)`. The requests have
    /// the same effort and the same excluded rows. An index can gain by working on several at once.
    fn propose_many<'a>(
        &'a self,
        requests: &dyn Fn(usize) -> Request<'a>,
        scratch: &mut Scratch,
        proposed: &mut [Proposed],
    ) -> Result<(), FormatError> {
        for (at, Proposed { rows, work }) in proposed.iter_mut().enumerate() {
            *work = self.propose(&requests(at), scratch, rows)?;
        }
        Ok(())
    }

    /// What the last call of [`propose`](Self::propose) with this `scratch` has looked at.
    fn account(&self, work: Proposal, _scratch: &mut Scratch) -> Account {
        Account { examined: work.scored, pages: None }
    }

    /// The effort from which the index searches in another way, if there is one. Recall jumps there,
    /// so what was measured on both sides of it says nothing of the efforts between.
    fn crossover(&self) -> Option<usize> {
        None
    }

    /// Whether the index answers `request` by a scan of short codes, in place of its usual search.
    fn scans_for(&self, _request: &Request<'_>) -> bool {
        false
    }

    /// Whether it only stands in for an index that is yet to be built.
    fn is_placeholder(&self) -> bool {
        false
    }

    /// The index as release 0.1 searches it, if that differs. It overlooks the sections that it does
    /// not know, and so must not be given a recall that was measured with them.
    fn as_in_first_release(&self) -> Result<Option<Box<dyn Index>>, FormatError> {
        Ok(None)
    }

    /// The index as one whose searches can go on where they stopped, if it is one. Any other is
    /// searched again from the start when a query needs more effort.
    fn resumable(&self) -> Option<&dyn Resumable> {
        None
    }

    /// The rows in an order that keeps near ones together, if a search can set out from a
    /// [`Request::origin`] among them. They are not checked.
    fn rows_by_node(&self) -> Result<Option<&[u32]>, FormatError> {
        Ok(None)
    }

    /// Verifies the invariants of the index's structure.
    fn check(&self) -> Result<(), FormatError>;

    /// Returns the check of the invariants that concern a point. The engine reads the points once,
    /// for every file that is derived from them.
    fn point_check(&self) -> Result<PointCheck<'_>, FormatError>;

    /// A few words for people on what the build chose.
    fn describe(&self) -> String;
}

/// Decides how far searches go.
pub trait Judge {
    /// The candidates that a stored row needs for each of its [`leaders`](crate::Signs::leaders). A search
    /// that goes well beyond that may try harder in other ways too.
    fn usual_width(&self) -> f32;

    /// The greater effort with which request `number` goes on, or `None` if it ends here.
    fn next_effort(
        &mut self,
        number: usize,
        checkpoint: &Checkpoint<'_>,
    ) -> Result<Option<usize>, FormatError>;
}

/// An index whose searches can go on with more effort, and repeat none of their work.
pub trait Resumable {
    /// As [`propose_many`](crate::Index::propose_many), but each request's effort is only its
    /// first, and `judge` gives the next. A search that proposes nothing may end unjudged.
    fn propose_until<'a>(
        &'a self,
        requests: &dyn Fn(usize) -> Request<'a>,
        judge: &mut dyn Judge,
        scratch: &mut Scratch,
        proposed: &mut [Proposed],
    ) -> Result<(), FormatError>;
}

/// The input of a build.
pub struct Build<'a> {
    /// What to index.
    pub points: &'a dyn Points,
    /// The points' one-byte codes, to measure distances on.
    pub codes: &'a Codes,
    /// Random rows with their true neighbours. A build may tune itself on them. The engine will
    /// measure recall with them, so an index that is shaped by its rows must add these last.
    pub probes: &'a [Probe],
    /// An index of the same kind over many of these rows, which the build may grow.
    pub base: Option<Base<'a>>,
    /// What a [sweep](crate::codes::Sweep) costs for a probe's ten neighbours, if there can be one.
    pub sweep_cost: Option<u64>,
    /// How far a quick build is preferred to a good one.
    pub haste: Haste,
    /// The memory that it may use, and scratch space.
    pub budget: &'a MemoryBudget,
    /// The only source of randomness.
    pub seed: u64,
    /// To be advanced often, so that the build can be cancelled.
    pub progress: &'a Progress,
}

/// What a build may leave undone because its segment will not last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Haste {
    /// Nothing.
    #[default]
    None,
    /// The segment is likely to be merged soon, so a rough index will do.
    Rough,
    /// It will be rewritten within moments, and is swept until then. See [`Method::has_placeholder`].
    Placeholder,
}

/// A row that stands in for a query.
#[derive(Clone, Debug)]
pub struct Probe {
    /// The row.
    pub row: u32,
    /// The other rows nearest to it, nearest first. The later probes come without them.
    pub neighbours: Vec<u32>,
}

/// An earlier index, some of whose rows are being indexed again.
#[derive(Clone, Copy)]
pub struct Base<'a> {
    /// Its file.
    pub file: &'a PageFile,
    /// For each of its rows, the row that it has become, unless it was deleted.
    pub new_rows: &'a [Option<u32>],
}

/// One query against one index.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The query, as a point.
    pub query: &'a [f32],
    /// The segment's one-byte codes, to measure distances on.
    pub codes: &'a Codes,
    /// The number of neighbours wanted.
    pub k: usize,
    /// Roughly the candidates to keep, from `k` up. More is never less accurate.
    pub effort: usize,
    /// The rows that may be proposed.
    pub eligible: Eligible<'a>,
    /// If present, the effort was planned for a recall. The index should then propose nothing if
    /// the work exceeds this cost, or if what was measured does not hold for this query.
    pub budget: Option<u64>,
    /// If present, the search goes on until this holds, whatever the effort.
    pub guarantee: Option<Guarantee>,
    /// If the query is a row of the segment, its place in [`Index::rows_by_node`].
    pub origin: Option<u32>,
}

/// A promise that holds for any data: with at least this probability, none of the k hits is more
/// than `ratio` times as far as the true neighbour of its rank, in the store's metric. Under `dot`,
/// where that neighbour has the inner product p, the hit has at least p / `ratio` if p is positive
/// and p * `ratio` if not. A ratio of 1 asks for the exact answer.
///
/// The probability is over the seed of the build, for a query that was chosen without regard to it.
/// The hits must be the true k nearest of the proposed rows. Each true neighbour takes a k-th of
/// the chance of failure, wherever it is stored, so the promise holds for several segments
/// together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guarantee {
    /// From 1 up.
    pub ratio: f64,
    /// Above 0 and below 1.
    pub probability: f64,
}

/// What it took to propose rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Proposal {
    /// The rows whose distance was estimated in all their dimensions, or that are proposed so that it will be.
    pub scored: usize,
    /// The work, in nominal nanoseconds. It is counted and never timed, so that plans are the same
    /// on every machine.
    pub cost: u64,
}

/// What one search has looked at. It is worked out only to explain that search.
#[derive(Clone, Copy, Debug)]
pub struct Account {
    /// The rows of which anything was compared with the query: a code, a projection or an entry of a list.
    pub examined: usize,
    /// The distinct pages of the index that were read, for the kinds that were designed for a disk.
    pub pages: Option<usize>,
}

/// An index's answer to one request.
#[derive(Default)]
pub struct Proposed {
    /// The rows.
    pub rows: Vec<u32>,
    /// What it took to find them.
    pub work: Proposal,
}

/// Memory that searches reuse. Each kind keeps there what it needs.
#[derive(Default)]
pub struct Scratch(Vec<Box<dyn Any + Send>>);

impl Scratch {
    /// The one value of type `T`, made on first use.
    pub(crate) fn of<T: Any + Default + Send>(&mut self) -> &mut T {
        let at = self.0.iter().position(|part| part.is::<T>()).unwrap_or_else(|| {
            self.0.push(Box::new(T::default()));
            self.0.len() - 1
        });
        self.0[at].downcast_mut().expect("it was found by its type")
    }
}
