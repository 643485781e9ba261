//! Searching one segment: by a scan of its codes, or by verifying what an index proposes.

use std::borrow::Cow;

use kithdb_formats::{Metric, RowSet};
use kithdb_indexes::codes::{Candidate, Sieve};
use kithdb_indexes::kernels::{Isa, prefetch};
use kithdb_indexes::lsh::Sketch;
use kithdb_indexes::{Eligible, Index, Proposal, Request, Scratch, to_point};

use super::top::{Found, Top};
use crate::Result;
use crate::segment::Body;

/// One query on its way through the parts of a store.
pub(crate) struct Query<'a> {
    pub metric: Metric,
    pub vector: &'a [f32],
    /// The squared length of the vector.
    pub square: f64,
    /// The vector as indexes see it.
    pub point: Cow<'a, [f32]>,
    /// A row to overlook: the query's own, if it is a probe.
    pub masked: Option<u32>,
    pub top: Top<'a>,
}

impl<'a> Query<'a> {
    pub fn new(metric: Metric, vector: &'a [f32], square: f64, k: usize) -> Self {
        let mut point = Cow::Borrowed(vector);
        if metric == Metric::Cosine {
            to_point(metric, point.to_mut());
        }
        Self { metric, vector, square, point, masked: None, top: Top::new(k) }
    }

    #[inline]
    pub(super) fn distance_to(&self, vector: &[f32]) -> f64 {
        Isa::best().distance(self.metric, self.vector, self.square, vector)
    }
}

/// The segment being searched.
pub(crate) struct Target<'a, 'd> {
    pub body: &'a Body,
    /// Its number among the parts of the state.
    pub part: u32,
    pub deleted: &'d RowSet,
}

/// The memory that one thread's searches reuse.
#[derive(Default)]
pub(crate) struct Searcher {
    scratch: Scratch,
    proposed: Vec<u32>,
    sieves: Vec<Sieve>,
    vector: Vec<f32>,
    pub(super) sketch: Sketch,
}

impl Searcher {
    /// The queries that are searched together, and so share one pass of a scan.
    pub const GROUP: usize = 16;

    /// Finds exactly the nearest rows of `target` for each query.
    pub fn scan<'a>(&mut self, target: &Target<'a, '_>, queries: &mut [Query<'a>]) -> Result<()> {
        self.sieves.resize_with(self.sieves.len().max(queries.len()), Sieve::default);
        let mut sieves = Vec::with_capacity(queries.len());
        for (sieve, query) in self.sieves.iter_mut().zip(&*queries) {
            sieve.start(&target.body.codes, &query.point, query.top.k(), query.top.radius())?;
            sieves.push((sieve, Eligible { excluded: target.deleted, masked: query.masked }));
        }
        Sieve::scan(&target.body.codes, &mut sieves)?;
        (self.sieves.iter_mut().zip(queries))
            .try_for_each(|(sieve, query)| measure(target, sieve, query, &mut self.vector))
    }

    /// Verifies the rows that `index` proposes, and returns what they cost to find. `None` means
    /// that it had too few to offer, and that the segment must be scanned.
    pub fn consult<'a>(
        &mut self,
        target: &Target<'a, '_>,
        index: &dyn Index,
        effort: usize,
        budget: u64,
        query: &mut Query<'a>,
    ) -> Result<Option<u64>> {
        let Body { records, codes } = target.body;
        let eligible = Eligible { excluded: target.deleted, masked: query.masked };
        let k = query.top.k().min((records.rows() - target.deleted.len()) as usize);
        let request = Request { query: &query.point, k, effort, eligible, budget };
        let cost = match index.propose(&request, &mut self.scratch, &mut self.proposed)? {
            Proposal::Rows { cost } if self.proposed.len() >= k => cost,
            _ => return Ok(None),
        };
        self.sieves.resize_with(self.sieves.len().max(1), Sieve::default);
        let sieve = &mut self.sieves[0];
        codes.prefetch(&self.proposed);
        sieve.start(codes, &query.point, query.top.k(), query.top.radius())?;
        sieve.rerank(codes, &self.proposed)?;
        measure(target, sieve, query, &mut self.vector)?;
        Ok(Some(cost + codes.rerank_cost(self.proposed.len())))
    }
}

/// Measures the rows that passed `sieve` on their stored vectors, as far as any can still be a hit.
fn measure<'a>(
    target: &Target<'a, '_>,
    sieve: &mut Sieve,
    query: &mut Query<'a>,
    buffer: &mut Vec<f32>,
) -> Result<()> {
    /// The bytes of vectors that are on their way from memory at any time.
    const AHEAD_BYTES: usize = 8 << 10;
    let records = &target.body.records;
    let request =
        |candidate: &Candidate| records.footprint(candidate.row).into_iter().for_each(prefetch);
    let ahead = AHEAD_BYTES.div_ceil(records.schema().vector_bytes());
    sieve.finish();
    let candidates = sieve.candidates();
    candidates.iter().take(ahead).for_each(request);
    for (at, candidate) in candidates.iter().enumerate() {
        if sieve.is_beyond(candidate, query.top.radius()) {
            break;
        }
        candidates.get(at + ahead).into_iter().for_each(request);
        let row = candidate.row;
        let distance = query.distance_to(records.vector(row, buffer)?);
        if !distance.is_finite() {
            return Err(records.corrupt(row, "the vector has no finite distance").into());
        }
        query.top.offer(Found { distance, key: records.key(row)?, part: target.part, row });
    }
    Ok(())
}
